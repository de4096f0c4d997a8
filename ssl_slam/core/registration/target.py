"""What a scan is aligned to: edges and planes, each with a KD-tree."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.se3 import Pose

LEAF_SIZE = 32
ROUGHLY = 1.0  # the KD-tree's eps: on a surface, a near neighbour serves as well as the nearest
SAME_DIRECTION = 0.75  # the cosine past which two patches cannot be the same thing


@dataclass(frozen=True)
class Pairs:
    """Patches of a scan, in its own frame, row by row with their partners in the map's."""

    scan: Patches
    map: Patches


class PatchTree:
    """Patches of one kind. A plane is `sided`, with a front and a back; a line runs both ways."""

    def __init__(self, patches: Patches, *, sided: bool) -> None:
        self.patches, self._sided = patches, sided
        self._tree = cKDTree(patches.points, LEAF_SIZE, balanced_tree=False, compact_nodes=False)

    def pair(self, patches: Patches, T_map_sensor: Pose, reach: float) -> Pairs:
        """Give each patch its nearest neighbour, if that is within reach and lies the same way."""
        found, partners = self.nearest(patches.transformed(T_map_sensor), reach)
        return Pairs(patches.take(found), partners)

    def nearest(self, moved: Patches, reach: float) -> tuple[np.ndarray, Patches]:
        """For patches in this frame: the indices of those that have a partner, and the partners."""
        if not len(self.patches):
            return np.zeros(0, int), self.patches
        distance, nearest = self._tree.query(moved.points, eps=ROUGHLY, distance_upper_bound=reach)
        cosine = dot(self.patches.directions.take(nearest, 0, mode="clip"), moved.directions)
        alike = (cosine if self._sided else np.abs(cosine)) > SAME_DIRECTION
        found = (alike & (distance < reach)).nonzero()[0]
        return found, self.patches.take(nearest[found])


@dataclass(frozen=True)
class Target:
    """Both kinds."""

    edges: PatchTree
    planes: PatchTree

    @classmethod
    def of(cls, features: Features) -> "Target":
        """In the features' own frame."""
        return cls(PatchTree(features.edges, sided=False), PatchTree(features.planes, sided=True))
