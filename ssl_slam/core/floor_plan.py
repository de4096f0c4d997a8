"""The octree as a 2-D map: what stands within a band of heights over the floor."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core.octree import UNKNOWN, Leaves, Octree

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
    size = octree.resolution
    batches = [each for each in octree.thresholded().leaves() if len(each.corners)]
    if not batches:
        return FloorPlan(np.full((1, 1), UNSEEN, np.int8), size, np.zeros(3))
    low = np.min([each.corners.min(axis=0) for each in batches], axis=0)
    high = np.max([each.corners.max(axis=0) + (1 << each.level) for each in batches], axis=0)
    floor = _floor_layer(octree, batches, low[2], high[2])
    bottom = floor + max(round(min_height / size), 1)
    top = max(floor + round(max_height / size), bottom)

    cells = np.full((high - low)[1::-1], UNSEEN, np.int8)
    for value in (FREE, OCCUPIED):
        for leaves in batches:
            side, z = 1 << leaves.level, leaves.corners[:, 2]
            chosen = (z + side > bottom) & (z <= top) & ((leaves.log_odds < 0) == (value == FREE))
            x, y = (leaves.corners[chosen, :2] - low[:2]).T[:, :, None, None]
            cells[y + np.arange(side)[:, None], x + np.arange(side)] = value
    return FloorPlan(cells, size, np.array([low[0], low[1], floor + 0.5]) * size)


def _floor_layer(octree: Octree, batches: list[Leaves], lowest: int, highest: int) -> int:
    """The lowest layer of voxels with a good share of all the surface that faces up."""
    solid = np.concatenate([each.corners[each.log_odds >= 0] for each in batches])
    above = octree.steps(solid + np.array([0, 0, 1]))
    tops = solid[(above < 0) & (above != UNKNOWN), 2]
    area = np.bincount(tops - lowest, minlength=highest - lowest)
    return lowest + int(np.argmax(area >= area.max() / 4))
