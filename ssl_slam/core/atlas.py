"""All that one map holds, and the search for a place in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.evidence import Evidence, Glimpse, IsEmpty, weigh
from ssl_slam.core.features import Features
from ssl_slam.core.keyframes import KeyframeStore
from ssl_slam.core.local_map import LocalMap
from ssl_slam.core.observability import displacement
from ssl_slam.core.patches import Patches
from ssl_slam.core.registration import align
from ssl_slam.core.se3 import Pose
from ssl_slam.core.voting import Ballot, coarse

VOXEL = 0.05  # m
CANDIDATES = 12
QUERY_SIZE = 1200  # planes, when several views are joined
ROUGH = np.diag(np.repeat([0.15, 0.05], 3) ** 2)  # the covariance of a voted pose
LEAST_OVERLAP = 0.3
MOST_CONFLICT, MOST_CONFLICT_AT_HINT = 0.08, 0.3
SAME_PLACE = 0.3  # m


@dataclass(frozen=True)
class Whereabouts:
    """A pose, and by how much it may be off: how far that would move a feature, in metres."""

    T_map_sensor: Pose
    doubt: float

    def allows(self, T_map_sensor: Pose) -> bool:
        """Whether a pose is that close."""
        return displacement(se3.log(se3.inverse(self.T_map_sensor) @ T_map_sensor)) < self.doubt


class Atlas:
    """Keyframes so far apart (m, deg). They are merged only when a search needs them."""

    def __init__(self, distance: float, angle: float, is_empty: IsEmpty | None = None) -> None:
        self.keyframes: KeyframeStore[Features] = KeyframeStore(distance, angle)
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
        places = [
            weigh(fit, query, views, world.planes.patches, self._is_empty)
            for fit in fits
            if fit.inliers > LEAST_OVERLAP
        ]
        return _verdict(sorted(places, key=lambda each: each.misfit), hint) if places else None

    def lend(self, local_map: LocalMap, T_map_sensor: Pose, count: int = 12) -> None:
        """Add the keyframes nearest to a pose to a local map."""
        for i in np.argsort(self.keyframes.remoteness(T_map_sensor))[:count][::-1]:
            local_map.add(self.keyframes.contents[i], self.keyframes.poses[i])


def _verdict(ranked: list[Evidence], hint: Whereabouts) -> Pose | None:
    """A look-alike fits nearly as well as the true place, or better where that is half mapped."""
    first = ranked[0]
    rivals = [
        each
        for each in ranked
        if each.misfit < 2 * first.misfit + 0.015
        or (each.conflict <= first.conflict and each.fit.inliers > 0.5)
    ]
    hinted = [each for each in rivals if hint.allows(each.fit.T_map_sensor)]
    best, *others = hinted or rivals
    most_conflict = MOST_CONFLICT_AT_HINT if hinted else MOST_CONFLICT
    if best.fit.is_weak or best.conflict > most_conflict * best.fit.inliers**2:
        return None
    same_place = Whereabouts(best.fit.T_map_sensor, SAME_PLACE)
    certain = all(same_place.allows(each.fit.T_map_sensor) for each in others)
    return best.fit.T_map_sensor if certain else None


def _joined(views: Sequence[Glimpse]) -> Features:
    planes = coarse(Patches.joined(each.planes.transformed(T) for each, T in views), 0.08)
    some = np.random.default_rng(0).permutation(len(planes))[:QUERY_SIZE]
    return Features(views[0][0].stamp, Patches.empty(), planes.take(np.sort(some)))
