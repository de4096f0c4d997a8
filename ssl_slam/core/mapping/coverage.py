"""Which stored clouds a map can do without, because newer ones show all that they do."""

from collections.abc import Sequence

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.voxels import pack, voxel_of
from ssl_slam.core.mapping.clouds import StoredCloud
from ssl_slam.core.mapping.octree.occupancy import lone_voxels, set_voxels
from ssl_slam.core.mapping.octree.octree import HIGHEST, Octree
from ssl_slam.core.mapping.sizes import Sizes
from ssl_slam.core.sensor.noise import TYPICAL_RANGE
from ssl_slam.core.sensor.own_body import MIN_POINTS


def needed(poses: np.ndarray, clouds: Sequence[StoredCloud], sizes: Sizes) -> np.ndarray:
    """A mask of the clouds, given in time order, that cover all their surfaces: a greedy set cover.

    From the newest back, one is needed for a few voxels at or beside which no needed one has a
    reading. A reading from over twice as far does not count, as it is coarser and noisier.
    """
    covered, is_needed = Octree(sizes.resolution), np.zeros(len(clouds), bool)
    for i in np.flatnonzero([len(each.steps) for each in clouds])[::-1]:
        cloud = clouds[i].cloud
        voxels = voxel_of(se3.apply(poses[i], cloud), sizes.resolution)
        first = np.unique(pack(voxels), return_index=True)[1]
        # In place of log-odds, that octree has nearness: two steps less for each doubled range.
        squares = dot(cloud[first], cloud[first]) / (TYPICAL_RANGE * sizes.scale) ** 2
        voxels, nearness = voxels[first], HIGHEST - np.log2(squares.clip(min=1)).astype(int)
        if len(lone_voxels(covered, voxels, nearness - 2)) >= min(MIN_POINTS, len(voxels)):
            set_voxels(covered, voxels, np.maximum(nearness, covered.steps(voxels)))
            is_needed[i] = True
    return is_needed
