"""The edits that stay with a map.

They lie over it, and never enter its evidence. So no ray wears one away, and a block is nothing
that the sensor is expected to see.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from ssl_slam.core.mapping.editing.prism import Prism
from ssl_slam.core.mapping.floor.grid import FREE, OCCUPIED, UNSEEN, Grid
from ssl_slam.core.mapping.floor.plan import FloorPlan
from ssl_slam.core.mapping.floor.selection import HEAD_HEIGHT
from ssl_slam.core.mapping.octree.octree import BRICK, HIGHEST, MISS, UNKNOWN, Octree
from ssl_slam.core.mapping.sizes import MappingParams


class Kind(Enum):
    """What holds in a region. The values are saved."""

    CLEAR = "clear"  # It is free, except where something has been seen since.
    BLOCK = "block"  # It is occupied.
    ERASE = "erase"  # It is unknown, and takes no readings.
    CROP = "crop"  # The same, for all that is outside it.
    KEEP_OUT = "keep-out"  # It is in Nav2's mask, and the map is as it was.


class Edit(NamedTuple):
    """One region, and what holds there."""

    kind: Kind
    prism: Prism

    @property
    def erases(self) -> bool:
        """Whether it keeps readings out."""
        return self.kind in (Kind.ERASE, Kind.CROP)

    def reaches(self, points: np.ndarray) -> np.ndarray:
        """A mask of those of (n, 3) points that it bears on."""
        return self.prism.contains(points) != (self.kind is Kind.CROP)

    def margin(self, size: float) -> float:
        """How near to it the centre of a cell must be. However thin, a barrier has no gap."""
        return 0.4999 * size * (self.kind in (Kind.BLOCK, Kind.KEEP_OUT))


@dataclass(frozen=True)
class Edits:
    """In the order of their making. Where two overlap, a crop wins, or else the later."""

    made: tuple[Edit, ...] = ()

    def __len__(self) -> int:
        return len(self.made)

    def __iter__(self) -> Iterator[Edit]:
        return iter(self.made)

    def admits(self, points: np.ndarray) -> np.ndarray:
        """A mask of those of (n, 3) readings that may be in the map."""
        is_admitted = np.ones(len(points), bool)
        if any(each.erases for each in self):
            for edit in self._layers:
                is_admitted[edit.reaches(points)] = not edit.erases
        return is_admitted

    def over_octree(self, octree: Octree, params: MappingParams) -> Octree:
        """A copy with the edits drawn in, as far as the octree's own bounds. Or itself, if none."""
        if not self._layers:
            return octree
        shown, size = deepcopy(octree), octree.resolution
        places = self._bricks_reached(octree)
        for some in np.array_split(places, len(places) // 2**12 + 1) if len(places) else ():
            with shown.editing(some) as steps:
                steps[:] = self._over_bricks(some, steps, size, params).reshape(steps.shape)
        return shown

    def over_plan(self, plan: FloorPlan, params: MappingParams) -> FloorPlan:
        """The plan of `over_octree`, with the edits drawn in again.

        A plan frees the sensor's path and marks steps, whatever the voxels say.
        """
        if not self._layers:
            return plan
        grid, low, high = plan.grid.copy(), params.obstacle_min_height, params.obstacle_max_height
        for edit in self._layers:
            bottom, top = edit.prism.heights
            if edit.kind is Kind.CROP:
                inside = cells_of(edit, plan, grid)
                tiles = {first: np.where(at, grid.tiles[first], UNSEEN) for first, at in inside}
                grid = replace(grid, tiles=tiles)
            elif edit.prism.is_bounded and abs(edit.prism.floor - plan.corner[2]) > HEAD_HEIGHT:
                continue  # It may be on another storey, so its voxels decide.
            elif edit.kind is Kind.ERASE and bottom <= low and top >= high:
                for first, at in cells_of(edit, plan, grid):
                    grid.tile(first)[at] = UNSEEN
            elif edit.kind is Kind.CLEAR and bottom < high and top > low:
                for first, at in cells_of(edit, plan):
                    is_occupied = plan.grid.tiles.get(first, UNSEEN) == OCCUPIED
                    np.copyto(grid.tile(first), np.where(is_occupied, OCCUPIED, FREE), where=at)
            elif edit.kind is Kind.BLOCK and bottom < high and top > low:
                for first, at in cells_of(edit, plan):
                    grid.tile(first)[at] = OCCUPIED
        return replace(plan, grid=grid)

    def keep_out_mask(self, plan: FloorPlan) -> FloorPlan | None:
        """On a plan's grid: occupied in the keep-out zones, and else unknown. None without any."""
        if not (zones := [each for each in self if each.kind is Kind.KEEP_OUT]):
            return None
        grid = Grid(plan.grid.shape)
        for zone in zones:
            for first, at in cells_of(zone, plan):
                grid.tile(first)[at] = OCCUPIED
        return replace(plan, grid=grid)

    def carried(self, before: np.ndarray, after: np.ndarray) -> "Edits":
        """Moved along with a map whose (k, 4, 4) viewpoints have moved."""
        return Edits(tuple(Edit(kind, prism.carried(before, after)) for kind, prism in self))

    @property
    def _layers(self) -> list[Edit]:
        """Those that change the map, from the bottom up."""
        drawn = [each for each in self if each.kind is not Kind.KEEP_OUT]
        return sorted(drawn, key=lambda each: each.kind is Kind.CROP)

    def _bricks_reached(self, octree: Octree) -> np.ndarray:
        """The (n, 3) places of the bricks that may change. Those that are filled may be unknown."""
        places, side = octree.places(), BRICK * octree.resolution
        wanted = [places[:0]]
        for kind, prism in self._layers if len(places) else ():
            ends = np.column_stack(
                [np.percentile(prism.corners, [0, 100], 0), np.add(prism.heights, prism.floor)]
            )
            if kind in (Kind.BLOCK, Kind.CLEAR):
                low, high = np.floor(ends / side).clip(places.min(0), places.max(0)).astype(int)
                wanted.append(np.indices(high - low + 1).reshape(3, -1).T + low)
            is_near = (np.abs(places.clip(*np.floor(ends / side)) - places) <= 1).all(axis=1)
            wanted.append(places[is_near | (kind is Kind.CROP)])
        return np.unique(np.vstack(wanted), axis=0)

    def _over_bricks(
        self, places: np.ndarray, steps: np.ndarray, size: float, params: MappingParams
    ) -> np.ndarray:
        """The (n, 64, 8) steps of log-odds of the bricks at (n, 3) places, with the edits."""
        voxels = steps.reshape(len(places), BRICK**2, BRICK)
        xy, column, z = centres(places, size)
        edited = voxels.copy()
        for edit in self._layers:
            prism, margin = edit.prism, edit.margin(size)
            covered = prism.covers(xy, margin).reshape(-1, BRICK**2, 1)[column]
            inside = covered & prism.spans(z, margin)
            if edit.kind is Kind.CLEAR:
                # Free voxels at the floor's own height would look like a hole in it.
                band = params.obstacle_min_height, params.obstacle_max_height
                room = replace(prism, heights=band)
                edited[inside] = voxels[inside]
                edited[inside & room.spans(z) & (voxels == UNKNOWN)] = MISS
            else:
                edited[inside != (edit.kind is Kind.CROP)] = UNKNOWN if edit.erases else HIGHEST
        return edited


def centres(bricks: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of the voxels of bricks at (n, 3) places, for steps of the shape (n, 64, 8).

    Gives the (64 m, 2) x and y of m stacks of bricks, each brick's stack, and the (n, 1, 8) z.
    """
    stacks, stack = np.unique(bricks[:, :2], axis=0, return_inverse=True)
    xy = BRICK * stacks[:, None] + np.indices((BRICK, BRICK)).reshape(2, -1).T
    z = BRICK * bricks[:, 2, None, None] + np.arange(BRICK)
    return (xy.reshape(-1, 2) + 0.5) * size, stack.ravel(), (z + 0.5) * size


def cells_of(
    edit: Edit, plan: FloorPlan, among: Grid | None = None
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """A plan's cells in an edit's polygon, as the first cell of each tile and a mask of that tile.

    With `among`, only the tiles which that grid has.
    """
    size, grid = plan.resolution, plan.grid
    ends = (np.percentile(edit.prism.corners, [0, 100], axis=0) - plan.corner[:2]) // size
    low, high = (ends[:, ::-1] + [[0], [1]]).clip(0, grid.shape).astype(int)
    for first in list(among.tiles) if among else grid.firsts(low, high):
        y, x = np.mgrid[tuple(map(slice, first, np.minimum(np.add(first, grid.side), grid.shape)))]
        mask = (y >= low[0]) & (y < high[0]) & (x >= low[1]) & (x < high[1])
        places = plan.corner[:2] + (np.column_stack([x[mask], y[mask]]) + 0.5) * size
        mask[mask] = edit.prism.covers(places, edit.margin(size))
        if mask.any():
            yield first, mask
