"""The LiDARs: their patterns and echoes, their motion, and their recordings."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample, WheelSample
from ssl_slam.core.scan import Cloud
from ssl_slam.sim import furniture as f
from ssl_slam.sim import imu, outdoors
from ssl_slam.sim.lidar_simulation import LidarSimulation
from ssl_slam.sim.lidars import LIDARS
from ssl_slam.sim.paths import Path
from ssl_slam.sim.record import write_bag, write_clouds
from ssl_slam.sim.scenes import LIDAR_SCENES, Scene
from ssl_slam.sim.shapes import Foliage
from ssl_slam.sources import open_recording

ROOM = f.shell((8, 6, 3), f.GREY)


@cache
def scene(name):
    return LIDAR_SCENES[name](0)


def still(shapes, sensor, **options):
    return LidarSimulation(Scene(shapes, Path(lambda _: f.at(0, 0, 1.2), 1.0)), sensor, **options)


def polar(cloud):
    x, y, z = cloud.points.T
    ranges = np.linalg.norm(cloud.points, axis=1)
    return ranges, np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z / ranges))


def in_world(simulation, i):
    cloud = simulation[i]
    poses = [simulation.pose(simulation.times[i] + float(t)) for t in cloud.times]
    return np.array([T[:3, :3] @ p + T[:3, 3] for T, p in zip(poses, cloud.points, strict=True)])


@pytest.mark.parametrize(
    ("sensor", "count", "across", "up", "repeats"),
    [
        ("mid360", 20_000, 180, (-7, 52), False),
        ("e1r", 26_000, 61, (-45, 45), True),
        ("spinning", 28_800, 180, (-15, 15), True),
        ("dome", 24_576, 180, (0, 90), True),
    ],
)
def test_the_pattern(sensor, count, across, up, repeats):
    simulation = still(ROOM, sensor)
    first, second = simulation[0], simulation[1]
    (ranges, azimuth, elevation), (later, *_) = polar(first), polar(second)

    assert len(ranges) == pytest.approx(count, rel=0.02)
    assert_allclose([azimuth.min(), azimuth.max()], [-across, across], atol=1.5)
    assert_allclose([elevation.min(), elevation.max()], up, atol=1)
    assert_allclose(first.times[[0, -1]], [0, 0.1], atol=1e-4)
    apart = KDTree(first.points / ranges[:, None]).query(second.points[::20] / later[::20, None])[0]
    assert (np.median(apart) < 1e-4) == repeats


@pytest.mark.parametrize("sensor", LIDARS)
def test_points_lie_on_the_shapes_once_each_is_moved_by_the_pose_at_its_time(sensor):
    whirl = Path(lambda t: f.at(2 * t, 0, 1.2) @ se3.exp(np.r_[0, 0, 0, t, 9 * t * t, 3 * t]), 1.0)
    options = {"beams": 400, "T_body_lidar": f.at(0.1, 0, 0.2, yaw=40), "y_forward": True}
    simulation = LidarSimulation(Scene(ROOM, whirl), sensor, **options)
    deskewed = LidarSimulation(Scene(ROOM, whirl), sensor, deskewed=True, **options)[2]
    row = simulation.truth[2]
    T_world_sensor = se3.pose(Rotation.from_quat(row[4:]).as_matrix(), row[1:4])

    points, raw = in_world(simulation, 2), se3.apply(T_world_sensor, simulation[2].points)

    assert np.quantile(simulation.scene.distance(points), 0.95) < 2.5 * simulation.lidar.noise
    assert np.quantile(simulation.scene.distance(raw), 0.95) > 0.3
    assert_allclose(se3.apply(T_world_sensor, deskewed.points), points, atol=1e-4)
    assert deskewed.times is None


def test_a_late_deskew_leaves_the_change_in_the_rate_of_turn():
    speeding_up = Scene(ROOM, Path(lambda t: f.at(0, 0, 1.2, yaw=200 * t * t), 1.0))  # 400°/s²
    timed = LidarSimulation(speeding_up, "e1r", beams=200)[3]
    true, late = (
        LidarSimulation(speeding_up, "e1r", beams=200, deskewed=True, deskew_lag=lag)[3]
        for lag in (0, 0.05)
    )
    assert_allclose(polar(true)[1] - polar(late)[1], 400 * 0.05 * timed.times, atol=1e-3)


@pytest.mark.parametrize(("sensor", "sigma"), [("mid360", 0.02), ("e1r", 0.01)])
def test_the_noise_on_a_wall(sensor, sigma):
    cloud = still(ROOM, sensor)[0]
    _, azimuth, elevation = polar(cloud)
    depths = cloud.points[np.hypot(azimuth, elevation - 5) < 14, 0]
    assert depths.std() == pytest.approx(sigma, rel=0.2)
    assert depths.mean() == pytest.approx(4, abs=0.015)


@pytest.mark.parametrize(
    ("shade", "distance", "is_seen"),
    [(0.1, 28, True), (0.1, 60, False), (0.8, 70, True), (0.9, 102, False)],
)
def test_the_reach_depends_on_the_reflectivity(shade, distance, is_seen):
    side = distance / 2
    wall = f.box(distance + 0.5, 0, 0, (1, side, side), (shade,) * 3)
    near = f.box(5.5, 0, 1.2, (1, 2.5, 2.5), f.WHITE)  # fills as much of the view
    share = len(still([wall], "mid360")[0].points) / len(still([near], "mid360")[0].points)
    assert share > 0.8 if is_seen else share < 0.1


def test_a_floor_grows_noisy_and_short_and_then_is_lost_as_the_beam_grazes_it():
    cloud = still([f.box(0, 0, -1, (200, 200, 1), f.GREY)], "e1r")[0]
    ranges, _, elevation = polar(cloud)
    true = -1.2 / np.sin(np.radians(elevation))
    near, far = (ranges - true)[true < 2.5], (ranges - true)[(true > 10) & (true < 15)]

    assert far.std() > 3 * near.std()
    assert far.mean() < -0.03
    assert 15 < ranges.max() < 45


@pytest.mark.parametrize(("gap", "mixes"), [(0.3, True), (3.0, False)])
def test_a_silhouette_gives_mixed_returns_if_its_background_is_within_a_pulse(gap, mixes):
    slats = [f.box(4, y, 0, (0.001, 0.2, 3), f.GREY) for y in np.arange(-1, 1.1, 0.4)]
    depths = still([*slats, f.box(4.5 + gap, 0, 0, (1, 4, 3), f.GREY)], "e1r")[0].points[:, 0]
    between = np.sum((depths > 4.08) & (depths < 3.92 + gap))
    assert between > 30 if mixes else between == 0


def test_y_forward_names_the_same_points_and_readings_otherwise():
    usual, turned = (
        LidarSimulation("room", "e1r", start=5, seconds=0.1, beams=500, wheels=True, y_forward=y)
        for y in (False, True)
    )
    assert (turned[0].points[:, 1] > 0).all()
    assert_allclose(np.median(in_world(turned, 0), 0), np.median(in_world(usual, 0), 0), atol=0.05)
    for simulation in usual, turned:
        first, *_, last = simulation.wheel_samples()
        rolled = se3.inverse(first.T_wheels_sensor) @ last.T_wheels_sensor
        moved = se3.inverse(simulation.pose(0)) @ simulation.pose(last.stamp - first.stamp)
        assert_allclose(rolled, moved, atol=0.005)


def test_the_body_rides_with_the_sensor_and_hides_what_is_behind_it():
    simulation = LidarSimulation("room", beams=4000, body=True, y_forward=True)
    for cloud in simulation[0], simulation[100]:
        on_body = np.min([each.distance(cloud.points) for each in simulation.body], axis=0) < 0.06
        assert 0.03 < on_body.mean() < 0.2
        _, azimuth, elevation = polar(cloud)
        assert on_body[(np.abs(azimuth + 90) < 15) & (elevation < 20)].mean() > 0.95


def test_the_imu_integrates_to_the_truth_at_its_lever_arm(monkeypatch):
    for name in "GYRO_NOISE", "ACCEL_NOISE", "GYRO_BIAS", "ACCEL_BIAS":
        monkeypatch.setattr(imu, name, 0.0)
    simulation = LidarSimulation(scene("campus"), start=30, seconds=1, beams=1, y_forward=True)
    samples, step = list(simulation.imu_samples())[:201], 0.005

    def pose(t):
        return simulation.pose(t) @ se3.pose(np.eye(3), np.array([-0.02329, 0.011, -0.04412]))

    turns = [Rotation.from_matrix(pose(0)[:3, :3])]
    rates = np.array([each.angular_velocity for each in samples])
    for rate in (rates[:-1] + rates[1:]) / 2:
        turns.append(turns[-1] * Rotation.from_rotvec(rate * step))
    forces = Rotation.concatenate(turns).apply([each.acceleration for each in samples])
    velocities = cumulative_trapezoid(forces - [0, 0, 9.81], dx=step, axis=0, initial=0)
    velocities += (pose(1e-4) - pose(-1e-4))[:3, 3] / 2e-4
    moved = cumulative_trapezoid(velocities, dx=step, axis=0)[-1]

    assert_allclose(turns[-1].as_matrix(), pose(1)[:3, :3], atol=3e-4)
    assert_allclose(moved, (pose(1) - pose(0))[:3, 3], atol=2e-3)


@pytest.mark.parametrize(("name", "lap", "again"), [("campus", 300, 20), ("streets", 1170, 40)])
def test_a_route_retraces_its_start_and_is_clear(name, lap, again):
    town = scene(name)
    way = np.array([town.path.pose(t)[:3, 3] for t in np.linspace(0, town.duration, 300)])
    travelled = np.r_[0, np.linalg.norm(np.diff(way, axis=0), axis=1).cumsum()]

    assert travelled[-1] == pytest.approx(lap + again, rel=0.02)
    assert np.linalg.norm(way[-1] - way[0]) == pytest.approx(again, rel=0.05)
    assert KDTree(way[:50]).query(way[travelled > travelled[-1] - 0.9 * again])[0].max() < 2.5
    assert np.ptp(way[:, 2]) > 1.5
    solid = [each for each in town.shapes if not isinstance(each, Foliage)]
    assert min(each.signed_distance(way).min() for each in solid) > 1


def test_the_hand_swings_about_every_axis_at_180_degrees_a_second():
    poses = np.array([scene("campus").path.pose(t) for t in np.arange(60, 80, 0.02)])
    turns = Rotation.from_matrix(poses[:, :3, :3])
    rates = (turns[:-1].inv() * turns[1:]).as_rotvec(degrees=True) / 0.02

    assert 175 < np.linalg.norm(rates, axis=1).max() < 240
    assert (np.abs(rates).max(axis=0) > 70).all()
    assert np.linalg.norm(rates[5:] - rates[:-5], axis=1).max() > 50  # within one sweep


def test_the_ground_has_no_gaps_and_follows_its_height():
    tiles = [each for each in scene("campus").shapes if each.size[0] == each.size[1] > 10]
    upside_down = se3.exp(np.array([0, 0, 0, np.pi, 0, 0]))
    path = Path(lambda _: f.at(20, 30, outdoors.ground(20, 30) + 3), 1.0)
    cloud = LidarSimulation(Scene(tiles, path), "dome", T_body_lidar=upside_down)[0]
    points = se3.apply(path.pose(0) @ upside_down, cloud.points)

    assert np.sum(polar(cloud)[2] > 22.5) == 48 * 384
    assert max(abs(z - outdoors.ground(x, y)) for x, y, z in points[::50]) < 0.15


def test_a_sweep_is_the_same_in_any_order_and_changes_with_the_seed():
    one, same, other = (still(ROOM, "mid360", seed=seed, beams=100) for seed in (1, 1, 2))
    assert_array_equal(list(one)[-1].points, same[-1].points)
    assert not np.array_equal(one[0].points, other[0].points)


@pytest.mark.parametrize("write", [write_clouds, write_bag])
def test_a_recording_reads_back(tmp_path, write):
    simulation = LidarSimulation("room", "e1r", start=5, seconds=0.3, beams=2000, wheels=True)

    write(simulation, tmp_path / "out")

    events = list(open_recording(tmp_path / "out").events())
    clouds, imus, wheels = (
        [each for each in events if isinstance(each, kind)]
        for kind in (Cloud, ImuSample, WheelSample)
    )
    for read, made in zip(clouds, simulation, strict=True):
        assert read.stamp == pytest.approx(made.stamp, abs=1e-6)
        assert_array_equal(read.points.reshape(-1, 3), made.points)
        assert_allclose(read.times.ravel(), made.times, atol=1e-6)
    rates = [each.angular_velocity for each in simulation.imu_samples()]
    assert_allclose([each.angular_velocity for each in imus[:40]], rates[:40], atol=1e-6)
    poses = [each.T_wheels_sensor for each in simulation.wheel_samples()]
    assert_allclose([each.T_wheels_sensor for each in wheels[:10]], poses[:10], atol=1e-5)
    assert_allclose(open_recording(tmp_path / "out").truth, simulation.truth, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"scene": "moon"}, "campus"),
        ({"sensor": "l515"}, "mid360"),
        ({"beams": 0}, "1 to 20000"),
        ({"deskew_lag": 0.05}, "deskewed=True"),
        ({"seed": -1}, "zero or more"),
        ({"scene": "handheld", "wheels": True}, "no robot"),
    ],
)
def test_bad_input_is_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        LidarSimulation(**{"scene": "room"} | options)
