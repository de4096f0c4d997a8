"""When a frame is new enough to join a map, and which keyframes are worth keeping."""

import math
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose

Content = TypeVar("Content")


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


class KeyframeStore(Generic[Content]):
    """Keyframes with their poses, one for each viewpoint, so it grows with space and not time."""

    def __init__(self, distance: float, angle: float) -> None:
        self.poses = np.zeros((0, 4, 4))
        self.contents: list[Content] = []
        self._distance, self._angle = distance, math.radians(angle)

    def __len__(self) -> int:
        return len(self.contents)

    def __iter__(self) -> Iterator[tuple[Pose, Content]]:
        return zip(self.poses, self.contents, strict=True)

    def offer(self, pose: Pose, content: Content) -> None:
        """Keep a keyframe, unless one is already kept from about there."""
        if self.is_new(pose):
            self.poses = np.concatenate([self.poses, pose[None]])
            self.contents.append(content)

    def is_new(self, pose: Pose) -> bool:
        """Whether no keyframe is kept from about there."""
        return bool(self.remoteness(pose).min(initial=1) >= 1)

    def remoteness(self, pose: Pose) -> np.ndarray:
        """How far each viewpoint is from a pose, in units of the spacing between them."""
        distance = np.linalg.norm(self.poses[:, :3, 3] - pose[:3, 3], axis=1)
        cosine = (np.einsum("nij,ij->n", self.poses[:, :3, :3], pose[:3, :3]) - 1) / 2
        return np.maximum(distance / self._distance, np.arccos(cosine.clip(-1, 1)) / self._angle)
