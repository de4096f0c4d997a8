"""Tracking by marks, where the shape of a scene leaves a direction unseen."""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.keyframes import KeyframeRule
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import cross, dot
from ssl_slam.core.registration.observability import LEVER, WITNESSES, Subspace, motions
from ssl_slam.core.registration.registration import Alignment, Guess, align
from ssl_slam.core.registration.target import PatchTree, Target
from ssl_slam.core.se3 import Pose
from ssl_slam.core.small_matrices import solve

DISTANCE, ANGLE = 0.1, 5.0  # m and degrees between two frames that add marks
MOST_MARKS = 1500
STALE = 0.35  # s with no fit, after which the marks begin afresh from the frame before
SAME_PLACE, SURER = 0.05, 0.7  # m, and the share of a mark's σ for which it gives way
ALONG = 0.9  # a cosine
NEAR, ON_LINE = 0.15, 0.008  # m
LEAST_SUPPORT = 0.5
# A sensor's ripples can make a little shape sure of a pose that is so many metres off. The marks
# overrule it if that gains them so many times the support.
RIPPLE, OVERRULING = 0.02, 1.15
NO_MARKS = PatchTree(Patches.empty(), sided=True)


class Texture:
    """A map of marks, begun when it is first needed. Until then, no image is even decoded.

    A place keeps the marks that it first had. So what moves on a screen soon fits nothing.
    """

    def __init__(self) -> None:
        self._frames: deque[tuple[Features, Pose]] = deque(maxlen=3)
        self._spacing, self._fitted = KeyframeRule(DISTANCE, ANGLE), -np.inf
        self._tree = NO_MARKS
        self._seen = Subspace.spanned_by(np.eye(6))  # by the shape, when they were last needed

    def is_in_use(self, stamp: float) -> bool:
        """Whether marks have lately been needed, and have fitted."""
        return abs(stamp - self._fitted) < STALE

    def watch(self, features: Features, T_map_sensor: Pose) -> None:
        """Remember a tracked frame."""
        self._frames.append((features, T_map_sensor))

    def firmer(self, fit: Alignment, features: Features, guess: Guess) -> Alignment:
        """A fit together with the marks, if they agree and show more.

        While they are in use, they also have a say in a fit that is not weak: what the shape shows
        only now and then may be a ripple of its noise.
        """
        marks, seen = features.marks(), fit.seen if fit.is_weak else self._seen
        if not len(marks) or len(marks := _telling(marks, seen.others)) < WITNESSES:
            return fit
        if not self.is_in_use(features.stamp):
            self._begin(features.stamp)
        if not len(self._tree.patches):
            return fit
        # Along the other directions, what the shape seems to say is only noise.
        shape = fit.seen.projection.T @ fit.information @ fit.seen.projection
        covariance = solve(np.eye(6) + guess.covariance @ shape, guess.covariance)
        more, support = self._align(marks, Guess(fit.T_map_sensor, covariance, seen))
        if OVERRULING * support < 1:
            wider = covariance + np.diag((RIPPLE / LEVER) ** 2)
            other, its_support = self._align(marks, Guess(fit.T_map_sensor, wider, seen))
            if its_support > OVERRULING * support:
                more, support = other, its_support
        T, shows_more = more.T_map_sensor, len(more.seen) >= min(len(fit.seen) + 1, 6)
        if not (shows_more and support > LEAST_SUPPORT):
            return fit
        if fit.is_weak:
            self._fitted, self._seen = features.stamp, seen
        if self._spacing.is_due(features.stamp, T):
            self._add(features, T)
        twist, information = se3.log(se3.inverse(guess.T_map_sensor) @ T), shape + more.information
        return replace(fit, T_map_sensor=T, twist=twist, information=information, seen=more.seen)

    def _begin(self, stamp: float) -> None:
        """With the latest earlier frame that has any."""
        self._tree = NO_MARKS
        for features, T in reversed(self._frames):
            if abs(stamp - features.stamp) < STALE and not len(self._tree.patches):
                self._add(features, T)

    def _add(self, features: Features, T_map_sensor: Pose) -> None:
        old, new = self._tree.patches, features.marks().transformed(T_map_sensor)
        old = old.take((_sigmas_at(new, old.points) > SURER * old.sigmas).nonzero()[0])
        new = new.take(np.isinf(_sigmas_at(old, new.points)).nonzero()[0])
        self._tree = PatchTree(Patches.joined([new, old]).first(MOST_MARKS), sided=True)
        self._spacing.mark(features.stamp, T_map_sensor)

    def _align(self, marks: Patches, guess: Guess) -> tuple[Alignment, float]:
        """The fit, and its support: of the marks that are near the map's, the share on them."""
        fit = align(Features(0.0, marks, Patches.empty()), Target(self._tree, NO_MARKS), guess)
        marks = marks.transformed(fit.T_map_sensor)
        found, theirs = self._tree.nearest(marks, NEAR)
        offsets = cross(marks.points[found] - theirs.points, theirs.directions)
        reach = ON_LINE + 2 * (marks.sigmas[found] + theirs.sigmas)
        return fit, np.count_nonzero(dot(offsets, offsets) < reach**2) / max(len(found), 1)


def _telling(marks: Patches, unseen: Subspace) -> Patches:
    """Those that some unseen motion moves sideways. A line along a corridor adds only its error."""
    motion = motions(unseen.basis.T, marks.points)
    along = np.einsum("kin,ni->kn", motion, marks.directions)
    is_across = along**2 < ALONG**2 * np.einsum("kin,kin->kn", motion, motion)
    return marks.take(is_across.any(axis=0).nonzero()[0])


def _sigmas_at(marks: Patches, points: np.ndarray) -> np.ndarray:
    """Of the mark at each point, or infinity if there is none."""
    if not (len(marks) and len(points)):
        return np.full(len(points), np.inf)
    tree = cKDTree(marks.points, balanced_tree=False)
    return np.append(marks.sigmas, np.inf)[tree.query(points, distance_upper_bound=SAME_PLACE)[1]]
