"""Maps of sensors that see all round, in a room and outdoors, at the simulator's true poses."""

from dataclasses import replace

import numpy as np
import pytest
from staging import cells_in, held, swept

from ssl_slam.core import se3
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.floor.plan import FREE, OCCUPIED
from ssl_slam.sim.furniture import BLUE, GREY, box, post, shell

ROOM = shell((12, 8, 3), GREY)
YARD = [
    box(0, 0, -0.1, (200, 200, 0.1), GREY),
    box(0, 25, 0, (60, 1, 10), GREY),
    box(-30, 0, 0, (1, 60, 10), GREY),
]


def mapped(frames, **settings):
    mapping = Mapping(MappingParams(**settings))
    for frame in frames:
        mapping.step(*frame)
    return mapping


def share_kept(mapping, frames, where):
    points = np.vstack([se3.apply(T, cloud) for _, cloud, T in frames])
    points = points[where(*points.T)]
    assert len(points) >= 15
    return np.mean(mapping.octree.probability(points) >= 0.5)


def walker(x, speed):
    """Crosses behind the sensor for three seconds, and is gone."""
    person = post(0, 0, 0, 0.4, 1.75, BLUE)
    return replace(person, motion=lambda t: held(x, speed * (t - 1.5), -9 * (t > 3), pitch=0))


@pytest.mark.parametrize(
    ("sensor", "options"),
    [("mid360", {"beams": 5000}), ("spinning", {"beams": 8000, "y_forward": True})],
)
def test_a_passer_by_goes_while_the_floor_and_a_thin_pole_stay(sensor, options):
    shapes = [*ROOM, walker(-2.5, 1), post(-1, 2, 0, 0.03, 2, GREY)]
    frames = swept(shapes, lambda t: held(0.2 * t, 0, 0.4, pitch=0), 5.5, sensor, **options)
    mapping = mapped(frames)

    def share(where):
        return share_kept(mapping, frames, where)

    assert share(lambda x, y, z: (abs(x + 2.5) < 0.3) & (abs(y) < 2) & (abs(z - 1) < 0.8)) < 0.02
    assert share(lambda x, y, z: (np.hypot(x + 1, y - 2) < 0.1) & (abs(z - 1) < 0.8)) > 0.95
    assert share(lambda x, y, z: z < 0.03) > 0.95
    plan = mapping.floor_plan()
    assert plan.resolution == 0.05
    for x in (-2, -1), (2, 3):
        assert (cells_in(plan, x, (-1, 1)) == FREE).mean() > 0.95


def test_a_passer_by_with_only_sky_behind_goes_and_the_robot_leaves_no_trail():
    shapes = [*YARD, walker(9, 2)]
    frames = swept(shapes, lambda t: held(2 * t, 0, 1, pitch=0), 5.5, body=True)
    mapping = mapped(frames)

    def is_walker(x, y, z):
        return (abs(x - 9) < 0.4) & (abs(y) < 4) & (abs(z - 1) < 0.7)

    assert share_kept(mapping, frames[:7], is_walker) < 0.1
    assert not (cells_in(mapping.floor_plan(), (-2, 11), (-1, 1)) == OCCUPIED).any()


def test_a_rack_alongside_is_not_the_robot():
    shelves = [box(0, 0.9, z, (11, 0.5, 0.04), GREY) for z in (0.5, 0.9, 1.3, 1.7)]
    uprights = [post(x, 0.65, 0, 0.05, 2, GREY) for x in np.arange(-5, 5, 0.5)]
    shapes = [*ROOM, *shelves, *uprights]
    frames = swept(shapes, lambda t: held(t - 2, 0, 0.7, pitch=0), 4, beams=8000)

    kept = sum(len(each.steps) for each in mapped(frames).clouds.contents)
    assert kept > 0.995 * sum(len(cloud) for _, cloud, _ in frames)


@pytest.mark.parametrize("sensor", ["mid360", "dome"])
def test_a_sensor_that_never_sees_the_floor_has_a_2d_map(sensor):
    shapes = [*ROOM, box(-2, 2, 0, (1, 1, 2), GREY)]
    frames = swept(shapes, lambda t: held(t, 0, 1.3, pitch=0), 2, sensor, beams=8000)
    assert min(se3.apply(T, cloud)[:, 2].min() for _, cloud, T in frames) > 0.1

    plan = mapped(frames).floor_plan()

    assert not plan.problem and (cells_in(plan, (-1, 2), (-1, 1)) == FREE).mean() > 0.95
    assert (cells_in(plan, (-2.4, -1.6), (1.4, 1.6)) == OCCUPIED).any(axis=0).all()


def test_a_hill_is_free_from_foot_to_top_and_a_car_on_it_is_not():
    slope = held(0, 0, 0, pitch=-np.radians(6))
    shapes = [each.moved(slope) for each in [*YARD, box(20, 4, 0, (4, 1.8, 1.4), GREY)]]
    frames = swept(shapes, lambda t: slope @ held(6 * t, 0, 1, pitch=0), 6, beams=10_000)
    assert frames[-1][2][2, 3] > 4

    plan = mapped(frames).floor_plan()

    road = cells_in(plan, (0, 33), (-2, 2))
    assert not (road == OCCUPIED).any() and (road == FREE).mean() > 0.9
    assert (cells_in(plan, (18.5, 21.5), (2.8, 3.6)) == OCCUPIED).any(axis=0).all()


def dome(radius, seed=0):
    """Readings all over a hemisphere."""
    rays = np.random.default_rng(seed).normal(size=(1500, 3))
    rays[:, 2] = abs(rays[:, 2])
    return (radius * rays / np.linalg.norm(rays, axis=1, keepdims=True)).astype(np.float32)


def test_voxels_grow_when_a_run_goes_outdoors_unless_they_are_set():
    frames = [(i, dome(r, i), held(100 * i, 0, 0, yaw=1)) for i, r in enumerate([4, 4, 100])]
    assert mapped(frames[:2]).octree.resolution == 0.05

    following, fixed = mapped(frames), mapped(frames, resolution=0.05)

    assert (following.octree.resolution, fixed.octree.resolution) == (0.2, 0.05)
    for mapping in following, fixed:
        # A redrawn point has been rounded to 2 mm, which moves 3% of them into the next voxel.
        assert share_kept(mapping, frames, lambda x, y, z: z > -99) > 0.96
    assert fixed.rebuilt(MappingParams()).octree.resolution == 0.2


def test_a_route_of_kilometres_has_a_2d_map_at_both_ends():
    x, y = np.mgrid[-30:30:0.4, -30:30:0.4].reshape(2, -1)
    ground = np.column_stack([x, y, np.full(len(x), -1.5)])
    pillar = np.column_stack([np.full(20, 3.1), np.full(20, 3.1), np.linspace(-1.5, 0, 20)])
    poses = [held(0, 0, 0, pitch=0), held(3000, 1000, 40, pitch=0)]

    plan = mapped((i, np.vstack([ground, pillar]), T) for i, T in enumerate(poses)).floor_plan()

    for x, y in (0, 0), (3000, 1000):
        around = cells_in(plan, (x - 4, x + 4), (y - 4, y + 4))
        assert np.count_nonzero(around == OCCUPIED) == 1 and (around == FREE).mean() > 0.5


def test_a_cloud_of_one_point_or_of_absurd_ones_does_no_harm():
    clouds = [[[-3.0, 0, 0]], [[0.01, -0.01, -0.01]], [[1e9, 0, 0], [0, -2, 0]], [[1e9, 0, 0]]]
    mapping = mapped((i, np.array(each), np.eye(4)) for i, each in enumerate(clouds))
    assert len(mapping.surface_points()) == 3
