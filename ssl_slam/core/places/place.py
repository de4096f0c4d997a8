"""Finding a query submap among some keyframes: vote for poses, refine them, and score them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.surfaces import SURFACE_VOXEL
from ssl_slam.core.places.atlas import Atlas
from ssl_slam.core.places.comparison import (
    Survey,
    agreement,
    contradicts,
    moved,
    overlapping,
    shared_furniture,
    telling_patches,
)
from ssl_slam.core.places.keyframe import MIN_OVERLAP, PROBES, PosedKeyframe
from ssl_slam.core.places.submap import QuerySubmap
from ssl_slam.core.places.voting import HYPOTHESES
from ssl_slam.core.registration.observability import displacement, isotropic
from ssl_slam.core.registration.registration import BASIN, Guess, align
from ssl_slam.core.se3 import Pose

# Floors and walls are alike all over a building. So the wider the search radius (m), the more
# distinct surfaces and edges a place must explain. It is interpolated between these two points.
SEARCH_RADII, SURFACES_NEEDED = (BASIN, 4.0), (2.5, 6.0)
VIOLATION_COST = 3.0  # A pose at which a third of the view is a violation scores nothing.
RIVAL_SCORE = 0.7  # of the best score: another pose that reaches this makes the place ambiguous


@dataclass(frozen=True)
class PosePrior:
    """A pose and its search radius, in metres of `displacement`."""

    T_map_sensor: Pose
    radius: float
    is_binding: bool = True  # If not, poses outside the radius count too, but lose a tie.
    is_hint: bool = False  # If so, those count only once the best fit inside is contradicted.

    def contains(self, T_map_sensor: Pose) -> bool:
        """Whether a pose is within the radius. An infinite one favours no pose."""
        offset = displacement(se3.log(se3.inverse(self.T_map_sensor) @ T_map_sensor))
        return offset < self.radius < math.inf


@dataclass(frozen=True)
class Hypothesis:
    """A pose at which a query fits."""

    T_map_sensor: Pose
    score: float  # the surfaces and edges that it explains, discounted by free-space violations
    is_degenerate: bool

    def is_among(self, poses: Iterable[Pose]) -> bool:
        """Whether any of some poses is at the same place."""
        return any(map(PosePrior(self.T_map_sensor, BASIN).contains, poses))


class Place:
    """Keyframes of one map, to search among."""

    def __init__(self, keyframes: Sequence[PosedKeyframe]) -> None:
        self._atlas = Atlas(keyframes)

    def find(self, query: QuerySubmap, prior: PosePrior, kept: Sequence[Pose] = ()) -> list[Pose]:
        """The poses that the query may have. One alone is a match, and several are rivals.

        The best must explain enough for the search radius, and have no rival: Olson's (2009) global
        sufficiency and local uniqueness. `kept` are an earlier search's rivals, to be tried again.
        """
        if query.size <= _surfaces_needed(prior.radius):  # No fit could be enough.
            return list(kept)
        anywhere = math.isinf(prior.radius) or not prior.is_binding
        guesses = [*kept, prior.T_map_sensor]
        if anywhere or prior.radius > 2 * BASIN:
            voted = self._atlas.guesses(query, prior.T_map_sensor, prior.radius, anywhere)
            guesses += [T for T in voted if anywhere or prior.contains(T)]
        fits = self._fits(query, guesses)
        rivals = [each for each in fits if self._is_rival(query, each, fits[0], kept)]
        favoured = [each for each in rivals if prior.contains(each.T_map_sensor)]
        if not (favoured or (anywhere and rivals)):
            return []
        if prior.is_hint and not favoured:
            inside = [each for each in fits if prior.contains(each.T_map_sensor)]
            if inside and self._is_rival(query, inside[0], fits[0], [inside[0].T_map_sensor]):
                return []
        rivals, needed = (
            favoured or rivals,
            _surfaces_needed(prior.radius if favoured else math.inf),
        )
        if rivals[0].score <= needed and not kept:
            return []
        rivals = self._unbeaten(query, rivals)
        if len(rivals) != 1:
            # A degenerate fit may be another that has slid. It stops a match, but is no new place.
            places = [each for each in rivals if not each.is_degenerate or each.is_among(kept)]
            places = places[
                : 2 * HYPOTHESES
            ]  # A site may have hundreds. Each costs a registration.
            return [each.T_map_sensor for each in places] if len(places) > 1 else []
        if (best := rivals[0]).is_degenerate or best.score <= needed:
            return []
        others = [each for each in fits if not favoured or prior.contains(each.T_map_sensor)]
        if not self._stands_out(query, best, others):
            return []
        if anywhere and not favoured:
            rivals = self._unbeaten(query, [best, *self._twins(query, best)])
        return [each.T_map_sensor for each in rivals]

    def _sides(
        self, query: QuerySubmap, T_map_sensor: Pose
    ) -> tuple[list[PosedKeyframe], list[PosedKeyframe]]:
        """A query's views at a pose, and the keyframes to compare them with."""
        views = moved(query.views, T_map_sensor)
        return views, self._atlas.near(views)

    def _survey(self, query: QuerySubmap, T_map_sensor: Pose) -> Survey:
        """The map where a query would be at a pose, in the query's own frame."""
        near = overlapping(*self._sides(query, T_map_sensor))
        return Survey(moved(near, se3.inverse(T_map_sensor)))

    def _is_rival(
        self, query: QuerySubmap, fit: Hypothesis, best: Hypothesis, kept: Sequence[Pose]
    ) -> bool:
        """Whether a fit scores nearly as well as the best, or once did and has not failed since.

        A score also falls where the map has seen little, which is no failure.
        """
        if fit.score > RIVAL_SCORE * best.score:
            return True
        was_rival = fit.score > 0 and fit.is_among(kept)
        return was_rival and not contradicts(*self._sides(query, fit.T_map_sensor))

    def _stands_out(self, query: QuerySubmap, best: Hypothesis, fits: list[Hypothesis]) -> bool:
        """Whether the best fit is more than the luckiest of many wrong ones.

        Where a structure repeats, as racks do, the next best fit of that heading shows how much of
        it fits by chance. If that has half of the score, the best must explain half of the
        furniture that it leaves, or nine tenths of all. It takes two views to tell.
        """
        T_best = best.T_map_sensor
        others = [
            f for f in fits if f is not best and se3.separation(f.T_map_sensor, T_best)[1] < 45
        ]
        if not others or others[0].score < best.score / 2:
            return True
        held, expected = shared_furniture(*self._sides(query, T_best))
        chance = agreement(*self._sides(query, others[0].T_map_sensor))
        return len(query.views) > 1 and held >= min((1 + chance) / 2, 0.9) * expected

    def _twins(self, query: QuerySubmap, best: Hypothesis) -> list[Hypothesis]:
        """The query at each other place where the map looks as it does around the best fit.

        The map's own keyframes are searched for. They show more than the query does, so a twin is
        found even if it was poorly seen from where the query would be.
        """
        here = overlapping(*self._sides(query, best.T_map_sensor))
        reach = query.views[0].keyframe.cone["length"]
        near = np.flatnonzero(self._atlas.distances(best.T_map_sensor) < reach)
        around = here + [self._atlas.keyframes[i] for i in near[:: len(near) // (PROBES // 2) + 1]]
        if not around:
            return []
        submap, T_map_first = QuerySubmap(around), around[0].T_map_sensor
        voted = self._atlas.guesses(submap, T_map_first, BASIN, anywhere=True)
        itself, own, guesses = PosePrior(T_map_first, BASIN), Survey(submap.views), []
        fits = self._fits(submap, [T for T in voted if not itself.contains(T)])
        for fit in fits[: HYPOTHESES * 3 // 2]:  # as many as one region gives
            is_match = fit.score > _surfaces_needed(math.inf) and not fit.is_degenerate
            if is_match and not itself.contains(fit.T_map_sensor):
                held, expected = own.shared_furniture(self._survey(submap, fit.T_map_sensor))
                if held > RIVAL_SCORE * (expected + PROBES):
                    guesses.append(fit.T_map_sensor @ se3.inverse(T_map_first) @ best.T_map_sensor)
        fits = self._fits(query, guesses)
        return [each for each in fits if each.score > 0 and not each.is_among([best.T_map_sensor])]

    def _unbeaten(self, query: QuerySubmap, rivals: list[Hypothesis]) -> list[Hypothesis]:
        """Those that no other beats: where two places differ, the query may side with one.

        To beat the rest is not enough, since in another building all of them are wrong. So they all
        stay, unless the furniture clearly bears out the last one.
        """
        if len(rivals) == 1:
            return rivals
        surveys = [self._survey(query, each.T_map_sensor) for each in rivals]
        votes = telling_patches(Survey(query.views), surveys)
        is_beaten = (votes > 3 * votes.T + PROBES / 2).any(axis=0)
        left = list(itertools.compress(rivals, ~is_beaten))
        if len(left) == 1:
            sides = self._sides(query, left[0].T_map_sensor)
            return left if agreement(*sides) > RIVAL_SCORE else rivals
        return left

    def _fits(self, query: QuerySubmap, guesses: Sequence[Pose]) -> list[Hypothesis]:
        """The best fit at each place that a guess leads to, the highest score first."""
        fits = [each for T in guesses if (each := self._refine(query, T))]
        distinct: list[Hypothesis] = []
        for fit in sorted(fits, key=lambda each: -each.score):
            if not fit.is_among(each.T_map_sensor for each in distinct):
                distinct.append(fit)
        return distinct

    def _refine(self, query: QuerySubmap, T_guess: Pose) -> Hypothesis | None:
        """Register the query from a guess that is good to a voting cell, and score the result."""
        guess = Guess(T_guess, isotropic(SURFACE_VOXEL))
        some = query.views[:: len(query.views) // 4 + 1]
        target = self._atlas.target(moved(some, T_guess))
        fit = align(query.features.thinned(), target, guess)
        if fit.inlier_ratio < MIN_OVERLAP / 2:
            return None
        T = fit.T_target_sensor
        violation = np.mean([self._violation(each) for each in moved(some, T)])
        count = query.count_surfaces(target, T) + query.count_edges(target, T)
        score = max(count, 0) * (1 - VIOLATION_COST * float(violation))
        return Hypothesis(T, score, fit.is_degenerate)

    def _violation(self, view: PosedKeyframe) -> float:
        """Against the three keyframes that overlap it most."""
        best = np.argsort(-view.overlaps(self._atlas.poses, self._atlas.cones))[:3]
        return view.violation([self._atlas.keyframes[i] for i in best], with_grazing=False)


def _surfaces_needed(radius: float) -> float:
    return float(np.interp(radius, SEARCH_RADII, SURFACES_NEEDED))
