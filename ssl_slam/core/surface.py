"""The surface as points: every reading, averaged in voxels finer than the octree's."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssl_slam.core.vectors import group_sums
from ssl_slam.core.voxels import pack, voxel_of

TILE_BITS = 7  # a tile is 128 voxels wide


@dataclass
class _Tile:
    keys: np.ndarray  # sorted
    sums: np.ndarray  # (n, 4) float32: weighted position from the tile's corner, and weight


class Surface:
    """Kept in tiles, so that a keyframe costs the same however large the map has grown."""

    def __init__(self, voxel: float) -> None:
        self._voxel = voxel
        self._tiles: dict[tuple[int, ...], _Tile] = {}

    def add(self, points: np.ndarray, weights: np.ndarray) -> None:
        """Merge (n, 3) points of the map frame in."""
        voxels = voxel_of(points, self._voxel)
        tiles = voxels >> TILE_BITS
        x, y, z = (voxels - (tiles << TILE_BITS)).T
        keys = (x << 2 * TILE_BITS | y << TILE_BITS | z).astype(np.int32)
        rows = np.column_stack([points - self._corner(tiles), np.ones(len(x))]) * weights[:, None]

        tile_keys = pack(tiles)
        order = np.argsort(tile_keys, kind="stable")
        for mine in np.split(order, np.flatnonzero(np.diff(tile_keys[order])) + 1):
            self._merge(tuple(tiles[mine[0]].tolist()), keys[mine], rows[mine])

    def points(self) -> Iterator[np.ndarray]:
        """The mean of each voxel, a tile at a time."""
        for place, tile in self._tiles.items():
            yield tile.sums[:, :3] / tile.sums[:, 3:] + self._corner(np.array(place))

    def _corner(self, tiles: np.ndarray) -> np.ndarray:
        return (tiles << TILE_BITS) * self._voxel

    def _merge(self, place: tuple[int, ...], keys: np.ndarray, rows: np.ndarray) -> None:
        keys, voxel = np.unique(keys, return_inverse=True)
        sums = group_sums(voxel, rows, len(keys)).astype(np.float32)
        tile = self._tiles.get(place)
        if tile is None:
            self._tiles[place] = _Tile(keys, sums)
            return
        at = np.searchsorted(tile.keys, keys)
        known = tile.keys.take(at, mode="clip") == keys
        tile.sums[at[known]] += sums[known]
        tile.keys = np.insert(tile.keys, at[~known], keys[~known])
        tile.sums = np.insert(tile.sums, at[~known], sums[~known], axis=0)
