"""Unite the gyro and the accelerometer, which the L515 samples at different instants."""

from collections import deque

import numpy as np

from ssl_slam.core.readings import ImuSample

BACKLOG = 32  # samples that one half may run ahead of the other


class ImuUniter:
    """Gives each gyro sample the acceleration interpolated at its stamp."""

    def __init__(self) -> None:
        self._gyro: deque[list[float]] = deque(maxlen=BACKLOG)  # rows of stamp, x, y, z
        self._accel: deque[list[float]] = deque(maxlen=BACKLOG)

    def add(self, stream: str, stamp: float, xyz: list[float]) -> list[ImuSample]:
        """Take a "gyro" or "accel" reading, and return the samples that it completes."""
        rows = self._gyro if stream == "gyro" else self._accel
        if rows and stamp < rows[-1][0]:  # What waits on the old clock would block the new.
            rows.clear()
        rows.append([stamp, *xyz])
        samples = []
        while self._gyro and self._accel and self._gyro[0][0] <= self._accel[-1][0]:
            stamp, *rates = self._gyro.popleft()
            stamps, *axes = np.array(self._accel).T
            if stamp >= stamps[0]:
                acceleration = [np.interp(stamp, stamps, axis) for axis in axes]
                samples.append(ImuSample(stamp, np.array(rates), np.array(acceleration)))
        return samples
