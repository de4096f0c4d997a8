"""Gravity: the filter's first guess at it, "up" for the map, and the watch for a lift along it."""

import math

import numpy as np

from ssl_slam.core.motion.gate import PATIENCE
from ssl_slam.core.motion.imu import G
from ssl_slam.core.motion.lift import SLOWEST, Lift
from ssl_slam.core.motion.state import ACCEL_BIAS, GRAVITY, VELOCITY, State

SETTLING = 2.0  # s after which the sensor's own acceleration can be told from gravity


class Gravity:
    """A `force` is the accelerometer's mean over a step, in the axes at that step's start."""

    def __init__(self) -> None:
        self.up: np.ndarray | None = None  # in `odom`: as first felt, and then once it has settled
        self.lift, self._size = Lift(), G  # m/s² of late
        self._used_for = self._failing_for = 0.0  # s, of the accelerometer

    @property
    def is_settled(self) -> bool:
        """Whether the accelerometer has been in use for long enough."""
        return self._used_for >= SETTLING

    @property
    def is_felt(self) -> bool:
        """Whether the accelerometer has lately read about g."""
        return G / 2 < self._size < 1.5 * G

    def guessed(self, state: State, force: np.ndarray, dt: float, is_believed: bool) -> State:
        """With gravity taken from a force: at first, and anew while the accelerometer fails."""
        size = math.hypot(*force)
        self._size += min(dt / PATIENCE, 1) * (size - self._size)
        is_failing = not self.lift.is_under_way and (not is_believed or self.lift.speed > SLOWEST)
        self._failing_for = max(self._failing_for + (dt if is_failing else -dt / 8), 0)
        if G / 2 < size < 1.5 * G and (self._failing_for > 1 or not state.mean[GRAVITY].any()):
            self._failing_for, gravity = 0.0, -G / size * state.T_odom_sensor[:3, :3] @ force
            state = state.forgetting(GRAVITY).with_mean(GRAVITY, gravity)
            return state.forgetting(ACCEL_BIAS).with_mean(ACCEL_BIAS, 0)
        return state

    def settle(self, state: State, dt: float) -> None:
        """Take a state that the accelerometer has had a part in."""
        self._used_for += dt
        if self.up is None or self.is_settled:
            self.up = up_of(state)

    def unsettle(self) -> None:
        """Take "up" back, since the IMU that gave it is faulty."""
        self.up, self._used_for = None, 0.0

    def rise(self, before: State, after: State, force: np.ndarray) -> np.ndarray:
        """Watch a step. If it ends a ride in a lift, give the way that this came, in `odom`."""
        R_before, R_after = before.T_odom_sensor[:3, :3], after.T_odom_sensor[:3, :3]
        up, dt = up_of(after), after.stamp - before.stamp
        felt = (R_before @ (force - after.mean[ACCEL_BIAS]) + after.mean[GRAVITY]) * dt
        seen = R_after @ after.mean[VELOCITY] - R_before @ before.mean[VELOCITY]
        return up * self.lift.watch(felt, seen, up, after.T_odom_sensor[:3, 3], dt)


def up_of(state: State) -> np.ndarray:
    """The unit vector against gravity, in `odom`."""
    return -state.mean[GRAVITY] / np.linalg.norm(state.mean[GRAVITY])
