"""The planar scan of simulated sensors, against the scenes' true geometry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ssl_slam.config import Config
from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import extract
from ssl_slam.core.obstacles import ObstacleParams, PlanarScan, Scanner
from ssl_slam.core.scan import R_BODY_OPTICAL, Cloud, DepthImage
from ssl_slam.sim import furniture as f
from ssl_slam.sim import l515
from ssl_slam.sim.lidar_simulation import LidarSimulation
from ssl_slam.sim.paths import Path
from ssl_slam.sim.render import render
from ssl_slam.sim.scenes import Scene
from ssl_slam.sim.shapes import Box

CAMERA, OPTICAL = l515.camera("qvga"), se3.pose(R_BODY_OPTICAL)
FLOOR = f.box(0, 0, -0.1, (40, 40, 0.1), f.GREY)
ROOM = f.shell((14, 14, 2.6), f.GREY)
SENSORS = [
    ("camera", 0),
    ("camera", 20),
    ("mid360", 0),
    ("mid360", 20),
    ("spinning", 0),
    ("e1r", 0),
]


def mounted(pitch=0.0, height=0.5, ahead=0.1):
    return se3.pose(Rotation.from_euler("y", pitch, degrees=True).as_matrix(), [ahead, 0, height])


def seen(shapes, sensor, T_world_body, seed=0):
    """A scan, and the pose of its frame."""
    if sensor != "camera":
        scene = Scene(shapes, Path(lambda _: T_world_body, 1.0))
        return LidarSimulation(scene, sensor, seed)[0], T_world_body
    view = render(shapes, CAMERA, T_world_body @ OPTICAL)
    albedo = np.array([each.reflectivity for each in shapes], np.float32).take(view.shape_index)
    depth = l515.measure(view.inverse_depth, albedo, CAMERA, np.random.default_rng(seed))
    return DepthImage(0.0, depth, l515.METRES_PER_UNIT, CAMERA), T_world_body @ OPTICAL


def scanner(**settings):
    config = Config().updated({name.replace("__", "."): v for name, v in settings.items()})
    return Scanner(config.obstacles, config.mapping)


def step(scanner, scan, *poses):
    return scanner.step(extract(scan, Config().features), *poses)


def scan_of(shapes, sensor="camera", pitch=0.0, seed=0, **settings):
    return step(scanner(**settings), *seen(shapes, sensor, mounted(pitch), seed))


def hits(scan, within=6.0):
    """(n, 2): its obstacles, short of the room's walls."""
    near = scan.ranges < within
    return (scan.ranges[near] * [np.cos(scan.bearings[near]), np.sin(scan.bearings[near])]).T


def gaps(points, places):
    """(n, k) distances."""
    return np.linalg.norm(points[:, None] - np.reshape(places, (-1, 2)), axis=2)


def ramp(degrees, start=1.0, length=4.0):
    T = f.at(start, 0) @ mounted(-degrees, 0, 0) @ f.at(length / 2, 0, -0.05)
    return Box(T, (length, 14, 0.1), f.GREY)


@pytest.mark.parametrize(("sensor", "pitch"), SENSORS)
def test_a_thin_pole_and_a_chairs_legs_stay_and_the_floor_and_a_beam_do_not(sensor, pitch):
    legs = [(1.5, 0.3), (1.5, 0.7), (1.9, 0.25), (1.9, 0.7)]
    things = [f.post(2.0, -0.5, 0, 0.02, 1.0, f.WHITE), f.box(4, 0, 1.6, (0.3, 14, 0.2), f.WOOD)]
    things += [f.post(x, y, 0, 0.03, 0.7, f.WOOD) for x, y in legs]
    distances = gaps(hits(scan_of(ROOM + things, sensor, pitch)), [(2.0, -0.5), *legs])

    assert distances.min(axis=0).max() < 0.2  # The camera blurs the pole with the wall behind.
    assert distances.min(axis=1).max() < 0.6  # A mixed reading lies behind its leg.


@pytest.mark.parametrize(("sensor", "pitch"), SENSORS)
@pytest.mark.parametrize("degrees", [4.8, 12])
def test_a_ramp_is_floor_and_a_box_on_it_is_not(sensor, pitch, degrees):
    within = 3.3 if sensor in ("mid360", "spinning") else 4.8  # Farther, their rows are too few.
    box = f.box(3.2, 1.0, 2.0 * np.tan(np.radians(degrees)), (0.3, 0.3, 0.35), f.WOOD)
    points = hits(scan_of([*ROOM, ramp(degrees), box], sensor, pitch), within)

    assert len(points) >= 5
    assert gaps(points, (3.2, 1.0)).max() < 0.45


@pytest.mark.parametrize(("sensor", "pitch"), SENSORS)
def test_a_steep_bank_is_an_obstacle(sensor, pitch):
    scan = scan_of([*ROOM, ramp(30, start=2.0)], sensor, pitch)

    assert np.all(np.abs(scan.ranges[np.abs(scan.bearings) < 0.1] - 2.5) < 0.35)


def test_a_box_down_a_ramp_is_seen_though_it_is_under_the_robots_floor():
    top = f.box(-4, 0, -0.1, (10, 14, 0.1), f.GREY)
    box = f.box(3.5, 0, -0.4, (0.3, 0.5, 0.3), f.WOOD)
    points = hits(scan_of([top, ramp(-8), box], pitch=25))

    assert len(points) > 10
    assert gaps(points, (3.35, 0)).max() < 0.3


@pytest.mark.parametrize("sensor", ["camera", "spinning"])
def test_a_platform_whose_foot_is_out_of_view_is_no_floor(sensor):
    scan = scan_of([*ROOM, f.box(2.5, 0, 0, (4, 3, 0.15), f.WOOD)], sensor)

    assert np.all(scan.ranges[np.abs(scan.bearings) < 0.3] < 1.6)


@pytest.mark.parametrize("lift", [0.0, 0.2, 1.5])
def test_the_base_need_not_be_on_the_ground(lift):
    shapes = [*ROOM, f.box(2.15, 0, 0, (0.3, 0.6, 0.14), f.WOOD)]
    scan, T_world_sensor = seen(shapes, "camera", mounted(15))
    points = hits(step(scanner(), scan, f.at(0, 0, -lift) @ T_world_sensor))

    assert len(points) > 25
    assert np.abs(points[:, 0] - 2.0).max() < 0.15


def test_a_tilted_camera_with_no_mounting_is_levelled_by_odometry():
    scan, T = seen(
        [*ROOM, f.box(2.15, 0, 0, (0.3, 0.6, 0.3), f.WOOD)], "camera", mounted(25, 0.8, 0)
    )
    unmounted = scanner()
    points = hits(step(unmounted, scan, OPTICAL, T))

    assert len(points) > 25
    assert np.abs(points[:, 0] - 2.0).max() < 0.15
    np.testing.assert_allclose((mounted(25) @ unmounted.T_base_scan)[:3, :3], np.eye(3), atol=1e-9)


def test_a_table_that_fills_most_of_the_view_is_no_floor():
    table = f.put(f.table(1.6, 1.5, 0.75), 1.5, 0.5)
    scan, T = seen([*ROOM, *table], "camera", mounted(25, 1.3, 0))

    assert step(scanner(), scan, OPTICAL, T).ranges[380] == pytest.approx(0.71, abs=0.06)


def test_clear_is_infinite_and_unseen_is_not_a_number():
    scan = scan_of([FLOOR])
    assert np.all(scan.ranges[np.abs(scan.bearings) < np.radians(30)] == np.inf)
    assert np.isnan(scan.ranges[np.abs(scan.bearings) > np.radians(36)]).all()

    covered = DepthImage(0.0, np.zeros((240, 320), np.uint16), 0.001, CAMERA)
    for blind in covered, Cloud(0.0, np.zeros((0, 3))):
        assert np.isnan(step(scanner(), blind, mounted() @ OPTICAL).ranges).all()


@pytest.mark.parametrize("mirror_share", [0.5, 1.0])
def test_a_glossy_floors_reflections_are_no_obstacles_and_hide_none(mirror_share):
    things = [
        f.box(2.2, 0.6, 0, (0.4, 0.4, 0.3), f.WOOD),
        f.box(3.5, 0, 1.7, (0.2, 9, 0.5), f.WOOD),
    ]
    things += [f.box(7, 0, 0, (0.1, 14, 2.6), f.WHITE), f.box(0, 0, 2.6, (14, 14, 0.1), f.WHITE)]
    mirror = np.diag([1.0, 1, -1, 1])
    images = [replace(each, pose=mirror @ each.pose @ mirror) for each in things]
    (matt, T), (glossy, _) = (seen(things + s, "camera", mounted(10)) for s in ([FLOOR], images))
    is_mirror = np.kron(np.random.default_rng(0).random((12, 16)) < mirror_share, np.ones((20, 20)))
    scan = replace(matt, depth=np.where(is_mirror, glossy.depth, matt.depth))
    points = hits(step(scanner(), scan, T))

    assert len(points) > 15
    assert gaps(points, (2.2, 0.6)).max() < 0.35


@pytest.mark.parametrize("seed", range(3))
def test_stray_pixels_are_no_obstacles(seed):
    (scan, T), rng = seen([FLOOR], "camera", mounted(10), seed), np.random.default_rng(seed)
    strays = rng.uniform(0.3, 6, scan.depth.shape) / scan.metres_per_unit
    depth = np.where(rng.random(strays.shape) < 0.02, strays, scan.depth).astype(np.uint16)

    assert not len(hits(step(scanner(), replace(scan, depth=depth), T), within=10))


BODY = [
    f.box(0.25, 0, 0.3, (0.7, 0.4, 0.05), f.GREY),
    f.box(0.55, 0.1, 0.3, (0.06, 0.06, 0.4), f.RED),
]


@pytest.mark.parametrize(
    "outline",
    [
        {"robot_radius": 0.65},
        {"footprint": "[[0.62, 0.22], [0.62, -0.22], [-0.2, -0.22], [-0.2, 0.22]]"},
    ],
)
def test_all_within_the_robots_outline_is_left_out(outline):
    shapes = [*ROOM, *BODY, f.post(0.8, -0.15, 0, 0.04, 1.0, f.WHITE)]
    points = hits(scan_of(shapes, pitch=10, **{f"obstacles__{k}": v for k, v in outline.items()}))

    assert len(points) >= 3
    assert gaps(points, (0.8, -0.15)).max() < 0.06


def test_with_no_outline_the_body_is_learnt_as_the_robot_moves():
    learner, counts = scanner(), []
    for x in np.arange(6) * 0.15:
        shapes = [*ROOM, *f.put(BODY, x + 2, 0)]
        scan, T = seen(shapes, "camera", f.at(x + 2, 0) @ mounted(10))
        counts.append(len(hits(step(learner, scan, mounted(10) @ OPTICAL, T), within=3)))

    assert counts[0] > 10
    assert counts[-1] == 0


def test_a_wait_at_the_edge_of_a_drop_does_not_lower_the_floor():
    shapes = [f.box(-2, 0, -0.1, (10, 14, 0.1), f.GREY), FLOOR.moved(f.at(0, 0, -0.25))]
    waiter, T_base_sensor = scanner(), mounted(15) @ OPTICAL
    back, edge = (seen(shapes, "camera", f.at(x, 0) @ mounted(15)) for x in (0.0, 2.7))
    for x in 0.0, 0.4, 0.8:
        step(waiter, back[0], T_base_sensor, f.at(x, 0) @ back[1])
    at_edge = extract(edge[0], Config().features)
    for _ in range(8):
        waiter.step(at_edge, T_base_sensor, edge[1])

    assert not len(hits(step(waiter, back[0], T_base_sensor, edge[1])))


def test_a_wall_that_comes_too_near_to_be_seen_stays_until_the_way_is_seen_clear():
    driver, ahead, T_base_sensor = scanner(), [], mounted() @ OPTICAL
    for i, x in enumerate([6.2, 6.6, 6.7, 6.75, 5.0]):  # The wall is at 7.
        scan, T = seen(ROOM, "camera", f.at(x, 0) @ mounted())
        forward = np.array([0, 0, 0.5, 0, 0, 0])  # in optical axes
        stamp = (x - 6.2) / 0.5 if i < 4 else 2.0
        ahead.append(
            step(driver, replace(scan, stamp=stamp), T_base_sensor, T, forward).ranges[360]
        )

    np.testing.assert_allclose(ahead, [0.8, 0.4, 0.3, 0.25, 2.0], atol=0.02)


def test_a_turning_lidars_sweep_is_deskewed():
    poles = [(2 * np.cos(a), 2 * np.sin(a)) for a in (0.5, 2.5, 4.5)]
    shapes = [*ROOM, *(f.post(x, y, 0, 0.05, 1.0, f.WHITE) for x, y in poles)]
    turning = Scene(shapes, Path(lambda t: f.at(0, 0, 0.5, np.degrees(1.5 * t)), 1.0))
    scan, T = LidarSimulation(turning, "spinning")[0], f.at(0, 0, 0.5)
    points = hits(step(scanner(), scan, T, T, np.array([0, 0, 0, 0, 0, 1.5])))

    assert gaps(points, poles).min(axis=0).max() < 0.05


def test_a_rigs_scans_are_merged_as_of_one_instant():
    front, rear = np.full((2, 720), np.nan)
    front[350:370], rear[:20], rear[10] = np.inf, np.inf, 2.0
    twist = np.array([0.5, 0, 0, 0, 0, np.radians(20)])
    whole = PlanarScan(1.1, front).merged([PlanarScan(1.0, rear)], twist)
    then = np.array([[2 * np.cos(np.radians(-175)), 2 * np.sin(np.radians(-175)), 0]])

    np.testing.assert_allclose(
        hits(whole), se3.apply(se3.exp(-0.1 * twist), then)[:, :2], atol=0.01
    )
    assert np.isinf(whole.ranges).sum() == 39


@pytest.mark.parametrize(
    "text", ["0.3", "[[1, 2], [3, 4]]", "[[1, 2], [3], [4, 5]]", "[[nan,0],[1,1],[0,1]]"]
)
def test_a_bad_footprint_is_refused(text):
    with pytest.raises(InputError, match="three or more corners"):
        ObstacleParams(footprint=text)
