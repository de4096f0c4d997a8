"""The IMU: its gyro measures each step's turn, and its accelerometer says which way is up."""

import math

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.motion.consistency import ConsistencyCheck
from ssl_slam.core.motion.kalman import GYRO_BIAS, SIZE, STEP, TURNING, TWIST, Belief, Measurement
from ssl_slam.core.motion.series import Series
from ssl_slam.core.readings import ImuSample

GRAVITY = 9.81
GYRO_NOISE = 1e-3  # rad in a second
TYPICAL_RATE = 0.4  # rad/s
SHAKE = 0.15  # m/s in a second: the motion that the accelerometer feels beside gravity
LEVELLING = 2.0  # seconds over which "up" is measured
PATIENCE = 0.5  # seconds for which the accelerometer may make no sense, as in a jolt


class Imu:
    """Silent until it has samples, and while they make no sense."""

    def __init__(self) -> None:
        self.series = Series(slack=0.05)
        self.consistency = ConsistencyCheck(least=math.radians(2))
        self.up: np.ndarray | None = None  # in odometry's own frame
        self.turn: np.ndarray | None = None  # the last step, as the gyro has it
        self._force: np.ndarray | None = None  # and the accelerometer's mean over it
        self._impulse, self._measured, self._odd_for = np.zeros(3), 0.0, 0.0
        self._odd = ""

    @property
    def fault(self) -> str | None:
        """What is wrong with the readings."""
        ratio = self.consistency.ratio
        if ratio is None:
            return self._odd if self._odd_for >= PATIENCE else None
        if ratio > 10:
            return "The gyro turns far faster than the scans. Give it in rad/s, not deg/s."
        if ratio < 0.2:
            return "The gyro stands still while the scans turn. Check its driver and its unit."
        return "The gyro does not turn as the scans do. Check the IMU's axes, TF and clock."

    def add(self, sample: ImuSample) -> None:
        """Take a sample."""
        if np.isfinite(sample.angular_velocity).all():
            self.series.add(sample.stamp, np.r_[sample.angular_velocity, sample.acceleration])

    def measurement(self, start: float, end: float) -> Measurement | None:
        """The turn over an interval: the step's own, plus the bias."""
        self.turn = self._force = None
        rows = self.series.around(start, end)
        if rows is None:
            return None
        times = start + (end - start) * (np.arange(16) + 0.5) / 16
        mean = np.array([np.interp(times, rows[:, 0], column).mean() for column in rows.T[1:]])
        dt = end - start
        self.turn, self._force = mean[:3] * dt, mean[3:] if np.isfinite(mean).all() else None
        if self.fault:
            return None
        matrix = np.zeros((3, STEP.stop))
        matrix[:, -3:], matrix[:, GYRO_BIAS] = np.eye(3), dt * np.eye(3)
        # A gyro that is stuck at zero must not seem the surest of all.
        size = math.hypot(*self.turn) + TYPICAL_RATE * dt * (not self.consistency.is_proven)
        sigma = GYRO_NOISE * math.sqrt(dt) + self.consistency.error_share * size
        return Measurement(matrix, self.turn, sigma, TURNING)

    def tilt_measurement(self, belief: Belief, dt: float) -> Measurement | None:
        """Gravity as felt over the last interval, against gravity as expected."""
        if self._force is None or self.up is None or self.fault or self._odd_for:
            return None
        expected = GRAVITY * self.up @ belief.T_map_sensor[:3, :3]
        matrix = np.zeros((3, SIZE))
        matrix[:, 3:6] = se3.hat(expected)
        return Measurement(matrix, self._force - expected, SHAKE / math.sqrt(dt), TURNING)

    def learn_up(self, before: Belief, after: Belief, dt: float) -> None:
        """Take a tracked step. Force, less the change of velocity that scans saw, is gravity."""
        if self._force is None:
            return
        R_before, R_after = before.T_map_sensor[:3, :3], after.T_map_sensor[:3, :3]
        force = (R_before + R_after) @ self._force / 2
        self._check(force, dt)
        if self.fault:
            self.up, self._impulse, self._measured = None, np.zeros(3), 0.0
        elif not self._odd_for and self._measured < LEVELLING:
            self._measured += dt
            if self._measured > 0.15:  # by when the filter has found the velocity
                gained = R_after @ after.state[TWIST][:3] - R_before @ before.state[TWIST][:3]
                self._impulse += force * dt - gained
            if self.up is None or self._measured >= LEVELLING:
                best = self._impulse if self._impulse.any() else force
                self.up = best / np.linalg.norm(best)

    def _check(self, force: np.ndarray, dt: float) -> None:
        size, odd = math.hypot(*force), ""
        if not 0.5 * GRAVITY < size < 1.5 * GRAVITY:
            odd = f"The accelerometer reads {size:.1f}. Give it in m/s², with gravity left in."
        elif self.up is not None and force @ self.up < size * math.cos(math.radians(25)):
            odd = "Gravity turns with the sensor. Check the accelerometer's axes."
        if self._odd_for < PATIENCE:  # past which the verdict stands
            self._odd, self._odd_for = odd, self._odd_for + dt if odd else 0.0
