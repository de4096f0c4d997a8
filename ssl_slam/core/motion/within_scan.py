"""The motion within one scan, from the IMU. A hand's is far from constant for that long."""

import numpy as np

from ssl_slam.core.geometry.vectors import cross
from ssl_slam.core.motion.series import Series
from ssl_slam.core.motion.state import (
    ACCEL_BIAS,
    GRAVITY,
    GYRO_BIAS,
    IMU_CLOCK,
    VELOCITY,
    State,
)
from ssl_slam.core.scan_motion import ScanMotion


def scan_motion(
    imu: Series, state: State, span: tuple[float, float], has_force: bool
) -> ScanMotion | None:
    """Over a span of seconds from a state's stamp, if the samples cover that.

    The rotation vector follows Bortz (1971), dφ/dt = ω + φ × ω / 2. The position is v t + a t² / 2,
    with the mean acceleration if the accelerometer `has_force` to be believed.
    """
    now = state.stamp + state.mean[IMU_CLOCK]
    if (rows := imu.around(now + span[0], now + span[1], forgets=False)) is None:
        return None
    times = np.linspace(span[0] - 0.02, span[1] + 0.02, 29)  # A cloud outlasts its features.
    samples = np.array([np.interp(times, rows[:, 0] - now, each) for each in rows.T[1:]]).T
    rates = samples[:, :3] - state.mean[GYRO_BIAS]
    turns = _integral(times, rates + cross(_integral(times, rates), rates) / 2)
    places = np.outer(times, state.mean[VELOCITY])
    if has_force and np.isfinite(forces := samples[:, 3:] - state.mean[ACCEL_BIAS]).all():
        gravity = state.mean[GRAVITY] @ state.T_odom_sensor[:3, :3]
        places += np.outer(times**2 / 2, (forces + cross(turns, forces)).mean(axis=0) + gravity)
    return ScanMotion(times, np.hstack([places - cross(turns, places) / 2, turns]))


def _integral(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of (k, 3) values, from time zero to each of some evenly spaced times."""
    sums = (values.cumsum(axis=0) - values / 2) * (times[1] - times[0])
    return sums - [np.interp(0, times, each) for each in sums.T]
