"""The inverse sensor model: a cloud gives hits where its points lie, and misses in front of them.

No ray is cast. Each voxel in view is projected into the cloud's depth buffer (Vespa et al., 2018).
"""

import math
from typing import NamedTuple

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.visibility import View
from ssl_slam.core.geometry.voxels import pack, voxel_of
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
    hits = voxel_of(se3.apply(T_map_sensor, cloud), size)

    # The box of bricks that holds the sensor and its points holds every ray too.
    hit_bricks = np.ascontiguousarray(hits.T >> BRICK_LEVEL)
    home, reach = voxel_of(origin, size) >> BRICK_LEVEL, math.ceil(clearing_range / side)
    low = hit_bricks.min(axis=1).clip(home - reach, home)
    high = hit_bricks.max(axis=1).clip(home, home + reach)
    box = np.indices(tuple(high - low + 1)).reshape(3, -1).T + low
    centres = (box + 0.5) * side
    is_near = dot(centres - origin, centres - origin) < clearing_range**2
    seen = box[is_near & view.may_see(centres, side * np.sqrt(3) / 2)]

    # Neighbouring points mostly share a brick, so only the first of each run is sorted.
    is_first = np.append(True, np.diff(hit_bricks).any(axis=0))
    bricks = np.concatenate([seen, hit_bricks.compress(is_first, axis=1).T])
    _, first, row = np.unique(pack(bricks - home), return_index=True, return_inverse=True)
    change = np.zeros((len(first), BRICK**3), np.int8)
    in_brick = (np.indices((BRICK,) * 3).reshape(3, -1).T + 0.5) * size  # the voxels' centres
    for start in range(0, len(seen), BATCH):
        batch = slice(start, min(start + BATCH, len(seen)))
        is_free = view.sees_through_lattice(seen[batch] * side, in_brick)
        change[row[batch]] = is_free * np.int8(MISS)
    change[row[len(seen) - 1 + is_first.cumsum()], place_in_brick(hits)] = HIT
    touched = change.any(axis=1)
    bricks, change = bricks[first[touched]], change[touched]
    before = octree.update(bricks, change)
    at = np.flatnonzero((before >= 0) & (change < 0))
    brick, *within = np.unravel_index(at, (len(bricks), BRICK, BRICK, BRICK))
    return Conflicts(BRICK * bricks[brick] + np.column_stack(within), before.take(at))


def insert_points(octree: Octree, points: np.ndarray, steps: int = HIT) -> None:
    """Update each voxel that holds any of some points of the map frame, once."""
    if len(points):
        voxels = voxel_of(points, octree.resolution)
        bricks = voxels >> BRICK_LEVEL
        _, first, row = np.unique(pack(bricks), return_index=True, return_inverse=True)
        change = np.zeros((len(first), BRICK**3), np.int8)
        change[row, place_in_brick(voxels)] = steps
        octree.update(bricks[first], change)


def set_voxels(octree: Octree, voxels: np.ndarray, steps: np.ndarray | int) -> None:
    """Replace the log-odds of some (n, 3) voxels."""
    if len(voxels):
        bricks = voxels >> BRICK_LEVEL
        _, first, row = np.unique(pack(bricks), return_index=True, return_inverse=True)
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
