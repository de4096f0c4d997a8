"""All that one segment has seen, and the search for a view in it."""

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
from ssl_slam.core.voting import Ballot

VOXEL = 0.05  # m
CANDIDATES = 12
ROUGH = np.diag(np.repeat([0.15, 0.05], 3) ** 2)  # the covariance of a voted pose
MOST_MISFIT, MOST_MISFIT_AT_HINT = 0.15, 0.35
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
    """Keeping a keyframe costs nothing. They are merged only when a search needs them."""

    def __init__(self) -> None:
        self.keyframes: KeyframeStore[Features] = KeyframeStore(distance=0.25, angle=15.0)
        self._merged, self._merged_count = LocalMap(VOXEL, window=2**62), 0
        self._ballot = Ballot(Patches.empty())

    def find(self, features: Features, hint: Whereabouts) -> Pose | None:
        """The pose of a view, if it fits well and fits nowhere else. The hint settles a tie."""
        self._merge()
        guesses = self._ballot.poses(features.planes, hint.T_map_sensor[:3, :3], CANDIDATES)
        fits = [align(features, self._merged, T, ROUGH) for T in [hint.T_map_sensor, *guesses]]
        ranked = sorted(((self._misfit(features, fit), fit) for fit in fits), key=lambda x: x[0])
        least, best = ranked[0]
        if least > (MOST_MISFIT_AT_HINT if hint.allows(best.T_map_sensor) else MOST_MISFIT):
            return None
        # A look-alike fits nearly as well as the true place, and now and then better.
        rivals = [fit for misfit, fit in ranked if misfit < 2 * least + 0.05]
        rivals = [fit for fit in rivals if hint.allows(fit.T_map_sensor)] or rivals
        best = rivals[0]
        same_place = Whereabouts(best.T_map_sensor, SAME_PLACE)
        certain = not best.is_weak and all(same_place.allows(fit.T_map_sensor) for fit in rivals)
        return best.T_map_sensor if certain else None

    def lend(self, local_map: LocalMap, T_map_sensor: Pose, count: int = 12) -> None:
        """Add the keyframes nearest to a pose to a local map."""
        for i in np.argsort(self.keyframes.remoteness(T_map_sensor))[:count][::-1]:
            local_map.add(self.keyframes.contents[i], self.keyframes.poses[i])

    def _misfit(self, features: Features, fit: Alignment) -> float:
        """What the view has and the map lacks, and what the map has and the view sees through."""
        if fit.inliers < 0.3:
            return 1.0
        return 1 - fit.inliers + self._merged.ghost_share(features, fit.T_map_sensor)

    def _merge(self) -> None:
        if new := [each.transformed(T) for T, each in list(self.keyframes)[self._merged_count :]]:
            self._merged.edges.add(Patches.joined(each.edges for each in new), np.eye(4))
            self._merged.planes.add(Patches.joined(each.planes for each in new), np.eye(4))
            self._merged_count, self._ballot = (
                len(self.keyframes),
                Ballot(self._merged.planes.patches),
            )
