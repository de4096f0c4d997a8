"""Odometry in the hard scenes, each cut short and at a low resolution."""

from copy import deepcopy
from dataclasses import replace
from functools import cache
from itertools import cycle, islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import real_data
from staging import for_poses
from sweeps import expect_misses

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, Features, extract
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph import BackEnd, GraphParams
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.core.readings import ImuSample, Reading, WheelSample
from ssl_slam.core.scan import R_BODY_OPTICAL
from ssl_slam.evaluation import ate
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.simulation import EPOCH, Simulation
from ssl_slam.sources import open_recording


@cache
def simulation(name):
    return Simulation(name, "qvga")


@cache
def frame(name, i):
    return extract(simulation(name)[i], FeatureParams()).features


@cache
def readings(name):
    return [*simulation(name).imu_samples(), *simulation(name).wheel_samples()]


def frames(name, *span, at=None):
    """With `at`, they are stamped as if they came from that frame number on."""
    shift = 0 if at is None else (at - span[0]) / 30
    return [
        replace(each, stamp=each.stamp + shift) for each in (frame(name, i) for i in range(*span))
    ]


def blank(features):
    return [Features(each.stamp, Patches.empty(), Patches.empty()) for each in features]


def track(features, aids=()):
    odometry, estimates = Odometry(OdometryParams()), []
    aids = [each for each in aids if each.stamp > features[0].stamp - 0.1]
    for event in sorted([*features, *aids], key=lambda e: e.stamp + 0.02 * isinstance(e, Features)):
        if isinstance(event, Reading):
            odometry.add(event)
        else:
            estimates.append(odometry.step(event))
    return estimates


def error(name, first, estimate, frame_number=None):
    """Metres and degrees, with the first poses matched."""
    t = estimate.stamp - EPOCH if frame_number is None else frame_number / 30
    start, now = first.T_odom_sensor, estimate.T_odom_sensor
    pose = simulation(name).scene.pose
    return se3.separation(
        se3.inverse(start) @ now, se3.inverse(pose(first.stamp - EPOCH)) @ pose(t)
    )


def worst(name, estimates):
    return np.max([error(name, estimates[0], each) for each in estimates], axis=0)


def states(estimates):
    return {each.tracking for each in estimates}


def test_before_a_wall_the_pose_stays_and_only_the_unseen_directions_grow_unsure():
    estimates = track(frames("wall", 0, 60, 2))
    assert states(estimates[1:]) == {Tracking.WEAK}
    assert (worst("wall", estimates) < [0.02, 1]).all()
    sigma = np.sqrt(estimates[-1].pose_covariance.diagonal())
    assert (sigma[[0, 1, 5]] > 0.1).all()
    assert (sigma[[2, 3, 4]] < 0.03).all()


def test_a_steady_speed_is_held_through_a_corridor():
    estimates = track(frames("corridor", 60, 300, 2))
    assert states(estimates[:5]) == {Tracking.GOOD}
    assert states(estimates[-40:]) == {Tracking.WEAK}
    assert worst("corridor", estimates)[0] < 0.15


def test_a_steady_speed_outlasts_a_blackout_in_a_corridor():
    dark = blank(frames("corridor", 200, 260, 2))
    estimates = track(frames("corridor", 60, 200, 2) + dark + frames("corridor", 260, 300, 2))
    first, last = estimates[-15], estimates[-1]
    true = (simulation("corridor").scene.pose(each.stamp - EPOCH) for each in (first, last))

    assert (last.tracking, last.segment) == (Tracking.WEAK, 1)
    travel = se3.separation(first.T_odom_sensor, last.T_odom_sensor)[0]
    assert travel == pytest.approx(se3.separation(*true)[0], rel=0.1)


def test_wheels_carry_a_changing_speed():
    features = frames("corridor_wheels", 60, 300, 2)
    assert worst("corridor_wheels", track(features))[0] > 0.3
    assert worst("corridor_wheels", track(features, readings("corridor_wheels")))[0] < 0.1


def test_wheels_that_run_backward_are_reported_and_do_no_harm():
    backward = [
        WheelSample(r.stamp, se3.inverse(r.T_wheels_sensor)) for r in readings("corridor_wheels")
    ]
    estimates = track(frames("corridor_wheels", 60, 90, 2), backward)
    assert "Wheel odometry does not move" in estimates[-1].warnings[0]
    assert worst("corridor_wheels", estimates)[0] < 0.02


def test_the_gyro_carries_a_roll_before_a_wall():
    features = frames("roll", 0, 180, 3)
    assert worst("roll", track(features))[1] > 20
    assert (worst("roll", track(features, readings("roll"))) < [0.05, 2]).all()


def test_gravity_levels_a_tilted_start():
    estimates = track(frames("tilted", 0, 75, 2), readings("tilted"))
    true_pose = simulation("tilted").scene.pose(estimates[-1].stamp - EPOCH)
    assert np.degrees(np.linalg.norm(estimates[-1].T_map_sensor[2, :3] - true_pose[2, :3])) < 1
    assert not any(each.warnings for each in estimates)


@pytest.mark.parametrize(
    ("gyro", "accelerometer", "complaint"),
    [
        (np.degrees(np.eye(3)), np.eye(3), "rad/s"),
        (R_BODY_OPTICAL, R_BODY_OPTICAL, "axes"),
        (np.zeros((3, 3)), np.eye(3), "stands still"),
        (np.eye(3), np.eye(3) / 0.3048, "m/s²"),
    ],
)
def test_a_bad_imu_is_reported_and_left_out(gyro, accelerometer, complaint):
    bad = [
        ImuSample(r.stamp, gyro @ r.angular_velocity, accelerometer @ r.acceleration)
        for r in readings("tilted")
    ]
    estimates = track(frames("tilted", 0, 75, 2), bad)
    assert complaint in estimates[-1].warnings[0]
    unaided = track(frames("tilted", 0, 4, 2))[-1]
    assert_allclose(estimates[-1].verdict.T_map_odom, unaided.verdict.T_map_odom)
    assert (worst("tilted", estimates) < [0.02, 0.5]).all()


def test_a_stalled_imu_is_reported():
    estimates = track(frames("tilted", 0, 75, 2), readings("tilted")[:100])
    assert "stalled" in estimates[-1].warnings[0]
    assert (worst("tilted", estimates) < [0.02, 0.5]).all()


def test_people_do_not_drag_the_pose():
    for start in range(100, 150, 5):  # the last begin with one of them close up
        estimates = track(frames("people", start, 200))
        assert Tracking.LOST not in states(estimates), start
        assert worst("people", estimates)[0] < 0.03, start


def errors_among_people(starts):
    """For each start, the worst error of any frame and of the good ones, and the share of those."""
    for i in starts:
        estimates = track(frames("people", i, i + 40))
        good = [each for each in estimates if each.tracking is Tracking.GOOD]
        yield worst("people", estimates)[0], worst("people", good)[0], len(good) / 40


def test_a_person_who_fills_half_of_the_first_view_is_left_out():
    """People fill from a third to two thirds of these views."""
    starts = range(144, 206, 2)
    every, good, share = np.transpose([*errors_among_people(starts)])
    assert np.median(every) < 0.035 and every.max() < 0.1
    assert share.mean() > 0.5
    passed = dict(zip(starts, good < 0.03, strict=True))
    expect_misses(2, passed, "a person who stands still at first nudges a good pose")


def test_a_person_who_crosses_the_first_view_is_left_out():
    """The rest of the time that someone is in view, filling less than half of it."""
    starts = [*range(0, 80, 10), *range(110, 150, 10), *range(210, 330, 10)]
    assert max(every for every, *_ in errors_among_people(starts)) < 0.03


def test_twice_the_speed_is_tracked_as_well():
    walk = frames("handheld", 40, 220, 2)
    estimates = track([replace(f, stamp=(f.stamp + walk[0].stamp) / 2) for f in walk])
    assert error("handheld", estimates[0], estimates[-1], 218)[0] < 0.02


def located(features, stages=None):
    """Through the graph too, which joins a segment that began after a blackout."""
    odometry, back_end = stages or (Odometry(OdometryParams()), BackEnd(GraphParams()))
    return [back_end.step(each, odometry.step(each))[0] for each in features]


def test_after_a_blackout_tracking_resumes_in_the_same_frame():
    dark = blank(frames("handheld", 90, 120, 10))
    walk = frames("handheld", 40, 90, 2) + dark + frames("handheld", 120, 140, 2)
    estimates, pose = located(walk), simulation("handheld").scene.pose
    assert states(estimates[25:28]) == {Tracking.LOST}
    assert (estimates[-1].tracking, estimates[-1].segment) == (Tracking.GOOD, 0)
    moved = se3.inverse(estimates[24].T_map_sensor) @ estimates[-1].T_map_sensor
    assert se3.separation(moved, se3.inverse(pose(88 / 30)) @ pose(138 / 30))[0] < 0.02


def test_a_blackout_anywhere_at_a_real_desk_ends_in_the_right_pose_or_none_in_that_map():
    scans = islice(open_recording(real_data("tum_fr1_xyz")), 500)
    features = [extract(scan, FeatureParams()).features for scan in scans]
    stages, copies, unbroken = (Odometry(OdometryParams()), BackEnd(GraphParams())), {}, []
    for i, each in enumerate(features):
        if i in range(39, 440, 10):
            copies[i] = deepcopy(stages)
        unbroken += located([each], stages)

    passed = {}
    for start, stages in copies.items():
        resumed = blank(features[start : start + 30]) + features[start + 30 : start + 60]
        estimates = located(resumed, stages)
        has_rejoined = (estimates[-1].tracking, estimates[-1].segment) == (Tracking.GOOD, 0)
        passed[start] = has_rejoined and all(
            se3.separation(estimate.T_map_sensor, expected.T_map_sensor)[0] < 0.08
            for estimate, expected in zip(estimates, unbroken[start:], strict=False)
            if estimate.tracking is not Tracking.LOST and not estimate.segment
        )
    expect_misses(
        3, passed, "after a blackout, tracking resumes off course, or takes over 1 s to rejoin"
    )


def test_a_real_desk_is_tracked_at_five_frames_a_second():
    """Six pipelines take the frames in turn, so each has a different first one."""
    recording = open_recording(real_data("tum_fr1_xyz"))
    pipelines = [Pipeline(for_poses()) for _ in range(6)]
    estimates = [pipeline.step(scan) for pipeline, scan in zip(cycle(pipelines), recording)]
    assert states(estimates) == {Tracking.GOOD}
    errors = [ate(each.builder.frames().trajectory, recording.truth).rmse for each in pipelines]
    assert max(errors) < 0.02


def test_a_view_that_fits_the_one_before_is_followed_at_once():
    home, away = frames("handheld", 40, 60, 2), frames("warehouse", 500, 510, 2, at=60)
    assert [each.tracking for each in track(home + away)].count(Tracking.LOST) == 1
