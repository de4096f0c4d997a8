"""A map cut into upright squares, so that what is derived from it costs only what has changed."""

import itertools
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Mapping
from copy import copy
from typing import Any, Generic, TypeVar

import numpy as np

from ssl_slam.core.mapping.octree.octree import BRICK, Octree
from ssl_slam.core.mapping.redraw import Region
from ssl_slam.core.mapping.sizes import Sizes

Place = tuple[int, int]  # a sector's x and y, in units of their side
Value = TypeVar("Value")


class Sectors(Mapping[Place, int]):
    """Each sector's revision: when the octree was last written in it, or in its margin.

    Whatever changes the surface writes there too. In a room a sector is 12.8 m wide, and the first
    is centred on the origin. `side` and `margin` are in bricks.
    """

    def __init__(self, octree: Octree, scale: int = 1) -> None:
        fineness = Sizes().resolution * scale / octree.resolution
        squares = 1 << max(round(math.log2(fineness)), 0)  # of the octree's, across a margin
        self.margin, self.side = BRICK * squares, 4 * BRICK * squares
        self._brick = BRICK * octree.resolution

        written, revisions = octree.revisions
        corners = self.margin * np.array(list(itertools.product((-1, 1), repeat=2)))
        x, y = self.place_of(BRICK * written + corners[:, None]).reshape(-1, 2).T
        order = (revisions := np.tile(revisions, len(corners))).argsort()  # The latest wins.
        places = zip(x[order].tolist(), y[order].tolist(), strict=True)
        self._revisions = dict(sorted(dict(zip(places, revisions[order], strict=True)).items()))

    def __getitem__(self, place: Place) -> int:
        return self._revisions[place]

    def __iter__(self) -> Iterator[Place]:
        return iter(self._revisions)

    def __len__(self) -> int:
        return len(self._revisions)

    def nearest_to_origin(self, count: int) -> "Sectors":
        """Only so many of them."""
        some, kept = copy(self), set(sorted(self, key=lambda place: math.hypot(*place))[:count])
        some._revisions = {place: each for place, each in self.items() if place in kept}
        return some

    def place_of(self, bricks: np.ndarray) -> np.ndarray:
        """The sectors that hold the bricks at some (..., 2) places."""
        return (bricks + self.side // 2) // self.side

    def holding(self, points: np.ndarray) -> dict[Place, np.ndarray]:
        """For each sector with any of some (n, 2) or (n, 3) points, their indices, in order."""
        x, y = self.place_of(np.floor(points[:, :2] / self._brick).astype(int)).T
        order = np.lexsort((y, x))
        starts = np.flatnonzero(np.diff(x[order]) | np.diff(y[order])) + 1
        groups = filter(len, np.split(order, starts))
        return {(int(x[each[0]]), int(y[each[0]])): each for each in groups}

    def around(self, place: Place) -> list[Place]:
        """A sector and its neighbours."""
        x, y = place
        near = itertools.product((x - 1, x, x + 1), (y - 1, y, y + 1))
        return [each for each in near if each in self._revisions]

    def bricks(self, place: Place, margin: int = 0) -> np.ndarray:
        """(2, 2): the least x and y of a sector's bricks, and those just past the greatest."""
        return self.side * np.array(place) + np.array([[-1], [1]]) * (self.side // 2 + margin)

    def metres(self, place: Place) -> np.ndarray:
        """The same in metres."""
        return self._brick * self.bricks(place)


def upright_box(bricks: np.ndarray, resolution: float) -> Region:
    """One that meets just the bricks of a (2, 2) rectangle, at any height."""
    low, high = (bricks + np.array([[0.5], [-0.5]])) * BRICK * resolution
    return Region(np.append(low, -np.inf), np.append(high, np.inf))


class Memo(Generic[Value]):
    """A value for each sector, which is worked out again only when its key has changed."""

    def __init__(self) -> None:
        self._known: dict[Place, tuple[Hashable, Value]] = {}

    def __deepcopy__(self, _: object) -> "Memo[Value]":
        """The values never change, so a map's snapshot shares them."""
        (twin := Memo[Value]())._known = self._known
        return twin

    def change(self, how: Callable[[Value], Value]) -> None:
        """Replace each value, under the same key."""
        self._known = {place: (key, how(value)) for place, (key, value) in self._known.items()}

    def values(
        self,
        keys: Mapping[Place, Hashable],
        compute: Callable[[Place], Value],
        is_same: Callable[[Any, Any], bool] = operator.eq,
    ) -> dict[Place, Value]:
        """Those of the sectors that have keys. Any others are forgotten."""
        # The stale ones go first, so that they are never in memory beside the new.
        self._known = known = {
            p: each for p, each in self._known.items() if p in keys and is_same(each[0], keys[p])
        }
        self._known = known = {p: known.get(p) or (key, compute(p)) for p, key in keys.items()}
        return {place: value for place, (_, value) in known.items()}
