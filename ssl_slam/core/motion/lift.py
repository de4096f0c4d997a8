"""A ride in a lift, where all that the scans see moves with the sensor."""

import math

import numpy as np

from ssl_slam.core.motion.gate import PATIENCE

SLOWEST = 0.25  # m/s of a lift
CABIN = 1.5  # m: a sensor that travels farther among what it sees is in no lift


class Lift:
    """Integrates what the accelerometer feels and the scans do not, along gravity.

    A fault can look like the start of a ride. So the height counts only once braking has brought
    the speed back to zero. What is left of that speed shows the bias: a zero-velocity update.
    """

    def __init__(self) -> None:
        self._unwatched_for = 0.0
        self.reset()

    def reset(self, pause: float = 0.0) -> None:
        """Give up any ride, and look for none for so many seconds."""
        self._pause = pause
        self._start: np.ndarray | None = None  # the position in the cabin, during a ride
        self._velocity, self._acceleration = np.zeros(3), 0.0
        self._height = self._top_speed = self._seconds = self._gathering = self._braking = 0.0

    @property
    def is_under_way(self) -> bool:
        """Whether the surroundings seem to be rising or sinking."""
        return self._start is not None

    @property
    def speed(self) -> float:
        """That of the surroundings, in any direction."""
        return math.hypot(*self._velocity)

    def wait(self, dt: float) -> None:
        """Let a step's time pass. A ride that the IMU has missed a part of has no known height."""
        if self._unwatched_for > PATIENCE:
            self.reset()
        self._unwatched_for += dt

    def watch(
        self, felt: np.ndarray, seen: np.ndarray, up: np.ndarray, position: np.ndarray, dt: float
    ) -> float:
        """Take a step's gain of velocity in `odom`, by both accounts. On arrival, give the rise."""
        self._unwatched_for = 0.0
        if self._start is None and (self._pause > 0 or math.hypot(*felt) > 3 * dt):
            self.reset(self._pause - dt if self._pause > 0 else 1.0)  # No lift starts with a jolt.
            return 0.0
        gain = felt - seen
        kept = 1.0 if self.is_under_way else math.exp(-dt / 2)  # Until a ride, drift leaks away.
        self._height = kept * self._height + (self._velocity + gain / 2) @ up * dt
        self._velocity = kept * self._velocity + gain
        self._acceleration += min(4 * dt, 1) * (gain @ up / dt - self._acceleration)
        speed = self._velocity @ up
        if self._start is None:
            if abs(speed) > max(SLOWEST, 0.9 * self.speed):
                self._start = position
            return 0.0

        self._seconds, self._top_speed = self._seconds + dt, max(self._top_speed, abs(speed))
        is_steady = abs(self._acceleration) < SLOWEST / 2
        self._gathering += dt * (not is_steady and self._acceleration * speed > 0)
        self._braking += dt * (not is_steady and self._acceleration * speed < 0)
        if is_steady and self._braking and abs(speed) < self._top_speed / 4:
            rise = float(self._height - speed * self._seconds / 2)
            self.reset()
            return rise if abs(rise) > CABIN / 2 else 0.0  # Less is no storey.
        if self._gathering > 6 or self._seconds > 60 or math.dist(position, self._start) > CABIN:
            self.reset(pause=20.0)  # It was a fault, and the filter needs time to learn that.
        return 0.0
