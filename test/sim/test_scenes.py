from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.sim.scenes import SCENES
from ssl_slam.sim.simulation import Simulation

WITH_MOVERS = "people", "load_passes", "load_head_on", "door_slides", "lift", "feet", "stand"


@cache
def simulated(name, seed=0):
    return Simulation(name, "qvga", seed)


def world_points(simulation, i):
    image, row = simulation[i], simulation.truth[i]
    v, u = np.nonzero(image.depth)
    c, z = image.camera, image.depth[v, u] * image.metres_per_unit
    points = np.column_stack([(u - c.cx) / c.fx * z, (v - c.cy) / c.fy * z, z])
    return Rotation.from_quat(row[4:]).apply(points) + row[1:4]


def rates(truth):
    """Linear and angular velocity between frames, the latter in the sensor's axes."""
    turns = Rotation.from_quat(truth[:, 4:])
    return 30 * np.diff(truth[:, 1:4], axis=0), 30 * (turns[:-1].inv() * turns[1:]).as_rotvec()


@pytest.mark.parametrize("name", SCENES)
def test_the_path_is_smooth_and_clear_and_starts_level_at_rest(name):
    simulation = simulated(name)
    positions = simulation.truth[:, 1:4]
    linear, angular = rates(simulation.truth)

    if name not in ("tilted", "room_walk", "feet"):
        assert_allclose(simulation.scene.pose(0)[:3, 1], [0, 0, -1], atol=1e-12)
        assert_allclose([linear[0], angular[0]], 0, atol=1e-3)
    assert abs(30 * np.diff(linear, axis=0)).max() < 5
    assert abs(30 * np.diff(angular, axis=0)).max() < 6
    # These two drive through the place where the door, or the cabin's roof, was at first.
    shapes = [
        s for s in simulation.scene.shapes if not s.motion or name not in ("door_slides", "lift")
    ]
    assert min(s.signed_distance(positions).min() for s in shapes) > 0.3
    for i in range(0, len(positions), 15):
        assert all(s.signed_distance(positions[[i]], i / 30) > 0.3 for s in simulation.scene.movers)


@pytest.mark.parametrize("name", [name for name in SCENES if name not in WITH_MOVERS])
def test_points_at_the_true_poses_lie_on_the_scene(name):
    simulation = simulated(name)
    points = np.vstack([world_points(simulation, i)[::97] for i in (0, 100, 200, -1)])

    assert len(points) > 1000
    assert np.quantile(simulation.scene.distance(points), 0.9) < 0.015


@pytest.mark.parametrize("name", WITH_MOVERS)
def test_points_lie_on_the_scene_or_on_what_moves_in_it(name):
    simulation = simulated(name)
    points, scene = world_points(simulation, 200)[::97], simulation.scene
    distances = [scene.distance(points), *(s.distance(points, 200 / 30) for s in scene.movers)]

    assert np.quantile(np.min(distances, axis=0), 0.9) < 0.015


def test_the_warehouse_lap_is_closed_and_shows_every_side_of_the_machines():
    simulation = simulated("warehouse")
    speeds = np.linalg.norm(rates(simulation.truth)[0], axis=1)
    points = np.vstack([world_points(simulation, i) for i in range(0, len(simulation), 25)])
    points = points[(abs(points[:, 1]) < 1) & (points[:, 2] > 0.2)]

    assert speeds.sum() / 30 > 30
    assert_allclose(speeds[60:-60], 0.8, atol=1e-3)
    assert_allclose(simulation.truth[-1, 1:4], simulation.truth[0, 1:4], atol=1e-3)
    machines = simulation.scene.landmarks.values()
    assert [machine.size[:2] for machine in machines] == [(1.85, 1.15), (1.95, 1.16)]
    for machine in machines:
        on_it = se3.apply(se3.inverse(machine.pose), points[machine.distance(points) < 0.02])
        x, y, _ = (2 * on_it / machine.size).T
        for out, along in [(x, y), (-x, y), (y, x), (-y, x)]:
            strips, _ = np.histogram(along[out > 0.95], 6, (-0.9, 0.9))
            # A forward view can miss the far strip of an end face.
            assert (strips > 50).sum() >= 5


@pytest.mark.parametrize("seed", range(6))
def test_the_rotation_peaks_at_a_quarter_turn_a_second_and_comes_back(seed):
    truth = simulated("rotation", seed).truth
    _, angular = rates(truth)

    assert np.linalg.norm(angular, axis=1).max() == pytest.approx(1.57, abs=0.01)
    assert (abs(angular).max(axis=0) > 0.2).all()
    assert_allclose(truth[-1, 1:4], truth[0, 1:4], atol=1e-3)
    assert abs(truth[-1, 4:] @ truth[0, 4:]) > np.cos(np.radians(0.02) / 2)


@pytest.mark.parametrize(("name", "degrees"), [("wall", 0), ("roll", 50)])
def test_the_wall_fills_the_view_while_the_sensor_sways_or_rolls(name, degrees):
    simulation = simulated(name)
    turns = Rotation.from_quat(simulation.truth[:, 4:])

    for i in (0, 150, -1):
        assert_allclose(world_points(simulation, i)[:, 0], np.full(320 * 240, 3.0), atol=0.04)
    assert 0.003 < abs(simulation.truth[:, 1:4] - [1.5, 0, 1.6]).max() < 0.015
    assert_allclose(np.degrees((turns[0].inv() * turns[-1]).as_rotvec()), [0, 0, degrees], atol=0.7)


@pytest.mark.parametrize(
    ("name", "speeds"), [("corridor", [0.8, 0.8]), ("corridor_wheels", [0.35, 1.25])]
)
def test_the_speed_in_the_bare_corridor(name, speeds):
    truth = simulated(name).truth
    speed = rates(truth)[0][abs(truth[1:, 1]) < 6.5, 0]

    assert_allclose([speed.min(), speed.max()], speeds, atol=0.01)


def test_people_are_there_from_the_start_fill_half_the_view_and_leave():
    simulation = simulated("people")
    points = [world_points(simulation, i)[::50] for i in (0, 180, 360, 420, -1)]
    strays = [each[simulation.scene.distance(each) > 0.1] for each in points]
    first, fullest, *later = (len(each) / (320 * 240 / 50) for each in strays)

    assert first > 0.05 and fullest > 0.5 and max(later) < 0.01
    swept = simulation.scene.swept(np.vstack([strays[1], [0, 0, 1]]), margin=0.02)
    assert swept[:-1].mean() > 0.95 and not swept[-1]


def test_the_tilted_walk_starts_looking_down_and_moving():
    truth = simulated("tilted").truth
    right, _, ahead = Rotation.from_quat(truth[0, 4:]).apply(np.eye(3))

    assert_allclose([right[2], ahead[2]], [0, -np.sin(np.radians(20))], atol=1e-9)
    assert np.linalg.norm(rates(truth)[0][0]) > 0.3


def test_a_frame_depends_only_on_the_seed_and_its_index():
    frames = list(Simulation("room", "qvga", seconds=0.1))

    assert len(frames) == 3
    assert frames[2].depth.dtype == np.uint16
    assert_array_equal(frames[2].depth, simulated("room")[2].depth)
    assert (frames[0].depth != frames[1].depth).mean() > 0.5
    assert (frames[0].depth != Simulation("room", "qvga", 1, 0.1)[0].depth).mean() > 0.5


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["moon"], "room, room_walk, warehouse"),
        (["room", "4k"], "qvga, vga, xga"),
        (["room", "vga", -1], "zero or more"),
        (["room", "vga", 0, 0.0], "more than zero"),
        (["room", "vga", 0, np.nan], "more than zero"),
    ],
)
def test_bad_arguments_name_the_remedy(arguments, remedy):
    with pytest.raises(InputError, match=remedy):
        Simulation(*arguments)
