"""A floor that was chosen near the sensor's path, followed through all sectors of the map."""

from collections.abc import Hashable

import numpy as np

from ssl_slam.core.mapping.floor.ground import LAYER, MIN_FLOOR_AREA, Ground, is_within
from ssl_slam.core.mapping.floor.selection import STOREY, Floor
from ssl_slam.core.mapping.floor.stitching import StitchedGround
from ssl_slam.core.mapping.sectors import Place, Sectors


class Storey:
    """The whole regions of a `floor` in the `near` ground. It is at a `height` by the sensor."""

    def __init__(
        self,
        ground: StitchedGround,
        sectors: Sectors,
        near: Ground,
        floor: Floor,
        height: float = 0,
    ) -> None:
        self._ground, self._sectors, self._height = ground, sectors, height
        self._near, self.cell = near.take(floor.patches), near.cell
        self._assumed = self._near.take(np.flatnonzero(self._near.regions < 0))
        self._is_floor = np.zeros(len(ground.areas) + 1, bool)  # The last is the assumed region.
        self._is_floor[self._near.regions] = True

        self._heights = {
            place: each.heights[self._is_floor[ground.regions(place)]]
            for place, each in ground.parts.items()
        }
        for place, which in sectors.holding(_centres(self._assumed)).items():
            seen = self._heights.get(place, ())
            self._heights[place] = np.append(seen, self._assumed.heights[which])
        self.lowest = min(each.min(initial=np.inf) for each in self._heights.values())

    def points(self) -> np.ndarray:
        """(n, 3): its patches."""
        return _centres(self._assumed.joined(self._ground.of_regions(self._is_floor)))

    def key(self, place: Place) -> Hashable:
        """It changes with the part of the floor that is in a sector, and with which is on top."""
        has_patches = place in self._ground.parts
        areas = self._ground.areas[self._ground.regions(place)] if has_patches else np.zeros(0)
        large = np.count_nonzero(areas >= MIN_FLOOR_AREA)
        if not len(heights := self._heights.get(place, ())):
            return large, round(self._height / STOREY)
        low, high = np.min(heights), np.max(heights)
        level = (min(max(self._height, low), high) - low) // STOREY
        return large, len(heights), low // LAYER, level

    def around(self, place: Place, cells: np.ndarray) -> tuple[Ground, np.ndarray]:
        """The ground in a rectangle of columns about a sector, and the floor's indices in that.

        Those nearest to the sensor's floor are last, and after any that are assumed. If the
        rectangle has no floor, that near the path is added.
        """
        assumed = self._assumed.take(np.flatnonzero(is_within(self._assumed.cells, cells)))
        ground = self._ground.within(self._sectors.around(place), cells)
        seen = np.flatnonzero(self._is_floor[ground.regions])
        seen = seen[np.argsort(-np.abs(ground.heights[seen] - self._height))]
        more = assumed if len(seen) or len(assumed.heights) else self._near
        added = len(ground.heights) + np.arange(len(more.heights))
        return ground.joined(more), np.append(added, seen)


def _centres(ground: Ground) -> np.ndarray:
    return np.column_stack([(ground.cells + 0.5) * ground.cell, ground.heights])
