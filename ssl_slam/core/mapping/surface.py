"""The surface as points: every reading, averaged in voxels finer than the octree's."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.paging import Paged
from ssl_slam.core.sensor.colors import ColoredPoints

VOXEL = 0.02  # m, in a room
TILE_BITS = 7  # a tile is 128 voxels wide
PLAIN, COLORED = 4, 8  # columns of a tile's sums, without and with colour


@dataclass(frozen=True)
class Tile:
    """Voxels by sorted key. Weighted sums of x y z from the corner, 1, and perhaps r g b 1."""

    keys: Paged[np.ndarray] = Paged()
    sums: Paged[np.ndarray] = Paged()

    @cached_property
    def size(self) -> int:
        """How many voxels it has."""
        return len(self.keys)


class Surface:
    """Kept in tiles, so that a cloud costs the same however large the map has grown."""

    def __init__(self, scale: int = 1) -> None:
        self.scale, self.voxel = scale, VOXEL * scale
        self.side = self.voxel * 2**TILE_BITS  # of a tile
        self._tiles: dict[tuple[int, ...], Tile] = {}
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []

    @property
    def tiles(self) -> dict[tuple[int, ...], Tile]:
        """By place, in units of their side."""
        self._flush()
        return self._tiles

    @tiles.setter
    def tiles(self, tiles: dict[tuple[int, ...], Tile]) -> None:
        self._tiles, self._waiting = tiles, []

    def __len__(self) -> int:
        return sum(tile.size for tile in self.tiles.values())

    def add_later(self, points: np.ndarray, weights: np.ndarray) -> None:
        """As `add`, with no colours. A wide cloud touches many tiles, so several go in at once."""
        self._waiting.append((points, weights))
        if len(self._waiting) >= 16:
            self._flush()

    def add(self, points: np.ndarray, weights: np.ndarray, colors: np.ndarray | None) -> None:
        """Merge in (n, 3) points of the map frame. A voxel's point is the mean Σ w p / Σ w."""
        if not len(points):
            return
        voxels = voxel_of(np.asfortranarray(points), self.voxel)  # All below reads columns.
        tiles = voxels >> TILE_BITS
        low, (x, y, z) = tiles.min(axis=0), (voxels & (2**TILE_BITS - 1)).T
        shape = tuple(tiles.max(axis=0) - low + 1)
        keys = np.ravel_multi_index(tuple((tiles - low).T), shape) << TILE_BITS | x
        keys, voxel = np.unique((keys << TILE_BITS | y) << TILE_BITS | z, return_inverse=True)
        columns = [*(points - self._corner(tiles)).T, np.ones(len(x))]
        if colors is not None:
            columns += [*colors.T, colors.any(axis=1)]
        sums = np.array([np.bincount(voxel, each * weights) for each in columns], np.float32).T

        tile, keys = keys >> 3 * TILE_BITS, (keys & (8**TILE_BITS - 1)).astype(np.int32)
        starts = np.flatnonzero(np.diff(tile, prepend=-1))
        places = np.column_stack(np.unravel_index(tile[starts], shape)) + low
        for place, start, end in zip(places.tolist(), starts, [*starts[1:], None], strict=True):
            self._merge(tuple(place), keys[start:end].copy(), sums[start:end].copy())

    def points(self, most: int | None = None) -> Iterator[ColoredPoints]:
        """The mean of each voxel, a tile at a time. With `most`, only of every so many."""
        stride, passed = len(self) // most + 1 if most else 1, 0
        for place, tile in self.tiles.items():
            yield self.means(place, slice(-passed % stride, None, stride))
            passed += tile.size

    def means(self, place: tuple[int, ...], which: slice) -> ColoredPoints:
        """Those of some of one tile's voxels."""
        sums, colors = np.asfortranarray(self.tiles[place].sums[which]), None
        if sums.shape[1] == COLORED:
            colors = np.rint(sums[:, 4:7] / np.maximum(sums[:, 7:], 1e-20)).astype(np.uint8)
        return ColoredPoints(sums[:, :3] / sums[:, 3:4] + self._corner(np.array(place)), colors)

    def _flush(self) -> None:
        if waiting := self._waiting:
            self._waiting = []
            points, weights = map(np.concatenate, zip(*waiting, strict=True))
            self.add(points, weights, None)

    def _corner(self, tiles: np.ndarray) -> np.ndarray:
        return (tiles << TILE_BITS) * self.voxel

    def _merge(self, place: tuple[int, ...], keys: np.ndarray, sums: np.ndarray) -> None:
        tile = self._tiles.get(place)
        if tile is None:
            self._tiles[place] = Tile(keys, sums)
            return
        old_keys, old = tile.keys, tile.sums
        if sums.shape[1] != old.shape[1]:
            sums, old = with_color_columns(sums), with_color_columns(old)
        at = np.searchsorted(old_keys, keys)
        known = old_keys.take(at, mode="clip") == keys
        grown = np.insert(_rows(old), at[~known], _rows(sums)[~known])
        moved = at[known] + (~known).cumsum()[known]
        grown[moved] = _rows(old.take(at[known], 0) + sums.compress(known, 0))
        keys = np.insert(old_keys, at[~known], keys[~known])
        self._tiles[place] = Tile(keys, grown.view(np.float32).reshape(len(grown), -1))


def taken(some: ColoredPoints, index: np.ndarray) -> ColoredPoints:
    """The points at some indices."""
    colors = None if some.colors is None else some.colors.take(index, axis=0)
    return ColoredPoints(some.points.take(index, axis=0), colors)


def joined(parts: Iterable[ColoredPoints], dtype: type = np.float32) -> ColoredPoints:
    """As one, with black for a part that has no colours. If all are black, there are none."""
    some = [ColoredPoints(each.points.astype(dtype), each.colors) for each in parts]
    points = np.concatenate([np.zeros((0, 3), dtype), *(each.points for each in some)])
    if not any(each.colors is not None and each.colors.any() for each in some):
        return ColoredPoints(points, None)
    colors = [np.zeros(c.points.shape, np.uint8) if c.colors is None else c.colors for c in some]
    return ColoredPoints(points, np.concatenate(colors))


def with_color_columns(sums: np.ndarray) -> np.ndarray:
    """Sums at their full width."""
    return sums if sums.shape[1] == COLORED else np.pad(sums, [(0, 0), (0, COLORED - PLAIN)])


def _rows(sums: np.ndarray) -> np.ndarray:
    """A view with one element for each row, which numpy moves several times faster."""
    return sums.view(f"V{4 * sums.shape[1]}")[:, 0]
