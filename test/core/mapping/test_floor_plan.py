"""The 2-D map, from simulated scans at their true poses."""

import numpy as np
import pytest
from staging import cells_in, hall, held, staged

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.floor.columns import Columns
from ssl_slam.core.mapping.floor.plan import FREE, OCCUPIED, UNSEEN
from ssl_slam.core.mapping.octree.octree import HIT, MISS, UNKNOWN, Octree
from ssl_slam.sim.furniture import GREY, WOOD, box, put, shell
from ssl_slam.sim.shapes import Box
from ssl_slam.sim.simulation import Simulation

LANE = -0.5, 0.5


def mapped(*simulations, **params):
    mapping = Mapping(MappingParams(**params))
    for each in simulations:
        for i in range(0, len(each), 10):
            mapping.step(i, extract(each[i], FeatureParams()).cloud, each.scene.pose(i / 30))
    return mapping


def test_only_the_band_over_the_floor_counts():
    lounge = mapped(Simulation("demo", "qvga"))
    plan, high = (
        lounge.floor_plan(),
        lounge.rebuilt(MappingParams(obstacle_min_height=1.1)).floor_plan(),
    )
    assert abs(plan.corner[2]) < 0.03
    assert (cells_in(plan, (1.7, 1.9), (-0.1, 0.1)) == FREE).all()
    assert (cells_in(plan, (-0.65, -0.55), (0.15, 0.25)) == OCCUPIED).all()  # a table
    assert (cells_in(high, (-0.65, -0.55), (0.15, 0.25)) == FREE).all()
    assert (cells_in(plan, (3.2, 3.25), (-1.0, -0.95)) == UNSEEN).all()  # inside a wardrobe


@pytest.mark.parametrize(
    ("step", "max_step", "blocks"),
    [(-0.17, 0.08, True), (-0.6, 0.08, True), (0.12, 0.08, True), (-0.12, 0.2, False)],
)
def test_the_robots_own_floor_is_free_and_a_step_is_an_obstacle(step, max_step, blocks):
    raised = box(0.5 if step < 0 else 6.5, 0, 0, (5 if step < 0 else 7, 4, abs(step)), GREY)
    drive = staged([*hall(), raised], lambda t: held(0.4 * t, 0, 0.6 + max(-step, 0)), 5)
    plan = mapped(drive, max_step=max_step).floor_plan()

    assert (cells_in(plan, (0.8, 2.85), LANE) == FREE).all()
    edge = cells_in(plan, (2.9, 3.15), LANE)
    assert (edge == OCCUPIED).any(axis=1).all() if blocks else (edge == FREE).all()


@pytest.mark.parametrize("tread", [0.2, 0.3])
def test_from_the_upper_floor_the_stairs_that_were_climbed_are_no_free_space(tread):
    steps = [
        box(1.05 + tread * (i + 0.5), 0, 0, (tread, 4, 0.17 * (i + 1)), GREY) for i in range(15)
    ]
    top, rise = 1.05 + 15 * tread, 16 * 0.17
    room, landing = put(shell((14, 4, 5.4), GREY), 5, 0), box(top + 3, 0, 0, (6, 4, rise), GREY)

    def climb(t):
        return held(t, 0, 1.3 + np.interp(t, (1.05, top), (0, rise)), pitch=0.3)

    plan = mapped(staged([*room, *steps, landing], climb, top + 2)).floor_plan()

    assert (cells_in(plan, (top - 0.35, top), (-0.6, 0.6)) == OCCUPIED).any(axis=1).all()
    assert (cells_in(plan, (top + 0.15, top + 2), LANE) == FREE).all()


@pytest.mark.parametrize("height", [0.8, 1.0, 1.3, 1.7])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_table_that_the_sensor_is_carried_over_stays_occupied(height, seed):
    table, y = box(3, 0, 0.7, (1, 1.2, 0.05), WOOD), 0.17 * seed
    walk = staged([*hall(seed=seed), table], lambda t: held(t, y, height, pitch=0.5), 5, seed=seed)
    plan = mapped(walk).floor_plan()

    assert (cells_in(plan, (2.55, 3.45), (y - 0.15, y + 0.15)) == OCCUPIED).all()
    assert (cells_in(plan, (0, 2.4), (y - 0.05, y + 0.05)) == FREE).all()


@pytest.mark.parametrize("step", [0.095, 0.12, 0.17])
def test_a_step_that_the_sensor_is_carried_over_stays_occupied(step):
    def walk(t):
        return held(t, 0, 1.3 + np.interp(t, (2.7, 3.3), (0, step)), pitch=0.4)

    plan = mapped(staged([*hall(), box(6.5, 0, 0, (7, 4, step), GREY)], walk, 6)).floor_plan()

    assert (cells_in(plan, (2.85, 3.2), LANE) == OCCUPIED).any(axis=1).all()
    assert (cells_in(plan, (3.3, 6), LANE) == FREE).all()


@pytest.mark.parametrize("height", [0.3, 0.6, 1.2])
def test_the_path_is_free_where_a_robot_drove_through_someone_who_had_left(height):
    person = box(2.52, 0, 0, (0.3, 0.45, 1.7), WOOD)
    mapping = mapped(staged([*hall(), person], lambda t: held(0.2 * t, 0.02, height), 2))
    path = np.linspace((0.4, 0.02, height), (4, 0.02, height), 20)  # no view clears them

    before, after = (
        cells_in(mapping.floor_plan(each), (0, 2.45), (0, 0.05)) for each in (None, path)
    )
    assert (before == OCCUPIED).any() and (after == FREE).all()


def ramp(degrees, length):
    slope = se3.exp(np.array([0, 0, 0, 0, -np.radians(degrees), 0]))
    pose = held(2, 0, 0, pitch=0) @ slope @ held(length / 2, 0, -0.5, pitch=0)
    return Box(pose, (length, 4, 1), GREY)


@pytest.mark.parametrize(
    ("degrees", "max_slope", "is_free"), [(5, 15, True), (12, 15, True), (12, 6, False)]
)
def test_a_ramp_is_floor_unless_it_is_too_steep(degrees, max_slope, is_free):
    drive = staged([*hall(), ramp(degrees, 4)], lambda t: held(0.4 * t, 0, 0.9, pitch=0.3), 4.5)
    lane = cells_in(mapped(drive, max_slope=max_slope).floor_plan(), (1.2, 4.0), LANE)
    assert (lane == FREE).mean() > 0.97 if is_free else (lane == OCCUPIED).any(axis=1).all()


def test_the_grid_is_of_the_sensors_storey_and_reaches_past_a_path_that_is_free():
    def storey(z, y):
        return staged(
            [*hall(z), box(3.5, y, z, (0.4, 0.4, 0.5), WOOD)],
            lambda t: held(0.5 * t, 0, z + 0.6),
            4,
        )

    mapping = mapped(storey(0, -0.6), storey(2.9, 0.6))
    for plan, y in [
        (mapping.floor_plan(), 0.6),
        (mapping.floor_plan(np.array([[1, 0, 0.6]])), -0.6),
    ]:
        assert (cells_in(plan, (3.2, 3.8), (y - 0.2, y + 0.2)) == OCCUPIED).any()
        assert (cells_in(plan, (3.2, 3.8), (-y - 0.2, -y + 0.2)) == FREE).all()
        assert (cells_in(plan, (0, 1.8), (-0.05, 0.05)) == FREE).all()
        assert (plan.corner[:2] < -1).all()


def test_a_sensor_that_has_just_reached_a_storey_does_not_take_the_floor_below():
    below = staged(hall(), lambda t: held(0.5 * t, 0, 0.6), 5)
    above = staged(hall(3.2), lambda t: held(2 + 0.5 * t, 0, 3.8), 1)
    assert mapped(below, above).floor_plan().corner[2] == pytest.approx(3.2, abs=0.03)


def test_a_band_is_that_of_a_dense_array_wherever_it_lies_in_the_bricks():
    rng = np.random.default_rng(0)
    dense = rng.choice(np.int8([UNKNOWN, MISS, HIT]), (32, 32, 32), p=[0.8, 0.15, 0.05])
    octree, bricks = Octree(0.5), dense.reshape(4, 8, 4, 8, 4, 8).transpose(0, 2, 4, 1, 3, 5)
    octree.assign(np.indices((4, 4, 4)).reshape(3, -1).T - 2, bricks.reshape(-1, 512))
    first = rng.integers(-20, 16, (32, 32, 1))
    last, z = first + rng.integers(0, 12, first.shape), np.arange(-16, 16)

    solid, known = Columns(octree, np.array([[-2, -2], [2, 2]])).within(
        *((each[..., 0] + 0.5) / 2 for each in (first, last))
    )

    band = np.where((first <= z) & (z <= last), dense, UNKNOWN).max(axis=2)
    assert (solid == (band == HIT)).all() and (known == (band != UNKNOWN)).all()


def test_with_no_floor_the_grid_is_blank_and_says_why():
    for mapping in (Mapping(MappingParams()), mapped(Simulation("wall", "qvga", seconds=0.1))):
        plan = mapping.floor_plan()
        assert (plan.cells == UNSEEN).all() and "No floor was found" in plan.problem
