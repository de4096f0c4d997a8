from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from geometry import image, points_of
from numpy.testing import assert_allclose, assert_array_equal

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.core.scan import R_BODY_OPTICAL, Cloud
from ssl_slam.sim.simulation import Simulation

SIMULATION = Simulation("handheld", "qvga")
FRAMES = range(20, 80, 2)


def features_of(scan):
    return extract(scan, FeatureParams()).features


@cache
def walk():
    return [features_of(SIMULATION[i]) for i in FRAMES]


def track(frames):
    return list(map(Odometry(OdometryParams()).step, frames))


def assert_on_course(estimates, metres=0.01, degrees=0.4, R_sensor_optical=None):
    axes = np.eye(4) if R_sensor_optical is None else se3.pose(R_sensor_optical)
    truths = [SIMULATION.scene.pose(e.stamp - SIMULATION.truth[0, 0]) for e in estimates]
    T_map_world = estimates[0].T_map_sensor @ axes @ se3.inverse(truths[0])
    for estimate, truth in zip(estimates, truths, strict=True):
        distance, angle = se3.separation(estimate.T_map_sensor @ axes, T_map_world @ truth)
        assert estimate.tracking is not Tracking.LOST
        assert distance < metres
        assert angle < degrees


def assert_levelled_at_the_origin(T_map_optical):
    true_up = SIMULATION.scene.pose(FRAMES[0] / 30)[2, :3]
    assert_allclose(T_map_optical[2, :3], true_up, atol=0.005)
    assert_allclose(T_map_optical[:3, 3], 0)
    assert_allclose(T_map_optical[:2, 2], [1, 0], atol=0.002)


def test_a_walk_is_followed_from_a_level_start_at_the_origin():
    estimates = track(walk())
    assert_levelled_at_the_origin(estimates[0].T_map_sensor)
    assert_on_course(estimates)


def test_an_x_forward_cloud_is_tracked_in_its_own_frame():
    scans = (SIMULATION[i] for i in FRAMES)
    estimates = track(features_of(Cloud(s.stamp, points_of(s) @ R_BODY_OPTICAL.T)) for s in scans)
    assert_levelled_at_the_origin(estimates[0].T_map_sensor @ se3.pose(R_BODY_OPTICAL))
    assert_on_course(estimates, R_sensor_optical=R_BODY_OPTICAL)


@pytest.mark.parametrize(("without", "metres"), [("edges", 0.005), ("planes", 0.03)])
def test_either_kind_of_residual_can_track_alone(without, metres):
    racks = Simulation("warehouse", "qvga")
    frames = [replace(features_of(racks[i]), **{without: Patches.empty()}) for i in range(520, 530)]
    first, *_, last = (each.T_map_sensor for each in track(frames))
    truth = se3.inverse(racks.scene.pose(520 / 30)) @ racks.scene.pose(529 / 30)
    assert np.linalg.norm(truth[:3, 3]) > 0.2
    assert se3.separation(first @ truth, last)[0] < metres


def test_dropped_frames_are_bridged():
    assert_on_course(track([each for i, each in enumerate(walk()) if i % 7 not in (4, 5, 6)]))


def test_the_twist_is_the_velocity_in_the_sensors_axes():
    t, pose = FRAMES[-1] / 30, SIMULATION.scene.pose
    true_twist = se3.log(se3.inverse(pose(t - 0.02)) @ pose(t)) / 0.02
    assert np.linalg.norm(true_twist) > 0.5
    assert_allclose(track(walk())[-1].twist, true_twist, atol=0.08)


@pytest.mark.parametrize("depth", [0.0, 0.4])
def test_a_covered_lens_gives_no_pose_and_does_no_harm(depth):
    frames = list(walk())
    frames[10] = features_of(image(np.full((480, 640), depth), frames[10].stamp))
    estimates = track(frames)
    assert estimates.pop(10).tracking is Tracking.LOST
    assert_on_course(estimates)


def test_a_bare_wall_is_weak():
    frames = [features_of(image(np.full((480, 640), 1.5), i / 30)) for i in range(5)]
    assert track(frames)[-1].tracking is Tracking.WEAK


def test_the_same_input_gives_the_same_bits():
    assert_array_equal(track(walk())[-1].T_map_sensor, track(walk())[-1].T_map_sensor)
