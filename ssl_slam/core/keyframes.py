"""When a frame is new enough to join a map."""

import math

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose


class KeyframeRule:
    """A frame is a keyframe after enough translation (m), rotation (deg) or time (s)."""

    def __init__(self, distance: float, angle: float, interval: float = math.inf) -> None:
        self._distance, self._angle, self._interval = distance, angle, interval
        self._stamp = 0.0
        self._pose: Pose | None = None

    def admit(self, stamp: float, pose: Pose) -> bool:
        """Whether this frame is a keyframe. If so, the next is measured from it."""
        if self._pose is not None and abs(stamp - self._stamp) < self._interval:
            distance, angle = se3.separation(self._pose, pose)
            if distance < self._distance and angle < self._angle:
                return False
        self._stamp, self._pose = stamp, pose
        return True
