"""The surface as points: every reading, averaged in voxels finer than the octree's."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssl_slam.core.colors import ColoredPoints
from ssl_slam.core.geometry.vectors import group_sums
from ssl_slam.core.geometry.voxels import pack, voxel_of

VOXEL = 0.02  # m
TILE_BITS = 7  # a tile is 128 voxels wide
PLAIN, COLORED = 4, 8  # columns of a tile's sums


@dataclass
class Tile:
    """Voxels by sorted key. Weighted sums of x y z from the corner, 1, and perhaps r g b 1."""

    keys: np.ndarray
    sums: np.ndarray


class Surface:
    """Kept in tiles, so that a keyframe costs the same however large the map has grown."""

    def __init__(self) -> None:
        self.tiles: dict[tuple[int, ...], Tile] = {}

    def add(self, points: np.ndarray, weights: np.ndarray, colors: np.ndarray | None) -> None:
        """Merge (n, 3) points of the map frame in."""
        voxels = voxel_of(points, VOXEL)
        tiles = voxels >> TILE_BITS
        x, y, z = (voxels - (tiles << TILE_BITS)).T
        keys = (x << 2 * TILE_BITS | y << TILE_BITS | z).astype(np.int32)
        columns = [points - _corner(tiles), np.ones(len(x))]
        if colors is not None:
            columns += [colors, colors.any(axis=1)]
        rows = np.column_stack(columns) * weights[:, None]

        tile_keys = pack(tiles)
        order = np.argsort(tile_keys, kind="stable")
        for mine in np.split(order, np.flatnonzero(np.diff(tile_keys[order])) + 1):
            self._merge(tuple(tiles[mine[0]].tolist()), keys[mine], rows.take(mine, axis=0))

    def points(self, most: int | None = None) -> Iterator[ColoredPoints]:
        """The mean of each voxel, a tile at a time. With `most`, only of every so many."""
        count = sum(len(tile.keys) for tile in self.tiles.values())
        stride, passed = count // most + 1 if most else 1, 0
        for place, tile in self.tiles.items():
            sums, colors = np.asfortranarray(tile.sums[-passed % stride :: stride]), None
            passed += len(tile.sums)
            if sums.shape[1] == COLORED:
                colors = np.rint(sums[:, 4:7] / np.maximum(sums[:, 7:], 1e-20)).astype(np.uint8)
            yield ColoredPoints(sums[:, :3] / sums[:, 3:4] + _corner(np.array(place)), colors)

    def _merge(self, place: tuple[int, ...], keys: np.ndarray, rows: np.ndarray) -> None:
        keys, voxel = np.unique(keys, return_inverse=True)
        sums = group_sums(voxel, rows, len(keys)).astype(np.float32)
        tile = self.tiles.get(place)
        if tile is None:
            self.tiles[place] = Tile(keys, sums)
            return
        if sums.shape[1] != tile.sums.shape[1]:
            sums, tile.sums = with_color_columns(sums), with_color_columns(tile.sums)
        at = np.searchsorted(tile.keys, keys)
        known = tile.keys.take(at, mode="clip") == keys
        tile.sums[at[known]] += sums[known]
        tile.keys = np.insert(tile.keys, at[~known], keys[~known])
        tile.sums = np.insert(tile.sums, at[~known], sums[~known], axis=0)


def with_color_columns(sums: np.ndarray) -> np.ndarray:
    """Sums at their full width."""
    return sums if sums.shape[1] == COLORED else np.pad(sums, [(0, 0), (0, COLORED - PLAIN)])


def _corner(tiles: np.ndarray) -> np.ndarray:
    return (tiles << TILE_BITS) * VOXEL
