"""What a scan is aligned to: edges and planes, each with a KD-tree."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.se3 import Pose

LEAF_SIZE = 16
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
        # A partner is fetched as one row. The last is for those that have none.
        self._rows = np.zeros((len(patches) + 1, 7))
        self._rows[:-1] = np.column_stack([patches.points, patches.directions, patches.sigmas])

    def pair(self, patches: Patches, T_map_sensor: Pose, reach: float) -> Pairs:
        """Give each patch its nearest neighbour, if that is within reach and lies the same way."""
        found, partners = self.nearest(patches.transformed(T_map_sensor), reach)
        return Pairs(patches.take(found), partners)

    def nearest(self, moved: Patches, reach: float) -> tuple[np.ndarray, Patches]:
        """For patches in this frame: the indices of those that have a partner, and the partners."""
        if not len(self.patches):
            return np.zeros(0, int), self.patches
        _, nearest = self._tree.query(moved.points, eps=ROUGHLY, distance_upper_bound=reach)
        columns = self._rows.take(nearest, 0).T.copy()
        cosine = dot(columns[3:6].T, moved.directions)
        found = ((cosine if self._sided else np.abs(cosine)) > SAME_DIRECTION).nonzero()[0]
        columns = columns.take(found, 1)
        return found, Patches(columns[:3].T, columns[3:6].T, columns[6])


@dataclass(frozen=True)
class Target:
    """Both kinds."""

    edges: PatchTree
    planes: PatchTree

    @classmethod
    def of(cls, features: Features) -> "Target":
        """In the features' own frame."""
        return cls(PatchTree(features.edges, sided=False), PatchTree(features.planes, sided=True))
