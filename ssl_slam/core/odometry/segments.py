"""All the segments of a run, and the way back from a later one to an earlier."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.odometry.segment import Segment
from ssl_slam.core.places.database import PosePrior
from ssl_slam.core.se3 import Pose

SOONEST_SEARCH, LATEST_SEARCH = 0.3, 2.0  # s between two, which grows as they keep failing


@dataclass(frozen=True)
class Link:
    """How a segment began: from another, by a guess that may be off by `doubt` metres."""

    parent: int
    doubt: float


class Segments:
    """Numbered from 0. One that is found to lie in an earlier one becomes part of it."""

    def __init__(self) -> None:
        self.number = 0  # of the current one
        self.merged: int | None = None  # the last that became part of it
        self.T_start_odom = np.eye(4)  # takes up the jumps between them
        self._all: dict[int, Segment] = {}
        self._links: list[Link] = []
        self._last_search, self._period = -np.inf, SOONEST_SEARCH

    def __bool__(self) -> bool:
        return bool(self._all)

    @property
    def current(self) -> Segment:
        """The one that is tracked in."""
        return self._all[self.number]

    def begin(self, segment: Segment, doubt: float) -> None:
        """Go on in a new one."""
        self._links.append(Link(self.number, doubt))
        self.number, self.merged = len(self._links) - 1, None
        self._all[self.number], self._period = segment, SOONEST_SEARCH

    def recover(self, features: Features, hint: PosePrior) -> Pose | None:
        """Look for a lost view in all of them, if a search is due."""
        self._period = SOONEST_SEARCH
        if found := self._search(features, hint, list(self._all)):
            self._move_to(found, hint.T_map_sensor)
        return found.T_map_sensor if found else None

    def rejoin(self, features: Features, T_start_sensor: Pose) -> Pose | None:
        """Look for a tracked view in the earlier ones, if a search is due."""
        earlier = [each for each in self._all if each < self.number]
        found = self._search(features, PosePrior(T_start_sensor, 0.0), earlier)
        if not found:
            return None
        merged, T_new_old = self.number, found.T_map_sensor @ se3.inverse(T_start_sensor)
        self._all[found.number].take_over(self._all.pop(merged), T_new_old)
        self._move_to(found, T_start_sensor)
        self.merged = merged
        return found.T_map_sensor

    def _search(self, features: Features, hint: PosePrior, numbers: list[int]) -> "_Found | None":
        # A clock that has jumped back makes one due too.
        if not numbers or 0 <= features.stamp - self._last_search < self._period:
            return None
        self._last_search, self._period = features.stamp, min(1.3 * self._period, LATEST_SEARCH)
        link = self._links[self.number]
        doubts = {link.parent: hint.doubt + link.doubt, self.number: hint.doubt}
        for number in numbers:
            prior = PosePrior(hint.T_map_sensor, doubts.get(number, 0.0))
            if (T_map_sensor := self._all[number].find(features, prior)) is not None:
                return _Found(number, T_map_sensor)
        return None

    def _move_to(self, found: "_Found", T_before: Pose) -> None:
        if found.number != self.number:
            self.T_start_odom = found.T_map_sensor @ se3.inverse(T_before) @ self.T_start_odom
            self.number, self.merged = found.number, None
        self.current.resume(found.T_map_sensor)


@dataclass(frozen=True)
class _Found:
    number: int
    T_map_sensor: Pose
