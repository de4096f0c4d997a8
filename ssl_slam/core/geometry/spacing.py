"""The keyframe rule: how far apart two poses must be to count as different viewpoints."""

import math
from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose

# Of the spacing. Under 1, so that a keyframe is no duplicate of the one just before it.
SAME_VIEWPOINT = 0.9


@dataclass(frozen=True)
class Spacing:
    """Two viewpoints differ if their translation or their rotation reaches this."""

    distance: float  # m
    angle: float  # degrees

    @property
    def halved(self) -> "Spacing":
        """For viewpoints that are twice as dense."""
        return Spacing(self.distance / 2, self.angle / 2)

    def separates(self, T_a: Pose | None, T_b: Pose) -> bool:
        """Whether two poses in one frame are different viewpoints. Every pose differs from None."""
        distance, angle = (math.inf, 0) if T_a is None else se3.separation(T_a, T_b)
        return distance >= self.distance or angle >= self.angle

    def gaps(self, poses: np.ndarray, pose: Pose) -> np.ndarray:
        """How far each of (n, 4, 4) poses is from one pose, in units of this spacing."""
        distances = np.linalg.norm(poses[:, :3, 3] - pose[:3, 3], axis=1)
        cosines = (np.einsum("nij,ij->n", poses[:, :3, :3], pose[:3, :3]) - 1) / 2
        angles = np.degrees(np.arccos(cosines.clip(-1, 1)))
        return np.maximum(distances / self.distance, angles / self.angle)

    def duplicates(self, poses: np.ndarray, pose: Pose) -> np.ndarray:
        """The indices of the poses that have the same viewpoint as one pose, in order."""
        return np.flatnonzero(self.gaps(poses, pose) < SAME_VIEWPOINT)

    def select(self, poses: np.ndarray) -> list[int]:
        """The indices of the poses that duplicate none selected before them."""
        chosen: list[int] = []
        for i, pose in enumerate(poses):
            if not len(self.duplicates(poses[chosen], pose)):
                chosen.append(i)
        return chosen
