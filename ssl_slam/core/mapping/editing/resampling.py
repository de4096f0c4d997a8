"""Carrying an octree's voxels over to another grid."""

import itertools
from collections.abc import Iterator

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.voxels import pack, voxel_of
from ssl_slam.core.mapping.octree.octree import BRICK, BRICK_LEVEL, UNKNOWN, Octree, place_in_brick
from ssl_slam.core.se3 import Pose


def voxel_centres(bricks: np.ndarray, size: float) -> Iterator[tuple[slice, np.ndarray]]:
    """For bricks at (n, 3) places, some at a time: their rows, and the (m, 512, 3) centres."""
    within, batch = np.indices((BRICK,) * 3).reshape(3, -1).T + 0.5, 256
    for start in range(0, len(bricks), batch):
        rows = slice(start, start + batch)
        yield rows, (BRICK * bricks[rows, None] + within) * size


def copy_free_space(new: Octree, old: Octree, T_new_old: Pose) -> None:
    """Give each unknown voxel the value of the old one at its centre, if that is free."""
    side, old_side = BRICK * new.resolution, BRICK * old.resolution
    # Samples half a new brick apart, corners included, find the new bricks that an old one meets.
    ticks = np.linspace(0.001, 0.999, int(2 * old_side / side) + 2)
    places, reached = old.bricks()[0], np.zeros((0, 3), int)
    for sample in itertools.product(ticks, repeat=3):
        found = voxel_of(se3.apply(T_new_old, (places + sample) * old_side), side)
        reached = np.vstack([reached, found])
        reached = reached[np.unique(pack(reached), return_index=True)[1]]
    for rows, centres in voxel_centres(reached, new.resolution):
        voxels = voxel_of(se3.apply(se3.inverse(T_new_old), centres.reshape(-1, 3)), old.resolution)
        values = old.steps(voxels).reshape(-1, BRICK**3)
        with new.editing(reached[rows]) as steps:
            np.copyto(steps, values, where=(steps == UNKNOWN) & (values < 0))


def copy_occupied(new: Octree, old: Octree, T_new_old: Pose, points: np.ndarray) -> None:
    """Move the old log-odds at some (n, 3) readings to the voxels where those now lie.

    Going by readings, and not by the voxels' centres, neither thickens a wall nor loses a pole.
    """
    values = old.steps(voxel_of(points, old.resolution))
    if (is_held := values >= 0).any():
        voxels = voxel_of(se3.apply(T_new_old, points[is_held]), new.resolution)
        bricks = voxels >> BRICK_LEVEL
        _, first, row = np.unique(pack(bricks), return_index=True, return_inverse=True)
        with new.editing(bricks[first]) as steps:
            np.maximum.at(
                steps.reshape(-1), BRICK**3 * row + place_in_brick(voxels), values[is_held]
            )
