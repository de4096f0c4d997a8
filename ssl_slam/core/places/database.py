"""The keyframes of one map, and the search for a place among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.keyframes import KeyframeStore
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.places.evidence import Evidence, IsEmpty, Neighbour, weigh
from ssl_slam.core.places.voting import HoughVoting, coarse
from ssl_slam.core.registration.local_map import LocalMap
from ssl_slam.core.registration.observability import displacement
from ssl_slam.core.registration.registration import Guess, align
from ssl_slam.core.se3 import Pose

VOXEL = 0.05  # m
CANDIDATES = 12
QUERY_SIZE = 1200  # planes, when several views are joined
ROUGH = np.diag(np.repeat([0.15, 0.05], 3) ** 2)  # the covariance of a voted pose
LEAST_OVERLAP = 0.3
MOST_CONFLICT, MOST_CONFLICT_AT_HINT = 0.08, 0.3
SAME_PLACE = 0.3  # m


@dataclass(frozen=True)
class PosePrior:
    """A pose, and by how much it may be off: how far that would move a feature, in metres."""

    T_map_sensor: Pose
    doubt: float

    def allows(self, T_map_sensor: Pose) -> bool:
        """Whether a pose is that close."""
        return displacement(se3.log(se3.inverse(self.T_map_sensor) @ T_map_sensor)) < self.doubt


class KeyframeDatabase:
    """Keyframes so far apart (m, deg). They are merged only when a search needs them."""

    def __init__(self, distance: float, angle: float, is_empty: IsEmpty | None = None) -> None:
        self.keyframes: KeyframeStore[Features] = KeyframeStore(distance, angle)
        self._is_empty = is_empty
        self._merged, self._merged_count = LocalMap(VOXEL, window=2**62), 0
        self._voting = HoughVoting(Patches.empty())

    def merged(self) -> LocalMap:
        """All keyframes as one map."""
        if new := [each.transformed(T) for T, each in list(self.keyframes)[self._merged_count :]]:
            self._merged.edges.add(Patches.joined(each.edges for each in new), np.eye(4))
            self._merged.planes.add(Patches.joined(each.planes for each in new), np.eye(4))
            self._merged_count = len(self.keyframes)
            self._voting = HoughVoting(self._merged.planes.patches)
        return self._merged

    def find(
        self, features: Features, hint: PosePrior, earlier: Sequence[Neighbour] = ()
    ) -> Pose | None:
        """The pose of a view, if it fits well and fits nowhere else. The hint settles a tie."""
        views, world = [Neighbour(features, np.eye(4)), *earlier], self.merged()
        query = _joined(views) if earlier else features
        guesses = self._voting.poses(query.planes, hint.T_map_sensor[:3, :3], CANDIDATES)
        fits = [align(query, world, Guess(T, ROUGH)) for T in [hint.T_map_sensor, *guesses]]
        places = [
            weigh(fit, query, views, world.planes.patches, self._is_empty)
            for fit in fits
            if fit.inliers > LEAST_OVERLAP
        ]
        return _verdict(sorted(places, key=lambda each: each.misfit), hint) if places else None

    def seed_local_map(self, local_map: LocalMap, T_map_sensor: Pose, count: int = 12) -> None:
        """Add the keyframes nearest to a pose to a local map."""
        for i in np.argsort(self.keyframes.remoteness(T_map_sensor))[:count][::-1]:
            local_map.add(self.keyframes.contents[i], self.keyframes.poses[i])


def _verdict(ranked: list[Evidence], hint: PosePrior) -> Pose | None:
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
    same_place = PosePrior(best.fit.T_map_sensor, SAME_PLACE)
    certain = all(same_place.allows(each.fit.T_map_sensor) for each in others)
    return best.fit.T_map_sensor if certain else None


def _joined(views: Sequence[Neighbour]) -> Features:
    planes = coarse(
        Patches.joined(each.features.planes.transformed(each.T_query_view) for each in views), 0.08
    )
    some = np.random.default_rng(0).permutation(len(planes))[:QUERY_SIZE]
    return Features(views[0].features.stamp, Patches.empty(), planes.take(np.sort(some)))
