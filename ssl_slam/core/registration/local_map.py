"""The sliding local map: the edges and planes of the last keyframes."""

import numpy as np

from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import group_sums, unit
from ssl_slam.core.geometry.view import View
from ssl_slam.core.geometry.voxels import pack, voxel_of
from ssl_slam.core.registration.target import Target
from ssl_slam.core.se3 import Pose

GHOST = 0.2  # m: what stands this far in front of a surface, seen at another time, has moved


def is_ground(normals: np.ndarray) -> np.ndarray:
    """Which planes face up. Those do not walk off, and only a glossy one is seen through."""
    return normals[:, 2] > 0.85


class PatchMap:
    """Patches averaged in voxels. A voxel leaves once no keyframe in the window has seen it."""

    def __init__(self, voxel: float, window: int, *, sided: bool) -> None:
        self._voxel, self._window = voxel, window
        self._sided = sided  # a plane has a front and a back; a line runs both ways
        self._keys = np.zeros(0, np.int64)
        self._sums = np.zeros((7, 0))  # weighted point, weighted direction, weight
        self._age = np.zeros(0, int)  # in keyframes
        self.patches = Patches.empty()

    def add(self, patches: Patches, T_map_sensor: Pose, view: View | None = None) -> None:
        """Merge one keyframe's patches in, slide the window on, and drop what it sees through."""
        gone = view.clearance(self.patches.points) > GHOST if view else np.False_
        gone = gone & ~(is_ground(self.patches.directions) & self._sided)
        stay = np.flatnonzero((self._age + 1 < self._window) & ~gone)
        self._merge(stay, *self._rows(patches, T_map_sensor))

        points, directions = self._sums[:3] / self._sums[6], unit(self._sums[3:6].T)
        self.patches = Patches(points.T, directions, 1 / np.sqrt(self._sums[6]))

    def _merge(self, stay: np.ndarray, keys: np.ndarray, rows: np.ndarray) -> None:
        """Keep the voxels at some indices, one keyframe older, and add each row to its key's."""
        # Asking for the index makes numpy use a stable sort, which is quick on sorted keys.
        self._keys, first = np.unique(np.concatenate([self._keys[stay], keys]), return_index=True)
        source = np.append(stay, -1).take(first, mode="clip")  # -1 for a new voxel
        self._sums = np.append(self._sums, np.zeros((7, 1)), axis=1).take(source, axis=1)
        self._age = np.append(self._age, 0).take(source) + 1

        seen, voxel = np.unique(self._keys.searchsorted(keys), return_inverse=True)
        self._sums[:, seen] += group_sums(voxel, rows, len(seen)).T
        self._age[seen] = 0

    def _rows(self, patches: Patches, T_map_sensor: Pose) -> tuple[np.ndarray, np.ndarray]:
        moved = patches.transformed(T_map_sensor)
        # The faces of a corner, or of a thin board, share a voxel but must not be averaged.
        axis = np.abs(moved.directions).argmax(axis=1)
        backward = moved.directions[np.arange(len(axis)), axis] < 0
        keys = 8 * pack(voxel_of(moved.points, self._voxel)) + 2 * axis + (backward & self._sided)
        sign = np.where(backward & (not self._sided), -1, 1)[:, None]
        rows = np.column_stack([moved.points, sign * moved.directions, np.ones(len(axis))])
        return keys, rows / patches.sigmas[:, None] ** 2


class LocalMap:
    """An edge map and a plane map over the last `window` keyframes."""

    def __init__(self, voxel: float, window: int) -> None:
        self.edges = PatchMap(voxel, window, sided=False)
        self.planes = PatchMap(2 * voxel, window, sided=True)
        self.target = Target.of(Features(0.0, self.edges.patches, self.planes.patches))

    def add(self, features: Features, T_map_sensor: Pose, view: View | None = None) -> None:
        """A keyframe joins, and the oldest leaves. So does all that its view sees through."""
        self.edges.add(features.edges, T_map_sensor, view)
        self.planes.add(features.planes, T_map_sensor, view)
        self.target = Target.of(Features(0.0, self.edges.patches, self.planes.patches))

    def ghost_share(self, features: Features, T_map_sensor: Pose) -> float:
        """Of the planes that a view should show, the share that it sees straight through."""
        clearance = View(features.points, T_map_sensor).clearance(self.planes.patches.points)
        return np.count_nonzero(clearance > GHOST) / (np.count_nonzero(clearance > -2 * GHOST) + 1)
