"""When a frame is new enough to join a map, and which keyframes are worth keeping."""

import math

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose


class KeyframeRule:
    """A frame is a keyframe after enough translation (m), rotation (deg) or time (s)."""

    def __init__(self, distance: float, angle: float, interval: float = math.inf) -> None:
        self._distance, self._angle, self._interval = distance, angle, interval
        self._stamp = 0.0
        self._pose: Pose | None = None

    def is_due(self, stamp: float, pose: Pose) -> bool:
        """Whether this frame would be a keyframe."""
        if self._pose is None or abs(stamp - self._stamp) >= self._interval:
            return True
        distance, angle = se3.separation(self._pose, pose)
        return distance >= self._distance or angle >= self._angle

    def admit(self, stamp: float, pose: Pose) -> bool:
        """Whether this frame is a keyframe. If so, the next is measured from it."""
        if is_due := self.is_due(stamp, pose):
            self.mark(stamp, pose)
        return is_due

    def mark(self, stamp: float, pose: Pose) -> None:
        """Measure the next keyframe from this frame."""
        self._stamp, self._pose = stamp, pose


def remoteness(poses: np.ndarray, pose: Pose, distance: float, angle: float) -> np.ndarray:
    """How far each of (n, 4, 4) poses is from one, in units of so many metres or degrees."""
    distances = np.linalg.norm(poses[:, :3, 3] - pose[:3, 3], axis=1)
    cosines = (np.einsum("nij,ij->n", poses[:, :3, :3], pose[:3, :3]) - 1) / 2
    return np.maximum(distances / distance, np.degrees(np.arccos(cosines.clip(-1, 1))) / angle)


def spread(poses: np.ndarray, distance: float, angle: float) -> list[int]:
    """The indices of those that are so far from all that were chosen before them."""
    chosen: list[int] = []
    for i, pose in enumerate(poses):
        if remoteness(poses[chosen], pose, distance, angle).min(initial=1) >= 1:
            chosen.append(i)
    return chosen
