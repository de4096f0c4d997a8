"""What features are registered to: edges and planes, each in a KD-tree."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.se3 import Pose

COMPATIBLE = 0.75  # the least cosine between the directions of two patches of one thing


class PatchTree:
    """Patches of one kind. A plane is `sided`, with a front and a back; a line runs both ways."""

    def __init__(self, patches: Patches, *, sided: bool) -> None:
        self.patches, self._sided = patches, sided
        self._tree = cKDTree(patches.points, balanced_tree=False, compact_nodes=False)
        # A neighbour is fetched as one row. The last row, of zeros, is for queries that have none.
        self._rows = np.zeros((len(patches) + 1, 7))
        self._rows[:-1] = np.column_stack([patches.points, patches.directions, patches.sigmas])

    def pair(
        self, patches: Patches, T_target_sensor: Pose, radius: float
    ) -> tuple[Patches, Patches]:
        """Correspondences, row by row: patches in the sensor's frame, and their neighbours here."""
        found, neighbours = self.nearest(patches.transformed(T_target_sensor), radius)
        return patches.take(found), neighbours

    def has_near(self, queries: Patches, radius: float) -> np.ndarray:
        """A mask of the queries that have a patch within a radius, whatever its direction."""
        return np.isfinite(self._tree.query(queries.points, distance_upper_bound=radius)[0])

    def nearest(self, queries: Patches, radius: float) -> tuple[np.ndarray, Patches]:
        """The indices of the queries whose nearest patch is compatible, and those patches."""
        if not len(self.patches):
            return np.zeros(0, int), self.patches
        # On a surface, a neighbour at up to twice the least distance serves as well.
        _, nearest = self._tree.query(queries.points, eps=1, distance_upper_bound=radius)
        columns = self._rows.take(nearest, 0).T.copy()
        cosine = dot(columns[3:6].T, queries.directions)
        found = ((cosine if self._sided else np.abs(cosine)) > COMPATIBLE).nonzero()[0]
        columns = columns.take(found, 1)
        return found, Patches(columns[:3].T, columns[3:6].T, columns[6])


class Target(NamedTuple):
    """A tree of edges and a tree of planes, in one frame."""

    edges: PatchTree
    planes: PatchTree

    @classmethod
    def of(cls, edges: Patches, planes: Patches) -> "Target":
        """Build both trees."""
        return cls(PatchTree(edges, sided=False), PatchTree(planes, sided=True))
