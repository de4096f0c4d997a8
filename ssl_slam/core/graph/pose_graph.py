"""Keyframes, their poses and the edges between them."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from ssl_slam.core.geometry.keyframes import remoteness
from ssl_slam.core.graph.edges import NO_EDGES, is_measured
from ssl_slam.core.graph.solver import optimised
from ssl_slam.core.mapping.skeleton import Skeleton
from ssl_slam.core.places.keyframe import CONE, Keyframe, Placed
from ssl_slam.core.se3 import Pose

DISTANCE, ANGLE = 0.3, 15.0  # m and degrees between views
SAME_VIEWPOINT = 0.9  # of that spacing
# Noise adds up as squares. An error of calibration is the same at every step, so adds up as it is.
SIGMAS, MOST_DRIFT = 2.5, 0.03


class PoseGraph:
    """A `saved` map's keyframes come first, are stretch 0, and never move.

    Arrays are replaced and never changed, so another thread may keep them.
    """

    def __init__(self, saved: Skeleton | None = None) -> None:
        saved = saved or Skeleton(np.zeros((0, 4, 4)), [], NO_EDGES)
        self.keyframes = [Keyframe(each) for each in saved.features]
        self.fixed, self._fixed_edges = len(self.keyframes), saved.edges
        self.poses, self.edges = saved.poses, NO_EDGES
        self.cones = np.array([each.cone for each in self.keyframes], CONE)
        # Tracking is unbroken within a stretch. A map has the number of its first stretch.
        self.stretches = self.maps = np.zeros(self.fixed, int)

    def __len__(self) -> int:
        return len(self.keyframes)

    def __getitem__(self, index: int) -> Placed:
        return Placed(self.keyframes[index], self.poses[index])

    def append(self, keyframe: Keyframe, T_map_sensor: Pose, stretch: int, in_map: int) -> None:
        """Add a keyframe."""
        self.keyframes.append(keyframe)
        self.poses = np.concatenate([self.poses, T_map_sensor[None]])
        self.cones = np.append(self.cones, keyframe.cone)
        self.stretches, self.maps = np.append(self.stretches, stretch), np.append(self.maps, in_map)

    def pop(self) -> None:
        """Take out the last keyframe, with its edges."""
        self.keyframes.pop()
        self.poses, self.cones = self.poses[:-1], self.cones[:-1]
        self.stretches, self.maps = self.stretches[:-1], self.maps[:-1]
        self.edges = self.edges[: self.edges["newer"].searchsorted(len(self))]

    def connect(self, edges: np.ndarray) -> None:
        """Add edges. They stay in the order of their newer ends."""
        self.edges = np.concatenate([self.edges, edges])
        if (np.diff(self.edges["newer"]) < 0).any():
            self.edges = self.edges[self.edges["newer"].argsort(kind="stable")]

    def move(self, which: np.ndarray, T_new_old: Pose) -> None:
        """Move those in a mask rigidly."""
        self.poses = np.where(which[:, None, None], T_new_old @ self.poses, self.poses)

    def twin(self, index: int, among: np.ndarray) -> int | None:
        """The nearest of some keyframes that was taken from about the same viewpoint as one."""
        spacing = remoteness(self.poses[among], self.poses[index], DISTANCE, ANGLE)
        return int(among[spacing.argmin()]) if spacing.min(initial=1) < SAME_VIEWPOINT else None

    def doubts(self) -> np.ndarray:
        """How far off the last keyframe may be from each, by the surest paths between them."""
        length, variance = (
            dijkstra(self._matrix(self.edges, each), directed=False, indices=len(self) - 1)
            for each in ("length", "variance")
        )
        doubts = MOST_DRIFT * length + SIGMAS * np.sqrt(variance)
        doubts[: self.fixed] = doubts[: self.fixed].min(initial=np.inf)
        return doubts

    def find_maps(self) -> None:
        """Those that measurements tie together are one map."""
        ties = self.edges[is_measured(self.edges)]
        count, group = connected_components(self._matrix(ties, "newer"), directed=False)
        numbers = np.full(count, self.stretches.max())
        np.minimum.at(numbers, group, self.stretches)
        self.maps = numbers[group]

    def solve(self, since: int = 0) -> None:
        """Move the keyframes from an index on. The first of each map holds that map in place."""
        free = np.arange(max(since, self.fixed), len(self))
        free = np.setdiff1d(free, np.unique(self.maps, return_index=True)[1], assume_unique=True)
        recent = self.edges[self.edges["newer"].searchsorted(since) :]
        self.poses = optimised(self.poses, recent, free)

    def skeleton(self, number: int) -> Skeleton:
        """One map. Its keyframes keep their order, and a saved one gives way to a newer twin."""
        mine, edges = self.maps == number, np.concatenate([self._fixed_edges, self.edges])
        newer = self.fixed + mine[self.fixed :].nonzero()[0]
        for index in mine[: self.fixed].nonzero()[0]:
            mine[index] = self.twin(index, newer) is None
        edges, index = edges[mine[edges["older"]] & mine[edges["newer"]]], mine.cumsum() - 1
        edges["older"], edges["newer"] = index[edges["older"]], index[edges["newer"]]
        features = [self.keyframes[i].features for i in mine.nonzero()[0]]
        return Skeleton(self.poses[mine], features, edges[is_measured(edges)])

    def _matrix(self, edges: np.ndarray, weight: str) -> csr_matrix:
        """Built by rows, which keeps two edges between the same keyframes from being summed."""
        starts = edges["newer"].searchsorted(np.arange(len(self) + 1))
        return csr_matrix(
            (edges[weight].astype(float), edges["older"].copy(), starts), (len(self),) * 2
        )
