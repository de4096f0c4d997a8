"""Odometry with what real sensors do to their scans, and with the real sensors themselves."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from geometry import rays
from recordings import real_data
from sweeps import expect_misses

from ssl_slam.config import load_config
from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.core.readings import Reading
from ssl_slam.core.scan import Cloud
from ssl_slam.core.sensor.noise import RangeNoise
from ssl_slam.evaluation import ate
from ssl_slam.pipeline import Pipeline
from ssl_slam.replay import replay
from ssl_slam.sim.faults import FAULTS
from ssl_slam.sim.render import render
from ssl_slam.sim.rosette import rosette_clouds
from ssl_slam.sim.simulation import EPOCH, Simulation
from ssl_slam.sources import Recording, open_recording
from ssl_slam.sources.ordering import merged


def extracted(events, **params):
    for each in events:
        yield each if isinstance(each, Reading) else extract(each, FeatureParams(**params)).features


def track(events):
    """Of features and readings."""
    odometry, estimates = Odometry(OdometryParams()), []
    for event in events:
        if isinstance(event, Reading):
            odometry.add(event)
        else:
            estimates.append(odometry.step(event))
    assert {(each.tracking is Tracking.LOST, each.segment) for each in estimates} == {(False, 0)}
    return estimates


def errors(estimates, true_pose):
    """Twists in the sensor's axes, with the first poses matched."""
    ours = [each.T_odom_sensor for each in estimates]
    true = [true_pose(each.stamp - EPOCH) for each in estimates]
    T = ours[0] @ se3.inverse(true[0])
    return np.array([se3.log(se3.inverse(a) @ T @ b) for a, b in zip(ours, true, strict=True)])


def worst(estimates, true_pose):
    return np.linalg.norm(errors(estimates, true_pose).reshape(-1, 2, 3), axis=2).max(axis=0)


@pytest.mark.parametrize(
    "faults", [*([name] for name in FAULTS), ["rim_holes", "dark", "strays", "miscalibrated"]]
)
def test_a_walk_is_followed_through_each_fault(faults):
    walk = Simulation("room_walk", "qvga", seconds=5, faults=faults)
    estimates = track(extracted(walk[i] for i in range(0, len(walk), 3)))
    # Such a calibration bends each wall by 3° from side to side, and the map follows the bend.
    metres, degrees = (0.12, 3.5) if "miscalibrated" in faults else (0.03, 1.5)
    assert (worst(estimates, walk.scene.pose) < [metres, np.radians(degrees)]).all()


@cache
def rosette():
    turning = Simulation("rotation", "qvga", seconds=5)
    return list(rosette_clouds(turning)), turning.scene.path.pose


def test_a_sparse_rosette_is_followed_and_its_times_undo_the_skew():
    """The sensor begins at rest, and is under way at the later starts."""
    clouds, true_pose = rosette()
    features = [list(extracted(clouds, deskew=each)) for each in (True, False)]

    def figures(first):
        """The worst error in metres, then that and the angles as shares of those with the skew."""
        both = [track(each[first:]) for each in features]
        deskewed, skewed = (worst(each, true_pose)[0] for each in both)
        # Skew turns every frame, while the worst angle is that of one view which hardly fixes roll.
        ours, theirs = (np.linalg.norm(errors(each, true_pose)[:, 3:]) for each in both)
        return np.array([deskewed, deskewed / skewed, ours / theirs])

    swept = {first: figures(first) for first in range(8)}
    assert (np.median(list(swept.values()), axis=0) < [0.1, 0.75, 0.6]).all()
    passed = {first: (each < [0.1, 0.6, 0.5]).all() for first, each in swept.items()}
    expect_misses(5, passed, "a start in a brisk turn gains less from the times")


def test_a_sparse_cloud_is_tracked_and_mapped_out_to_30_metres():
    """The lounge at seven times its size, at walking speed."""
    lounge, pipeline, rng = Simulation("handheld", "qvga"), Pipeline(), np.random.default_rng(0)
    directions = rays(lounge.camera).reshape(-1, 3)
    poses = [lounge.scene.pose(1 + i / 50) for i in range(20)]
    for i, T in enumerate(poses):
        some = rng.choice(len(directions), 12000, replace=False)
        depths = 7 / render(lounge.scene.shapes, lounge.camera, T).inverse_depth.take(some)
        pipeline.step(Cloud(i / 10, directions[some] * rng.normal(depths, 0.02)[:, None]))
    first, *_, last = pipeline.builder.frames().trajectory[:, 1:4]
    travelled = 7 * se3.separation(poses[0], poses[-1])[0]
    assert np.linalg.norm(last - first) == pytest.approx(travelled, abs=0.03)
    assert pipeline.mapping.surface_points()[:, 0].max() > 30


@pytest.mark.parametrize(("sigma", "exponent"), [(0.02, 0.0), (0.01, 2.0)])
def test_the_error_is_learnt_as_a_power_of_range(sigma, exponent):
    rng, noise = np.random.default_rng(0), RangeNoise()
    for _ in range(20):
        ranges = rng.uniform(0.5, 8, 1000)
        residuals = rng.normal(0, sigma * (ranges / 2) ** exponent)
        noise.learn(np.outer(ranges, [0, 0.6, 0.8]), residuals)
    assert (noise.sigma, noise.exponent) == (
        pytest.approx(sigma, 0.1),
        pytest.approx(exponent, abs=0.1),
    )


@cache
def walk_with_imu():
    walk = Simulation("handheld", "qvga", seconds=7, imu=True)
    return walk, [walk[i] for i in range(0, len(walk), 2)], list(walk.imu_samples())


def test_the_covariances_are_about_the_size_of_the_errors():
    walk, scans, _ = walk_with_imu()
    estimates, pose = track(extracted(scans)), walk.scene.pose
    times = [each.stamp - EPOCH for each in estimates]
    true_twists = [se3.log(se3.inverse(pose(t - 0.01)) @ pose(t + 0.01)) / 0.02 for t in times]
    off = np.c_[errors(estimates, pose), np.subtract(true_twists, [e.twist for e in estimates])]
    variances = [
        np.r_[e.pose_covariance.diagonal(), e.twist_covariance.diagonal()] for e in estimates
    ]
    ratios = np.sqrt((off**2 / variances)[1:].reshape(-1, 4, 3).mean(axis=(0, 2)))
    assert ((ratios > 0.25) & (ratios < 2)).all()


@pytest.mark.parametrize(("offset", "rate"), [(0.03, 1), (-0.04, 1), (0, 1.007)])
def test_an_imu_on_a_wrong_clock_is_used_and_does_no_harm(offset, rate):
    walk, scans, samples = walk_with_imu()
    samples = [replace(s, stamp=EPOCH + offset + rate * (s.stamp - EPOCH)) for s in samples]
    estimates = track(extracted(merged(scans, samples)))
    assert not estimates[-2].warnings
    assert (worst(estimates, walk.scene.pose) < [0.015, np.radians(0.4)]).all()


@pytest.mark.parametrize("offset", [-1000, 1000])
def test_an_imu_that_goes_unused_is_named(offset):
    _, scans, samples = walk_with_imu()
    samples = [replace(each, stamp=each.stamp + offset) for each in samples]
    recording = Recording(
        "walk", 15, lambda: iter(scans[:15]), arrange=lambda s: merged(s, samples)
    )
    (warning,) = replay(recording, load_config()).warnings
    assert "IMU" in warning
    assert "clock" in warning


def test_a_hand_that_slides_on_to_a_bare_wall_comes_to_rest():
    """It is seen to move sideways, unsteadily, and then sees nothing but the wall."""
    x, y = np.mgrid[-0.6:0.6:0.006, -0.45:0.45:0.006].reshape(2, -1)
    scans = []
    for t in np.arange(0, 5, 1 / 15):
        travelled = 0.4 * min(t, 1.3) + 0.06 * np.sin(5 * min(t, 1.3))
        z = np.full(x.size, 2.0)
        for low, high in [(-0.45, -0.2), (0.15, 0.4)] if t < 1.2 else []:
            on_board = (
                (np.abs(x * 1.4 + travelled - 0.2) < 0.3) & (1.4 * y > low) & (1.4 * y < high)
            )
            z[on_board] = 1.4
        scans.append(Cloud(t, np.column_stack([x * z, y * z, z])))
    estimates = track(extracted(scans))
    at_first, late, last = (estimates[i].T_map_sensor[:3, 3] for i in (17, -15, -1))
    assert np.linalg.norm(at_first) > 0.35
    assert estimates[-1].tracking is Tracking.WEAK
    assert np.linalg.norm(last - late) < 0.01
    assert np.linalg.norm(last - at_first) < 0.3


@pytest.mark.parametrize(
    ("name", "metres"),
    [("e1r_office", 0.05), ("hololens_kitchen", 0.12), ("d435_desk", 0.023), ("iphone_hall", 0.08)],
)
def test_a_real_sensor_is_tracked_with_no_setting(name, metres):
    recording = open_recording(real_data(name))
    estimates = track(extracted(recording.events()))
    poses = [each.T_odom_sensor for each in estimates]
    rows = [[e.stamp, *T[:3, 3], 0, 0, 0, 1] for e, T in zip(estimates, poses, strict=True)]
    assert ate(np.array(rows), recording.truth).rmse < metres
