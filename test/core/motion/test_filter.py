"""The filter on known motions, with the simulated IMU and wheels, and poses in place of scans."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from staging import held

from ssl_slam.core import se3
from ssl_slam.core.motion.aids import Aid
from ssl_slam.core.motion.filter import Filter
from ssl_slam.core.motion.state import ACCEL_BIAS, GRAVITY, GYRO_BIAS, LEVER_ARM, State
from ssl_slam.core.readings import ImuSample, WheelSample
from ssl_slam.core.registration.observability import Subspace
from ssl_slam.sim import imu

ALL = Subspace.spanned_by(np.eye(6))


def waved(t):
    turn = 0.8 * np.sin(1.3 * t), 0.6 * np.sin(1.7 * t), 0.6 * np.sin(2.1 * t)
    return held(np.sin(0.7 * t), 0.5 * np.cos(0.9 * t), 0.05 * np.sin(5 * t), *turn)


def driven(t):
    return held(0.5 * t + 0.2 * np.sin(t), 0, 0)


@cache
def ridden(rise):
    """A lift that gathers speed for 1 s, holds it for 4 s, and stops in 1 s."""

    def pose(t):
        ramps = np.clip(t - np.array([3, 4, 8, 9]), 0, None) ** 2 / 2
        return held(0, 0, rise / 5 * ramps @ [1, -1, -1, 1])

    return pose


@cache
def samples(motion, seconds, seed=0):
    times = np.arange(-0.1, seconds + 0.1, 0.005)
    return list(imu.measure(motion, times, 0.0, np.random.default_rng(seed)))


def wheels(motion, seconds):
    return [WheelSample(t, motion(t)) for t in np.arange(-0.1, seconds + 0.1, 0.02)]


def run(seen, readings, seconds, is_blind=lambda t: False):
    """Yields each time with the filter, its prediction and its state. Scans show `seen(t)`."""
    kalman, state = Filter(), State.at(0.0, seen(0))
    for reading in readings:
        kalman.aids.add(reading)
    for t in np.arange(1, 15 * seconds) / 15:
        prediction = kalman.predict(state, t, 0.003, after_gap=False)
        twist = se3.log(se3.inverse(prediction.state.T_odom_sensor) @ seen(t))
        fit = SimpleNamespace(twist=twist, information=1e7 * np.eye(6), observable=ALL)
        fit.is_degenerate, fit.plane_points = False, np.eye(3)[:1]
        state = kalman.coast(prediction) if is_blind(t) else kalman.correct(prediction, fit)
        yield t, kalman, prediction, state


def worst(motion, steps):
    return np.max([se3.separation(s.T_odom_sensor, motion(t)) for t, *_, s in steps], axis=0)


def test_gravity_the_biases_and_the_lever_arm_are_found(monkeypatch):
    monkeypatch.setattr(imu, "GYRO_BIAS", 0.0)
    monkeypatch.setattr(imu, "ACCEL_BIAS", 0.0)
    lever, gyro, accel = np.array([[0.1, -0.2, 0.05], [0.01, -0.02, 0.005], [0.1, 0.05, -0.15]])
    readings = [
        ImuSample(r.stamp, r.angular_velocity + gyro, r.acceleration + accel)
        for r in samples(lambda t: waved(t) @ se3.pose(np.eye(3), lever), 12)
    ]
    *_, (_, kalman, _, state) = run(waved, readings, 12)

    assert not kalman.aids.warnings
    assert_allclose(state.mean[GRAVITY], [0, 0, -9.81], atol=0.04)
    assert_allclose(state.mean[GYRO_BIAS], gyro, atol=1e-3)
    assert_allclose(state.mean[ACCEL_BIAS], accel, atol=0.03)
    assert_allclose(state.mean[LEVER_ARM], lever, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_imu_carries_the_pose_through_a_blackout(seed):
    steps = run(waved, samples(waved, 6, seed), 6, lambda t: 4 < t < 5.5)
    assert (worst(waved, steps) < [0.1, 1]).all()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda r: np.zeros(3),
        lambda r: np.full(3, np.nan),
        lambda r: r.acceleration / 9.81,
        lambda r: r.acceleration + 10 * np.sin(r.stamp * np.array([300, 400, 500])),
    ],
)
def test_an_accelerometer_that_fails_leaves_the_gyro_in_use_and_comes_back(spoil):
    readings = [
        replace(r, acceleration=spoil(r)) if 2 < r.stamp < 4 else r for r in samples(waved, 7)
    ]
    steps = list(run(waved, readings, 7, lambda t: 3 < t < 4))

    assert all(Aid.GYRO in prediction.used for _, _, prediction, _ in steps)
    assert worst(waved, steps)[1] < 1
    assert Aid.ACCELEROMETER in steps[-1][2].used


@pytest.mark.parametrize("has_imu", [False, True])
def test_wheels_that_slip_are_caught_and_come_back(has_imu):
    slipping = wheels(lambda t: held(np.clip(t - 2, 0, 1) / 3, 0, 0, pitch=0) @ driven(t), 6)
    said, steps = set(), []
    for step in run(driven, slipping + samples(driven, 6) * has_imu, 6):
        said |= set(step[1].aids.warnings)
        steps.append(step)

    assert [each[:14] for each in said] == ["Wheel odometry"]
    assert worst(driven, steps)[0] < 0.03
    assert Aid.WHEELS in steps[-1][2].used


def test_wheels_and_an_imu_that_agree_outvote_the_scans():
    def dragged(t):
        return held(0, 0.2 * max(t - 2, 0) ** 2, 0, pitch=0) @ driven(t)

    steps = list(run(dragged, wheels(driven, 4) + samples(driven, 4), 4))
    assert worst(driven, steps)[0] < 0.05
    assert steps[-1][1].is_disputed
    assert [each[:14] for each in steps[-1][1].aids.warnings] == ["The scans move"]


@pytest.mark.parametrize("rise", [3.2, -6.0])
def test_a_ride_in_a_lift_is_measured_when_it_ends(rise):
    steps = run(ridden(0), samples(ridden(rise), 11), 11)
    t, at_odds, rises = np.array([(t, k.aids.are_at_odds, k.aids.rise[2]) for t, k, *_ in steps]).T

    assert at_odds[(t > 3.7) & (t < 9)].all() and not at_odds[(t < 3) | (t > 10)].any()
    assert rises.sum() == pytest.approx(rise, abs=0.3)


@pytest.mark.parametrize(("jump", "knock"), [(2.0, 0), (0.3, 0), (-0.02, 40.0)])
def test_a_knock_or_a_bias_that_jumps_is_no_ride_and_is_got_over(jump, knock):
    def error(t):
        return np.array([0, 0, jump * (t > 3) + knock * (3 < t < 3.012)])

    still = samples(ridden(0), 18)
    readings = [replace(r, acceleration=r.acceleration + error(r.stamp)) for r in still]
    for t, kalman, prediction, _ in run(ridden(0), readings, 18):
        assert not kalman.aids.rise.any()
        assert t < 17 or (Aid.ACCELEROMETER in prediction.used and not kalman.aids.are_at_odds)


def test_a_ride_is_measured_through_the_dark_and_given_up_without_an_imu():
    readings = samples(ridden(3.0), 11)
    steps = run(ridden(0), readings, 11, lambda t: 8.2 < t < 8.8)
    assert sum(kalman.aids.rise[2] for _, kalman, *_ in steps) == pytest.approx(3.0, abs=0.3)
    *_, (_, kalman, _, _) = run(ridden(0), readings[:1000], 7)
    assert not kalman.aids.are_at_odds


def test_a_body_that_rocks_on_its_wheels_is_no_fault():
    def rocking(t):
        return driven(t) @ held(0, 0, 0, pitch=0.025 * np.sin(9 * t)) @ held(0, 0, 1, pitch=0)

    level = wheels(lambda t: driven(t) @ held(0, 0, 1, pitch=0), 5)
    steps = run(rocking, level + samples(rocking, 5), 5)
    assert not any(kalman.is_disputed for _, kalman, *_ in steps)
