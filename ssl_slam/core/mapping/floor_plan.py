"""The octree as a 2-D map: what stands within a band of heights over the floor.

A brick's column of eight voxels is held as one byte, with the lowest voxel in the lowest bit.
"""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core.geometry.voxels import pack
from ssl_slam.core.mapping.octree import BRICK, UNKNOWN, Octree

# The values of a nav_msgs/OccupancyGrid.
UNSEEN, FREE, OCCUPIED = -1, 0, 100


@dataclass(frozen=True)
class FloorPlan:
    """A grid on the floor of the map frame."""

    cells: np.ndarray  # (rows, columns) int8; row 0 is the least y
    resolution: float
    corner: np.ndarray  # the least x and y, and the floor's z, in metres


def floor_plan(octree: Octree, min_height: float, max_height: float) -> FloorPlan:
    """A cell is occupied if anything in its band is, and otherwise free if anything in it is."""
    size, (places, steps) = octree.resolution, octree.bricks()
    if not len(places):
        return FloorPlan(np.full((1, 1), UNSEEN, np.int8), size, np.zeros(3))
    known, solid = _columns(steps != UNKNOWN), _columns(steps >= 0)
    floor = _floor_layer(places, solid, known & ~solid)
    bottom = floor + max(round(min_height / size), 1)
    top = max(floor + round(max_height / size), bottom)
    z = BRICK * places[:, 2:] + np.arange(BRICK)
    band = _columns((bottom <= z) & (z <= top))

    cells = np.where(_from_above(places, known & band), np.int8(FREE), np.int8(UNSEEN))
    cells[_from_above(places, solid & band)] = OCCUPIED
    seen = _from_above(places, known)
    x, y = (np.flatnonzero(seen.any(axis=axis)) for axis in (0, 1))
    corner = np.append(BRICK * places[:, :2].min(axis=0) + [x[0], y[0]], floor + 0.5)
    return FloorPlan(cells[y[0] : y[-1] + 1, x[0] : x[-1] + 1].copy(), size, corner * size)


def _columns(voxels: np.ndarray) -> np.ndarray:
    return np.packbits(voxels, bitorder="little").reshape(len(voxels), -1)


def _from_above(places: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A (y, x) mask, over the bricks' bounding box, of where any voxel is set."""
    x, y, z = (places - places.min(axis=0)).T
    grid = np.zeros((y.max() + 1, x.max() + 1, BRICK**2), np.uint8)
    for layer in np.unique(z):
        mine = np.flatnonzero(z == layer)
        grid[y[mine], x[mine]] |= columns[mine]
    by_voxel = grid.reshape(*grid.shape[:2], BRICK, BRICK).transpose(0, 3, 1, 2)
    return by_voxel.reshape(BRICK * len(grid), -1) != 0


def _floor_layer(places: np.ndarray, solid: np.ndarray, free: np.ndarray) -> int:
    """The lowest layer of voxels with a good share of all the surface that faces up."""
    keys = pack(places)
    order = np.argsort(keys)
    stacked = np.diff(keys[order]) == 1  # z is in the lowest bits of a key
    free_above = free >> 1
    free_above[order[:-1][stacked]] |= free[order[1:][stacked]] << (BRICK - 1)
    tops = _heights(places, solid & free_above)
    if not len(tops):
        return int(_heights(places, solid | free).min())
    layers, area = np.unique(tops, return_counts=True)
    return int(layers[np.argmax(area >= area.max() / 4)])


def _heights(places: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The z of each voxel that is set."""
    some = np.flatnonzero(columns != 0)
    bits = np.unpackbits(columns.take(some), bitorder="little").view(bool)
    column, z = np.divmod(np.flatnonzero(bits), BRICK)
    return BRICK * places[some[column] // BRICK**2, 2] + z
