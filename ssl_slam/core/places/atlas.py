"""A map's keyframes in regions, so that a search reads and joins only a few of them.

A building is one region. A site has many, which overlap. Every one of those is scored by its
`Sketch`, at each turn of the query, and votes are then cast only for the best few.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.places.comparison import moved
from ssl_slam.core.places.keyframe import PROBES, PosedKeyframe
from ssl_slam.core.places.sketch import Sketch, Turns
from ssl_slam.core.places.submap import SUBMAP_PLANES, QuerySubmap, target_of
from ssl_slam.core.places.voting import HYPOTHESES, HoughVoting, Peaks, likeliest
from ssl_slam.core.registration.target import Target
from ssl_slam.core.se3 import Pose


class Region:
    """Keyframes that are joined, to be voted on and registered to."""

    def __init__(self, keyframes: Sequence[PosedKeyframe]) -> None:
        self.target = target_of(keyframes)

    @cached_property
    def voting(self) -> HoughVoting:
        """It gives guesses."""
        return HoughVoting(self.target.edges.patches, self.target.planes.patches)


class Atlas:
    """Keyframes of one map. Their features are read only where a search leads."""

    core = 4 * PROBES  # the most keyframes of a region, less its margin

    def __init__(self, keyframes: Sequence[PosedKeyframe]) -> None:
        self.keyframes = keyframes
        self.poses = np.array([each.T_map_sensor for each in keyframes])
        self.cones = np.array([each.keyframe.cone for each in keyframes])
        positions, every = self.poses[:, :3, 3], np.arange(len(keyframes))
        most = self.core if self.is_site(len(keyframes)) else len(keyframes)
        cores = list(_halved(every, positions, most))
        self._members = [_with_margin(each, positions) for each in cores]
        self._owners = [int(each[0]) for each in cores]
        self._built: dict[int, Region] = {}  # the most recently used last

    @classmethod
    def is_site(cls, keyframes: int) -> bool:
        """Whether a map of so many keyframes is searched by regions, and not whole."""
        return keyframes > 4 * cls.core

    def near(self, views: Sequence[PosedKeyframe]) -> list[PosedKeyframe]:
        """The keyframes that may overlap some views: at least all that do."""
        masks = [each.is_in_reach(self.poses, self.cones) for each in views]
        return [self.keyframes[i] for i in np.flatnonzero(np.any(masks, axis=0)).tolist()]

    def target(self, views: Sequence[PosedKeyframe]) -> Target:
        """That of the region which has seen the most of some views."""
        return self._region(self._home(views)).target

    def guesses(
        self, query: QuerySubmap, T_map_prior: Pose, radius: float, anywhere: bool
    ) -> list[Pose]:
        """Rough poses of a query: within about a radius of a prior, or else `anywhere`.

        Regions near the prior and those elsewhere are ranked apart, so that neither kind crowds
        out the other.
        """
        within = math.inf if anywhere else radius

        def peaks(region: int, rotations: list[np.ndarray] | None = None) -> tuple[Peaks, Peaks]:
            return self._region(region).voting.peaks(query.features, T_map_prior, within, rotations)

        if len(self._members) == 1:
            return likeliest([peaks(0)])
        gaps = self.distances(T_map_prior) - self.cones["length"]
        is_near = np.array([gaps[each].min() < radius for each in self._members])
        is_far, turns = ~is_near & anywhere, Turns(query, up=T_map_prior[2, :3])
        near = []
        if radius < math.inf:
            near.append(peaks(home := self._home(moved(query.views, T_map_prior))))
            is_near[home] = is_far[home] = False
        near += itertools.starmap(peaks, self._shortlist(is_near, turns))
        far = [*itertools.starmap(peaks, self._shortlist(is_far, turns))]
        return likeliest(near) + likeliest(far)

    def distances(self, T_map_sensor: Pose) -> np.ndarray:
        """Of each keyframe from a pose, in metres."""
        return np.linalg.norm(self.poses[:, :3, 3] - T_map_sensor[:3, 3], axis=1)

    def sketches(self) -> list[tuple[int, float, Sketch]]:
        """Each region's, after the keyframe that keeps it and its key. A building has none."""
        owners = self._owners if len(self._owners) > 1 else []
        return [(owner, *self._sketch(n)) for n, owner in enumerate(owners)]

    def _region(self, number: int) -> Region:
        built, keyframes = self._built, (self.keyframes[i] for i in self._members[number])
        built[number] = built.pop(number) if number in built else Region(list(keyframes))
        if len(built) > PROBES:
            del built[next(iter(built))]
        return built[number]

    def _home(self, views: Sequence[PosedKeyframe]) -> int:
        """The region that has seen the most of the first and the last view, or else the nearest.

        One that is built already will do, if it has seen nearly as much.
        """
        if len(self._members) == 1:
            return 0
        merits = sum(each.overlaps(self.poses, self.cones) for each in (views[0], views[-1]))
        merits += 1e-6 / (1 + self.distances(views[0].T_map_sensor))
        totals = np.array([merits[each].sum() for each in self._members])
        totals[list(self._built)] *= 1.25
        return int(totals.argmax())

    def _shortlist(self, among: np.ndarray, query: Turns) -> Iterable[tuple[int, list[np.ndarray]]]:
        """Those regions of a mask in which a query may fit best, each with the rotations to try."""
        regions = np.flatnonzero(among).tolist()
        fits = [(score, n, R) for n in regions for score, R in self._sketch(n)[1].scores(query)]
        rotations = defaultdict(list)
        for _, n, R in sorted(fits, key=lambda fit: -fit[0])[: HYPOTHESES // 2]:
            rotations[n].append(R)
        return rotations.items()

    def _sketch(self, region: int) -> tuple[float, Sketch]:
        """Of every third keyframe, as neighbours overlap. It is kept for later atlases too."""
        members = self._members[region]
        some = members[(members % 3 == 0) | (members == members[0])]
        known = self.keyframes[self._owners[region]].keyframe.sketches
        if (key := math.fsum(self.poses[some].flat)) not in known:
            known.clear()
            views = [(self.keyframes[i].keyframe.features, self.poses[i]) for i in some]
            edges = Patches.joined(each.edges.transformed(T) for each, T in views)
            planes = Patches.joined(f.planes.first(SUBMAP_PLANES).transformed(T) for f, T in views)
            known[key] = Sketch.of(Features(0.0, edges, planes))
        return key, known[key]


def _halved(indices: np.ndarray, positions: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """The leaves of a k-d tree of some positions."""
    if len(indices) <= most:
        yield indices
        return
    own = positions[indices]
    order = own[:, np.ptp(own, axis=0).argmax()].argsort(kind="stable")
    for half in np.array_split(indices[order], 2):
        yield from _halved(half, positions, most)


def _with_margin(core: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """In order, some indices and half as many again, of the positions nearest to their box."""
    low, high = positions[core].min(axis=0), positions[core].max(axis=0)
    gaps = np.maximum(low - positions, positions - high).max(axis=1)
    gaps[core] = -np.inf
    count = min(len(core) * 3 // 2, len(gaps))
    return np.sort(gaps.argpartition(count - 1)[:count])
