"""LiDARs of any field of view, indoors and out, from the ray-cast simulator."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.core.scan import Cloud
from ssl_slam.core.scan_motion import pose_at
from ssl_slam.export.results import write_map
from ssl_slam.export.saved_map import load_map
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.lidar_simulation import LidarSimulation
from ssl_slam.sim.simulation import EPOCH


def track(events):
    odometry, estimates = Odometry(OdometryParams()), []
    for event in events:
        if isinstance(event, Cloud):
            estimates.append(odometry.step(extract(event, FeatureParams()).features))
        else:
            odometry.add(event)
    return estimates


def errors(estimates, simulation):
    """Each position's, in the world's axes, with only the first poses matched."""
    true = [simulation.pose(each.stamp - EPOCH) for each in estimates]
    T_world_odom = true[0] @ se3.inverse(estimates[0].T_odom_sensor)
    return np.array(
        [(T_world_odom @ e.T_odom_sensor - T)[:3, 3] for e, T in zip(estimates, true, strict=True)]
    )


def worst(estimates, simulation):
    return np.linalg.norm(errors(estimates, simulation), axis=1).max()


@cache
def swung():
    simulation = LidarSimulation("campus", seconds=4, beams=6000)
    return simulation, list(simulation.events())


@pytest.mark.parametrize(
    ("sensor", "y_forward"),
    [("mid360", False), ("spinning", False), ("dome", False), ("e1r", True)],
)
def test_any_field_of_view_is_tracked(sensor, y_forward):
    simulation = LidarSimulation("room_walk", sensor, 1, 2, beams=8000, y_forward=y_forward)
    estimates = track(simulation.events())

    assert {each.tracking for each in estimates} == {Tracking.GOOD}
    assert worst(estimates, simulation) < 0.04
    # z is up in `odom`, whichever way the sensor's own axes lie.
    assert estimates[0].T_odom_sensor[2, 2] == pytest.approx(1)


def test_an_imu_deskews_a_swung_lidar_and_does_better_than_none():
    simulation, events = swung()
    aided, alone = track(events), track(each for each in events if isinstance(each, Cloud))

    def skew_left(estimates):
        """The degrees by which the sensor's turn within each scan is misjudged."""
        return [
            se3.separation(
                simulation.pose(e.stamp - EPOCH) @ pose_at(e.motion, t),
                simulation.pose(e.stamp - EPOCH + t),
            )[1]
            for e in estimates[5:]
            for t in (0.03, 0.1)
        ]

    assert max(np.degrees(np.linalg.norm(each.twist[3:])) for each in aided) > 120
    assert {each.tracking for each in aided} == {Tracking.GOOD}
    assert not any(each.warnings for each in aided)
    assert worst(aided, simulation) < min(0.1, worst(alone, simulation))
    assert max(skew_left(aided)) < 0.15 < np.mean(skew_left(alone)) < 1.5
    assert {each.segment for each in alone} == {0}


def test_a_sweep_is_learnt_from_clouds_with_no_times_but_none_from_deskewed_ones():
    options = {"seconds": 4, "imu": False, "beams": 8000}
    skewed = LidarSimulation("handheld", "e1r", **options)
    estimates = track(replace(each, times=None) for each in skewed)
    # The rows are read from the top down: 90° in 0.1 s.
    assert estimates[-1].verdict.readout == pytest.approx([0, 0, -0.1 / 1.45], abs=0.02)

    estimates = track(LidarSimulation("handheld", "e1r", deskewed=True, **options))
    assert all(each.verdict.readout is None for each in estimates)


def test_a_grazing_floor_does_not_climb():
    walk = LidarSimulation("open_plan", "e1r", seconds=14, imu=False, beams=12_000, deskewed=True)
    off = errors(track(walk), walk)

    assert np.linalg.norm(walk.truth[-1, 1:4] - walk.truth[0, 1:4]) > 12
    assert np.abs(off).max() < 0.05


def test_a_pause_between_scans_of_a_wide_view_begins_no_segment():
    drive = LidarSimulation("streets", seconds=4, pace=0.2, imu=False, beams=3000, deskewed=True)
    pauses = np.cumsum(np.where(np.arange(len(drive)) % 4 == 3, 2.0, 0.0))
    estimates = track(replace(s, stamp=s.stamp + t) for s, t in zip(drive, pauses, strict=True))

    assert Tracking.LOST not in {each.tracking for each in estimates}
    assert estimates[-1].segment == 0


def test_outdoors_a_map_has_few_keyframes_no_false_loop_and_serves_for_localizing(tmp_path):
    drive, pipeline = LidarSimulation("streets", seconds=6, beams=5000, imu=False), Pipeline()
    for cloud in drive:
        pipeline.step(cloud)
    pipeline.settle()
    graph = pipeline.builder.trajectory.graph
    assert 3 < len(graph) < len(drive) / 4 and not graph.loops and not graph.calibration

    write_map(tmp_path, pipeline.mapping)
    later = LidarSimulation("streets", seconds=2.5, start=2.03, beams=5000, imu=False)
    again = Pipeline(saved=load_map(tmp_path))
    last = [again.step(cloud) for cloud in later][-1]
    T_world_sensor = drive.pose(0) @ se3.inverse(graph.poses[0]) @ last.T_map_sensor
    assert last.tracking is Tracking.GOOD
    assert se3.separation(T_world_sensor, later.pose(last.stamp - EPOCH))[0] < 0.3


def test_a_cloud_that_the_imu_has_deskewed_is_the_one_that_a_still_sensor_would_see():
    _, events = swung()
    estimates, clouds = track(events), [each for each in events if isinstance(each, Cloud)]
    i = int(np.argmax([np.linalg.norm(each.twist[3:]) for each in estimates]))
    still = LidarSimulation("campus", seconds=4, beams=6000, deskewed=True)[i].points
    extraction = extract(clouds[i], FeatureParams())

    def gap(points):
        return np.median(cKDTree(still).query(points)[0])

    assert gap(extraction.deskewed(estimates[i].motion).cloud) < 0.02
    assert gap(extraction.cloud) > 0.2


@pytest.mark.parametrize("time", [np.nan, np.inf, 1.7e9])
def test_point_times_that_are_not_seconds_after_the_stamp_are_refused(time):
    cloud = swung()[0][0]
    with pytest.raises(InputError, match="seconds after its stamp"):
        extract(replace(cloud, times=np.full(len(cloud.points), time)), FeatureParams())


def test_an_imu_does_not_hold_a_steady_vehicle_to_a_wrong_velocity():
    drive = LidarSimulation("streets", seconds=10, start=65, beams=6000)
    estimates = track(drive.events())
    true = [
        se3.log(se3.inverse(drive.pose(t)) @ drive.pose(t + 0.1)) / 0.1 for t in drive.times[-20:]
    ]

    off = np.mean([each.twist for each in estimates[-20:]], axis=0) - np.mean(true, axis=0)
    assert np.linalg.norm(off[:3]) < 0.08
