"""Several sensors on one robot make one pose and one map."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rigs import FRONT, REAR, Sensor, along_the_wall, arriving, bare_wall
from staging import held

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Tracking
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.geometry.vectors import unit
from ssl_slam.core.graph.covisibility import covisible
from ssl_slam.core.mapping.saved_graph import reference_keyframes
from ssl_slam.core.odometry import Odometry, OdometryParams
from ssl_slam.core.odometry.rig import Placement, Sweep
from ssl_slam.export.results import write_map
from ssl_slam.export.saved_map import load_map
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.furniture import WOOD, box
from ssl_slam.sim.places import office
from ssl_slam.sim.simulation import EPOCH

WALL, ROOM = Sensor("front", FRONT), Sensor("rear", REAR, start=0.016)
LIDAR = Sensor("lidar", held(-0.3, 0, 0.7, yaw=3.7, pitch=0.35), start=0.016, is_lidar=True)


@cache
def _scans(frame, seed):
    (sensor,) = (each for each in (WALL, ROOM, LIDAR) if each.frame == frame)
    return replace(sensor, rate=15 if seed else 30).scans(bare_wall(), along_the_wall, 2.0, seed)


def scans(sensor, seed=0):
    return _scans(sensor.frame, seed)


def run(sensors, *streams, saved=None):
    pipeline = Pipeline(saved=saved)
    for each in sensors:
        pipeline.mount(each.frame, each.T_base_sensor)
    for scan in arriving(*streams):
        pipeline.step(scan)
    pipeline.settle()
    return pipeline


def worst_error(pipeline, sensor):
    """The map begins at the base, so nothing is aligned."""
    rows, T_map_world = pipeline.builder.frames().trajectory, se3.inverse(along_the_wall(0))
    true = np.array([(T_map_world @ sensor.truth(along_the_wall, t))[:3, 3] for t in rows[:, 0]])
    return np.linalg.norm(rows[:, 1:4] - true, axis=1).max()


def assert_all_good(pipeline, sensor, count):
    frames = pipeline.builder.frames()
    assert frames.count(Tracking.GOOD) == len(frames.stamps) >= count
    assert not frames.segments.any()
    assert worst_error(pipeline, sensor) < 0.02


@cache
def mapped():
    return run([WALL, ROOM], scans(WALL), scans(ROOM))


def test_the_rear_camera_holds_the_pose_that_a_bare_wall_does_not():
    assert worst_error(run([WALL], scans(WALL)[::3]), WALL) > 0.3
    assert_all_good(mapped(), WALL, 59)
    assert_all_good(run([ROOM, WALL], scans(WALL, 1), scans(ROOM, 1)), ROOM, 29)


def test_the_rates_may_differ():
    assert_all_good(run([WALL, ROOM], scans(WALL), scans(ROOM)[::3]), WALL, 19)


def test_a_camera_and_a_lidar():
    assert_all_good(run([WALL, LIDAR], scans(WALL), scans(LIDAR)), WALL, 19)


def test_the_first_sensor_may_start_late_be_covered_and_stop():
    front = scans(WALL)[14:44:2]
    front[5:10] = [replace(each, depth=0 * each.depth) for each in front[5:10]]
    assert_all_good(run([WALL, ROOM], front, scans(ROOM)[::2]), WALL, 29)


def test_a_sensor_that_brings_most_of_the_features_joins_the_same_segment():
    frames = run([WALL, ROOM], scans(WALL)[:36:2], scans(ROOM)[16:36:2]).builder.frames()
    assert not frames.count(Tracking.LOST)
    assert not frames.segments.any()
    assert set(frames.states[-7:]) == {"good"}


def test_each_sensor_has_its_own_noise():
    odometry, alone = Odometry(OdometryParams()), Odometry(OdometryParams())
    T_rig_lidar = se3.inverse(ROOM.T_base_sensor) @ LIDAR.T_base_sensor
    rng = np.random.default_rng(0)
    for image, clean in zip(scans(ROOM)[1::3], scans(LIDAR), strict=False):
        # The LiDAR's planes are as precise as the camera's, so it is made a noisy one.
        noise = rng.normal(0, 0.04, (len(clean.points), 1)) * unit(clean.points)
        cloud = replace(clean, points=clean.points + noise)
        places = [
            Placement("", np.eye(4), 0),
            Placement("b", T_rig_lidar, cloud.stamp - image.stamp),
        ]
        features = [extract(each, FeatureParams()).features for each in (image, cloud)]
        odometry.step(Sweep(image.stamp, list(zip(places, features, strict=True))))
        alone.step(features[1])
    camera, lidar = (odometry.rig.models[name].noise.sigma for name in ("", "b"))
    assert lidar == pytest.approx(alone.sensor.noise.sigma, rel=0.25)
    assert camera < 0.75 * lidar


def test_the_robots_body_stays_out_of_the_map_though_only_the_second_sensor_sees_it():
    mast = replace(box(-0.8, 0.15, 0.4, (0.1, 0.15, 0.5), WOOD), motion=along_the_wall)
    rear = replace(ROOM, rate=10).scans([*bare_wall(), mast], along_the_wall, 2.0)
    mapping = run([WALL, ROOM], scans(WALL)[::3], rear).mapping
    points = se3.apply(along_the_wall(0), mapping.surface_points())
    assert min(mast.distance(points, t).min() for t in (1.6, 1.7, 1.8, 1.9)) > 0.03


def test_each_cloud_clears_space_from_its_own_sensor():
    mapping, T_world_map = mapped().mapping, along_the_wall(0)
    points = se3.apply(T_world_map, mapping.surface_points()[::10])
    assert np.percentile(np.min([s.distance(points) for s in bare_wall()], axis=0), 95) < 0.02
    assert points[:, 0].min() < -1.9 < 1.2 < points[:, 0].max()
    # Before each camera is free. No ray has passed between the two.
    on_axis = np.array([[0.7, 0, 0.9], [-0.8, 0, 0.7], [0.0, 0, 0.85]])
    ahead, behind, between = mapping.octree.probability(on_axis)
    assert max(ahead, behind) < 0.5
    assert np.isnan(between)


def test_the_saved_map_serves_one_sensor_alone(tmp_path):
    write_map(tmp_path, mapped().mapping)
    saved = load_map(tmp_path)
    assert (np.diff(reference_keyframes(saved.graph, saved.viewpoints)) >= 0).all()
    pipeline = run([ROOM], scans(ROOM, 1), saved=saved)
    frames = pipeline.builder.frames()
    assert frames.states[-1] == "good"
    assert frames.trajectory[0, 0] < EPOCH + 0.5
    assert worst_error(pipeline, ROOM) < 0.02


def test_keyframes_at_right_angles_are_not_taken_to_overlap():
    def turning(t):
        return held(0, 0, 0, yaw=1.3 * t, pitch=0)

    sensors = [replace(each, rate=10) for each in (WALL, ROOM)]
    graph = run(sensors, *(s.scans(office(), turning, 1.4) for s in sensors)).mapping.graph
    angles = np.array([se3.separation(graph.poses[0], T)[1] for T in graph.poses])
    chosen = angles[covisible(graph, graph[0], np.arange(1, len(graph)), count=len(graph))]
    assert 0 < chosen.max() < 70 < 80 < angles.max()


def test_a_bad_mounting_and_a_frame_that_has_none_are_refused():
    pipeline = Pipeline()
    with pytest.raises(InputError, match="not rigid"):
        pipeline.mount("front", 2 * np.eye(4))
    for each in (WALL, LIDAR):
        pipeline.mount(each.frame, each.T_base_sensor)
    with pytest.raises(InputError, match="'rear', which is not mounted"):
        pipeline.step(scans(ROOM)[0])
