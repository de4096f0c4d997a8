"""Some keyframes as one map, and the search for a run of views in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.surfaces import coarse, coplanar_counts
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.places.keyframe import Placed
from ssl_slam.core.places.voting import HoughVoting
from ssl_slam.core.registration.observability import displacement
from ssl_slam.core.registration.registration import TAUT, Guess, align
from ssl_slam.core.registration.target import Target
from ssl_slam.core.se3 import Pose

CELL = 0.08  # m: keyframes are joined with one patch in each
PLANES = 600  # taken from a keyframe, and from a whole run
CANDIDATES = 10
ROUGH = np.diag(np.repeat([0.15, 0.05], 3) ** 2)  # the covariance of a voted pose
BASIN = 0.6  # m: from a guess that is this close, alignment needs no votes
SAME_PLACE = 0.3  # m
SMALLEST_SURFACE = 5  # patches: fewer count as a part of one
LEAST_OVERLAP = 0.15
# Floor, ceiling and walls are alike all over a building. So the more room a doubt (m) leaves for a
# look-alike, the more surfaces must agree.
DOUBTS, SURFACES = (0.3, 4.0), (2.5, 6.0)
CONFLICT_COST = 3.0  # A place where a third of the view cannot be has nothing left for it.
RIVAL = 0.7  # of the best evidence


@dataclass(frozen=True)
class PosePrior:
    """A pose, and by how much it may be off: how far that would move a feature, in metres."""

    T_map_sensor: Pose
    doubt: float

    def allows(self, T_map_sensor: Pose) -> bool:
        """Whether a pose is that close. An infinite doubt vouches for none."""
        off = displacement(se3.log(se3.inverse(self.T_map_sensor) @ T_map_sensor))
        return off < self.doubt < np.inf


@dataclass(frozen=True)
class Candidate:
    """A pose at which a run fits."""

    T_map_sensor: Pose
    evidence: float  # how many surfaces lie on the map, discounted by what cannot be
    is_weak: bool


class Run:
    """A view, and others taken near it, as one set of planes in the frame of the first."""

    def __init__(self, views: Sequence[Placed]) -> None:
        T_first_map = se3.inverse(views[0].T_map_sensor)
        self.views = [Placed(each, T_first_map @ T) for each, T in views]
        planes = _joined(self.views)
        planes = planes.take(np.random.default_rng(0).permutation(len(planes))[:PLANES])
        # A wall counts once, however large it is, and so does the side of a box.
        self.planes, self.shares = planes, 1 / np.maximum(coplanar_counts(planes), SMALLEST_SURFACE)


class Place:
    """Keyframes whose poses agree with one another."""

    def __init__(self, keyframes: Sequence[Placed]) -> None:
        self._keyframes = keyframes
        self._poses = np.array([each.T_map_sensor for each in keyframes])
        self._cones = np.array([each.keyframe.cone for each in keyframes])
        self._target = Target.of(Features(0.0, Patches.empty(), _joined(keyframes)))

    def find(self, run: Run, hint: PosePrior, anywhere: bool) -> Pose | None:
        """The pose of a run, if it fits well and fits nowhere else.

        It is within the hint, unless it may be `anywhere`. Then the hint only settles a tie.
        """
        guesses = [hint.T_map_sensor]
        if anywhere or hint.doubt > BASIN:
            voted = self._voting.poses(run.planes, hint.T_map_sensor[:3, :3], CANDIDATES)
            guesses += [T for T in voted if anywhere or hint.allows(T)]
        fitted = [each for T in guesses if (each := self._fit(run, T))]
        most = max((each.evidence for each in fitted), default=0.0)
        rivals = sorted(
            (each for each in fitted if each.evidence > RIVAL * most), key=lambda c: -c.evidence
        )
        hinted = [each for each in rivals if hint.allows(each.T_map_sensor)]
        if not (hinted or (anywhere and rivals)):
            return None
        best, *others = hinted or rivals
        same_place = PosePrior(best.T_map_sensor, SAME_PLACE)
        is_alone = all(same_place.allows(each.T_map_sensor) for each in others)
        is_enough = best.evidence > needed(hint.doubt if hinted else np.inf)
        return best.T_map_sensor if is_alone and is_enough and not best.is_weak else None

    def surfaces(self, run: Run, T_map_sensor: Pose) -> float:
        """How many of a run's surfaces lie on the map."""
        planes = run.planes.transformed(T_map_sensor)
        found, theirs = self._target.planes.nearest(planes, 2 * CELL)
        gaps = np.abs(dot(planes.points[found] - theirs.points, theirs.directions))
        return float(run.shares[found] @ (gaps < TAUT + np.minimum(planes.sigmas[found], TAUT)))

    @cached_property
    def _voting(self) -> HoughVoting:
        return HoughVoting(self._target.planes.patches)

    def _fit(self, run: Run, T_guess: Pose) -> Candidate | None:
        few = Features(0.0, Patches.empty(), run.planes.first(PLANES // 2))
        fit = align(few, self._target, Guess(T_guess, ROUGH))
        if fit.inliers < LEAST_OVERLAP:
            return None
        T = fit.T_map_sensor
        views = run.views[:: len(run.views) // 4 + 1]
        conflict = np.mean([self._conflict(Placed(each, T @ T_run)) for each, T_run in views])
        return Candidate(
            T, self.surfaces(run, T) * (1 - CONFLICT_COST * float(conflict)), fit.is_weak
        )

    def _conflict(self, view: Placed) -> float:
        best = np.argsort(-view.overlaps(self._poses, self._cones))[:3]
        return view.conflict([self._keyframes[i] for i in best])


def needed(doubt: float) -> float:
    """The evidence that a place must have."""
    return float(np.interp(doubt, DOUBTS, SURFACES))


def _joined(keyframes: Sequence[Placed]) -> Patches:
    parts = (each.features.planes.first(PLANES).transformed(T) for each, T in keyframes)
    return coarse(Patches.joined(parts), CELL)
