"""A keyframe's evidence for the octree: hits where its points lie, and misses in front of them.

No ray is walked. Each voxel of the bricks in view is projected into the cloud's depth image.
"""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.view import View
from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.mapping.octree import BRICK, BRICK_LEVEL, HIT, MISS, Octree, place_in_brick
from ssl_slam.core.se3 import Pose

VOXEL_CENTRES = np.indices((BRICK,) * 3).reshape(3, -1).T + 0.5
BATCH = 64  # bricks projected at once: few enough to stay in the CPU's cache


def insert_cloud(octree: Octree, cloud: np.ndarray, T_map_sensor: Pose) -> None:
    """Update each voxel that the cloud hits or sees past, once."""
    size = octree.resolution
    view = View(cloud, T_map_sensor, size)
    hits = voxel_of(se3.apply(T_map_sensor, cloud), size)

    # The box of bricks that holds the sensor and its points holds every ray too.
    hit_bricks = np.ascontiguousarray(hits.T >> BRICK_LEVEL)
    home = voxel_of(T_map_sensor[:3, 3], size) >> BRICK_LEVEL
    low = np.minimum(hit_bricks.min(axis=1), home)
    shape = tuple(np.maximum(hit_bricks.max(axis=1), home) - low + 1)
    box = np.indices(shape).reshape(3, -1).T + low
    hit_places = np.ravel_multi_index(tuple(hit_bricks - low[:, None]), shape)
    wanted = view.may_see((box + 0.5) * (BRICK * size), BRICK * size * np.sqrt(3) / 2)
    wanted[hit_places] = True
    bricks = box[wanted]

    change = np.empty((len(bricks), BRICK**3), np.int8)
    for start in range(0, len(bricks), BATCH):
        corners = bricks[start : start + BATCH] * (BRICK * size)
        free = view.sees_past(corners, VOXEL_CENTRES * size)
        change[start : start + BATCH] = free * np.int8(MISS)
    change[(np.cumsum(wanted) - 1)[hit_places], place_in_brick(hits)] = HIT
    touched = change.any(axis=1)
    octree.update(bricks[touched], change[touched])
