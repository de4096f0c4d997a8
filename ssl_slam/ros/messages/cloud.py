"""A `cloud` message as mapping takes it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssl_slam.core.geometry.deskew import deskew
from ssl_slam.core.scan import Cloud
from ssl_slam.core.scan_motion import Motion
from ssl_slam.ros.messages.scans import read_cloud
from ssl_slam.sources.messages.arrays import cloud_from_message

CLOUD_PERIOD = 0.09  # seconds between the clouds that mapping needs, at the least


@dataclass(frozen=True)
class UnreadCloud:
    """It is read, and deskewed by the sensor's motion, only if it turns out to be a keyframe."""

    data: bytes
    motion: Motion

    @property
    def cloud(self) -> np.ndarray:
        """(n, 3), in the sensor's frame."""
        points, times = self._scan.points.reshape(-1, 3), self._scan.times
        if times is None:
            return points
        return deskew(points, times.ravel(), self.motion).astype(np.float32)

    def paint(self) -> np.ndarray | None:
        """Its colours, if it has any."""
        return None if self._scan.colors is None else self._scan.colors.reshape(-1, 3)

    @cached_property
    def _scan(self) -> Cloud:
        return cloud_from_message(read_cloud(self.data))
