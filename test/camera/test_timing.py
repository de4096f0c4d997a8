"""Stamps on the host's clock, and the IMU's two halves at one instant."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssl_slam.camera.clock import HostClock
from ssl_slam.sources.messages.imu import ImuUniter

NOW = 1.7e9


@pytest.mark.parametrize("drift", [-5e-5, 5e-5])
def test_a_hardware_clock_is_followed_through_drift_jitter_and_its_wrap(drift):
    elapsed = np.arange(0, 600, 1 / 30)
    hardware = (4000 + elapsed * (1 + drift)) % (2**32 / 1e6)
    arrival = NOW + elapsed + np.random.default_rng(0).uniform(0, 0.02, len(elapsed))
    clock = HostClock()

    stamps = np.array([clock.stamp(t, False, a) for t, a in zip(hardware, arrival, strict=True)])

    assert (np.diff(stamps) > 0).all()
    assert np.abs(stamps - NOW - elapsed).max() < 0.021
    assert np.percentile(np.abs(stamps - NOW - elapsed), 95) < 0.002


def test_global_time_is_kept_unless_it_is_wild():
    clock = HostClock()

    assert clock.stamp(NOW, True, NOW + 0.04) == NOW
    assert clock.stamp(NOW + 4295, True, NOW + 0.07) == pytest.approx(NOW + 0.07, abs=1e-5)


def test_a_small_step_back_costs_a_frame_but_a_host_clock_that_was_set_is_followed():
    clock = HostClock()
    clock.stamp(NOW, True, NOW)

    assert clock.stamp(NOW - 0.01, True, NOW + 0.03) is None
    assert clock.stamp(NOW - 60, True, NOW - 60) == NOW - 60


@pytest.mark.parametrize("late", ["gyro", "accel"])
def test_acceleration_is_interpolated_at_the_gyros_stamps(late):
    readings = [("accel", t, [2 * t, 0, 9.8]) for t in np.arange(11.0)]
    readings += [("gyro", t, [0, t, 0]) for t in np.arange(-0.75, 11)]
    readings.sort(key=lambda reading: reading[1] + 3 * (reading[0] == late))
    uniter = ImuUniter()

    samples = [sample for reading in readings for sample in uniter.add(*reading)]

    assert_allclose([sample.stamp for sample in samples], np.arange(0.25, 10))
    for sample in samples:
        assert_allclose(sample.acceleration, [2 * sample.stamp, 0, 9.8])
        assert_allclose(sample.angular_velocity, [0, sample.stamp, 0])
