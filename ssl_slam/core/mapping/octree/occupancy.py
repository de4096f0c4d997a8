"""The inverse sensor model: a cloud gives hits where its points lie, and misses in front of them.

No ray is cast. Each voxel in view is projected into the cloud's depth buffer (Vespa et al., 2018).
"""

import math
from typing import NamedTuple

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.visibility import View
from ssl_slam.core.geometry.voxels import distinct, pack, voxel_of
from ssl_slam.core.mapping.octree.octree import (
    BRICK,
    BRICK_LEVEL,
    HIT,
    MISS,
    Octree,
    place_in_brick,
)
from ssl_slam.core.se3 import Pose

BATCH = 64  # bricks projected at once: few enough to stay in the CPU's cache


class Conflicts(NamedTuple):
    """The voxels that were occupied until a cloud gave them a miss."""

    voxels: np.ndarray  # (n, 3)
    steps: np.ndarray  # their log-odds before it


def insert_cloud(
    octree: Octree, cloud: np.ndarray, T_map_sensor: Pose, clearing_range: float
) -> Conflicts:
    """Update each voxel that the cloud hits, or sees through within about a range, once."""
    size, origin = octree.resolution, T_map_sensor[:3, 3]
    view, side = View(cloud, T_map_sensor, size), BRICK * size
    points = se3.apply(T_map_sensor, cloud)
    hits = voxel_of(points.T, size)  # as columns

    # The box of bricks that holds the sensor and its points holds every ray too.
    home, reach = voxel_of(origin, size) >> BRICK_LEVEL, math.ceil(clearing_range / side)
    least, most = hits.min(axis=1) >> BRICK_LEVEL, hits.max(axis=1) >> BRICK_LEVEL
    low, high = least.clip(home - reach, home), most.clip(home, home + reach)
    shape = high - low + 1
    hits -= BRICK * low[:, None]
    if (least < low).any() or (most > high).any():  # Out of range, there are only hits.
        is_inside = ((hits >= 0) & (hits < BRICK * shape[:, None])).all(axis=0)
        insert_points(octree, points[~is_inside])
        hits = hits.compress(is_inside, axis=1)
    hits = hits.astype(np.int32)
    x, y, z = hits >> BRICK_LEVEL
    hit_bricks = (x * int(shape[1]) + y) * int(shape[2]) + z

    box = np.indices(tuple(shape)).reshape(3, -1).T + low
    centres = (box + 0.5) * side
    is_near = dot(centres - origin, centres - origin) < clearing_range**2
    seen = np.flatnonzero(is_near & view.may_see(centres, side * np.sqrt(3) / 2))
    is_used = np.bincount(hit_bricks, minlength=len(box)) > 0
    is_used[seen] = True
    row = is_used.cumsum() - 1  # of each brick that is used

    change = np.zeros((row[-1] + 1, BRICK**3), np.int8)
    in_brick = (np.indices((BRICK,) * 3).reshape(3, -1).T + 0.5) * size  # the voxels' centres
    for start in range(0, len(seen), BATCH):
        batch = seen[start : start + BATCH]
        change[row[batch]] = view.sees_through_lattice(box[batch] * side, in_brick) * np.int8(MISS)
    change.ravel()[BRICK**3 * row.take(hit_bricks) + place_in_brick(hits.T)] = HIT
    touched = change.any(axis=1)
    bricks, change = box[is_used][touched], change[touched]
    before = octree.update(bricks, change)
    at = np.flatnonzero((before >= 0) & (change < 0))
    brick, *within = np.unravel_index(at, (len(bricks), BRICK, BRICK, BRICK))
    return Conflicts(BRICK * bricks[brick] + np.column_stack(within), before.take(at))


def insert_points(octree: Octree, points: np.ndarray, steps: int = HIT) -> None:
    """Update each voxel that holds any of some points of the map frame, once."""
    if len(points):
        voxels = voxel_of(points, octree.resolution)
        bricks = voxels >> BRICK_LEVEL
        first, row = distinct(pack(bricks))
        change = np.zeros((len(first), BRICK**3), np.int8)
        change[row, place_in_brick(voxels)] = steps
        octree.update(bricks[first], change)


def set_voxels(octree: Octree, voxels: np.ndarray, steps: np.ndarray | int) -> None:
    """Replace the log-odds of some (n, 3) voxels."""
    if len(voxels):
        bricks = voxels >> BRICK_LEVEL
        first, row = distinct(pack(bricks))
        with octree.editing(bricks[first]) as rows:
            rows[row, place_in_brick(voxels)] = steps


def lone_voxels(octree: Octree, voxels: np.ndarray, least: np.ndarray | int = 0) -> np.ndarray:
    """The indices of the (n, 3) voxels that are under some log-odds, as their 26 neighbours are."""
    least = np.broadcast_to(least, len(voxels))
    offsets = np.indices((3, 3, 3)).reshape(3, -1).T - 1
    left = np.arange(len(voxels))
    for offset in offsets[np.abs(offsets).sum(axis=1).argsort()]:  # The nearest settle the most.
        if len(left):
            left = left[octree.steps(voxels[left] + offset) < least[left]]
    return left
