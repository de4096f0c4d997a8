"""Whether an accelerometer reads in m/s², or in g as a Livox's does."""

import math

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.motion.gravity import SETTLING
from ssl_slam.core.motion.imu import G


class AccelerometerUnit:
    """In axes that do not turn, the mean reading is gravity plus Δv / t, so it tends to one g.

    With gravity removed it tends to zero instead, however hard the sensor is shaken. The unit is
    judged by the mean so far, and is fixed once that has had time to settle.
    """

    def __init__(self) -> None:
        self._sum, self._count = np.zeros(3), 0  # of the readings, in the latest one's axes
        self._stamp, self._seconds, self._scale = math.inf, 0.0, 1.0

    def converted(self, rows: list[list[float]]) -> list[list[float]]:
        """Rows of a stamp, rates and an acceleration, with that in m/s². NaN while in doubt."""
        if self._seconds >= SETTLING and self._scale == 1:
            return rows
        return [self._converted(row) for row in rows]

    def _converted(self, row: list[float]) -> list[float]:
        if self._seconds < SETTLING and 0 < math.hypot(*row[4:]) < math.inf:
            self._judge(row[0], np.array(row[1:4]), np.array(row[4:]))
        return row[:4] + [self._scale * each for each in row[4:]]

    def _judge(self, stamp: float, rates: np.ndarray, reading: np.ndarray) -> None:
        dt = min(max(stamp - self._stamp, 0.0), 0.1)  # A gap, or a new clock, is no evidence.
        self._sum = self._sum @ se3.exp(np.r_[0, 0, 0, rates * dt])[:3, :3] + reading
        self._stamp, self._seconds, self._count = stamp, self._seconds + dt, self._count + 1
        size = math.hypot(*self._sum) / self._count
        if abs(size - 1) < 0.1:
            self._scale = G
        else:
            self._scale = math.nan if 1 / 2 < size < 2 and self._seconds < SETTLING else 1.0
