"""The shape of a feature, in a scan or in a map: a point with a direction."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ssl_slam.core.se3 import Pose, apply


@dataclass(frozen=True)
class Patches:
    """Small pieces of lines or of planes."""

    points: np.ndarray  # (n, 3)
    directions: np.ndarray  # (n, 3) unit vectors: along each line, or normal to each plane
    sigmas: np.ndarray  # (n,) how far each may be from the true line or plane, in metres

    @classmethod
    def empty(cls) -> "Patches":
        """No patches."""
        return cls(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))

    @classmethod
    def joined(cls, parts: Iterable["Patches"]) -> "Patches":
        """Several sets as one."""
        columns = zip(
            *((p.points, p.directions, p.sigmas) for p in [cls.empty(), *parts]), strict=True
        )
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.points)

    def take(self, index: np.ndarray) -> "Patches":
        """The patches at some indices."""
        return Patches(
            self.points.take(index, 0), self.directions.take(index, 0), self.sigmas[index]
        )

    def transformed(self, T: Pose) -> "Patches":
        """The same patches in another frame."""
        return Patches(apply(T, self.points), self.directions @ T[:3, :3].T, self.sigmas)
