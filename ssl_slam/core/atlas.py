"""All that one map holds, and the search for a place in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.keyframes import KeyframeStore
from ssl_slam.core.local_map import LocalMap
from ssl_slam.core.observability import displacement
from ssl_slam.core.patches import Patches
from ssl_slam.core.registration import Alignment, align
from ssl_slam.core.se3 import Pose
from ssl_slam.core.voting import Ballot, coarse

VOXEL = 0.05  # m
CANDIDATES = 12
QUERY_SIZE = 1200  # planes, when several views are joined
ROUGH = np.diag(np.repeat([0.15, 0.05], 3) ** 2)  # the covariance of a voted pose
LEAST_OVERLAP = 0.3
UNSEEN = 0.15  # what a feature in unmapped space costs, beside one in empty space
MOST_MISFIT, MOST_MISFIT_AT_HINT = 0.15, 0.35
SAME_PLACE = 0.3  # m
LOG = []

Glimpse = tuple[Features, Pose]  # an earlier view, and its pose as seen from the present one


@dataclass(frozen=True)
class Whereabouts:
    """A pose, and by how much it may be off: how far that would move a feature, in metres."""

    T_map_sensor: Pose
    doubt: float

    def allows(self, T_map_sensor: Pose) -> bool:
        """Whether a pose is that close."""
        return displacement(se3.log(se3.inverse(self.T_map_sensor) @ T_map_sensor)) < self.doubt


class Atlas:
    """Keeping a keyframe costs nothing. They are merged only when a search needs them.

    `is_empty` tells which points are in space known to be empty. Without it, any feature that the
    map lacks counts against a place in full.
    """

    def __init__(self, is_empty: Callable[[np.ndarray], np.ndarray] | None = None) -> None:
        self.keyframes: KeyframeStore[Features] = KeyframeStore(distance=0.25, angle=15.0)
        self._is_empty = is_empty
        self._merged, self._merged_count = LocalMap(VOXEL, window=2**62), 0
        self._ballot = Ballot(Patches.empty())

    def merged(self) -> LocalMap:
        """All keyframes as one map."""
        if new := [each.transformed(T) for T, each in list(self.keyframes)[self._merged_count :]]:
            self._merged.edges.add(Patches.joined(each.edges for each in new), np.eye(4))
            self._merged.planes.add(Patches.joined(each.planes for each in new), np.eye(4))
            self._merged_count = len(self.keyframes)
            self._ballot = Ballot(self._merged.planes.patches)
        return self._merged

    def find(
        self, features: Features, hint: Whereabouts, earlier: Sequence[Glimpse] = ()
    ) -> Pose | None:
        """The pose of a view, if it fits well and fits nowhere else. The hint settles a tie."""
        views, world = [(features, np.eye(4)), *earlier], self.merged()
        query = _joined(views) if earlier else features
        guesses = self._ballot.poses(query.planes, hint.T_map_sensor[:3, :3], CANDIDATES)
        fits = [align(query, world, T, ROUGH) for T in [hint.T_map_sensor, *guesses]]
        ranked = sorted(((self._misfit(query, views, f), f) for f in fits), key=lambda x: x[0])
        LOG.append(ranked)

        # A look-alike fits nearly as well as the true place, and now and then better.
        rivals = [each for each in ranked if each[0] < 2 * ranked[0][0] + 0.04]
        hinted = [each for each in rivals if hint.allows(each[1].T_map_sensor)]
        (misfit, best), *others = hinted or rivals
        if best.is_weak or misfit > (MOST_MISFIT_AT_HINT if hinted else MOST_MISFIT):
            return None
        same_place = Whereabouts(best.T_map_sensor, SAME_PLACE)
        certain = all(same_place.allows(fit.T_map_sensor) for _, fit in others)
        return best.T_map_sensor if certain else None

    def lend(self, local_map: LocalMap, T_map_sensor: Pose, count: int = 12) -> None:
        """Add the keyframes nearest to a pose to a local map."""
        for i in np.argsort(self.keyframes.remoteness(T_map_sensor))[:count][::-1]:
            local_map.add(self.keyframes.contents[i], self.keyframes.poses[i])

    def _misfit(self, query: Features, views: Sequence[Glimpse], fit: Alignment) -> float:
        """What the views have and the map lacks, and what the map has and the views see through."""
        if fit.inliers < LEAST_OVERLAP:
            return 1.0
        lacking = 1 - fit.inliers
        if self._is_empty:
            planes = query.planes.transformed(fit.T_map_sensor)
            # Clear of any surface, and not just beside one.
            around = (planes.points + step * planes.directions for step in (-0.06, 0, 0.06))
            intruders = np.all([self._is_empty(each) for each in around], axis=0).mean()
            lacking = UNSEEN * lacking + intruders / fit.inliers
        some = views[:: len(views) // 3 + 1]
        ghosts = [self._merged.ghost_share(each, fit.T_map_sensor @ T) for each, T in some]
        return float(lacking + np.mean(ghosts))


def _joined(views: Sequence[Glimpse]) -> Features:
    planes = coarse(Patches.joined(each.planes.transformed(T) for each, T in views), 0.08)
    some = np.random.default_rng(0).permutation(len(planes))[:QUERY_SIZE]
    return Features(views[0][0].stamp, Patches.empty(), planes.take(np.sort(some)))
