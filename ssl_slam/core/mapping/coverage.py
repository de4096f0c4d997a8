"""Which stored readings a map can do without, because newer ones show the same surfaces."""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.voxels import pack, voxel_of
from ssl_slam.core.mapping.clouds import CloudStore
from ssl_slam.core.mapping.octree.occupancy import lone_voxels, set_voxels
from ssl_slam.core.mapping.octree.octree import HIGHEST, Octree
from ssl_slam.core.mapping.sizes import Sizes
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.noise import TYPICAL_RANGE
from ssl_slam.core.sensor.own_body import MIN_POINTS


class Coverage:
    """Where some clouds have readings, and from how near.

    They cover another reading if one is in its voxel or beside it, and not from over twice as far,
    since that is coarser and noisier.
    """

    def __init__(self, sizes: Sizes) -> None:
        self._nearness = Octree(sizes.resolution)  # two steps less for each doubling of the range
        self._near = TYPICAL_RANGE * sizes.scale

    def add(self, cloud: np.ndarray, T_map_sensor: Pose) -> None:
        """Take in an (n, 3) cloud."""
        voxels, nearness, _ = self._voxels(cloud, T_map_sensor)
        set_voxels(self._nearness, voxels, np.maximum(nearness, self._nearness.steps(voxels)))

    def lacks(self, cloud: np.ndarray, T_map_sensor: Pose) -> tuple[np.ndarray, int]:
        """A mask of a cloud's readings that are not covered, and the count of their voxels."""
        voxels, nearness, voxel = self._voxels(cloud, T_map_sensor)
        lone = lone_voxels(self._nearness, voxels, nearness - 2)
        return np.isin(voxel, lone), len(lone)

    def _voxels(self, cloud: np.ndarray, T_map_sensor: Pose) -> tuple[np.ndarray, ...]:
        """Its distinct voxels, their nearness, and which of them each reading is in."""
        voxels = voxel_of(se3.apply(T_map_sensor, cloud), self._nearness.resolution)
        _, first, voxel = np.unique(pack(voxels), return_index=True, return_inverse=True)
        squares = dot(cloud[first], cloud[first]) / self._near**2
        return voxels[first], HIGHEST - np.log2(squares.clip(min=1)).astype(int), voxel


def supersede(stored: CloudStore, sizes: Sizes, sample: int = 1000) -> None:
    """Drop the readings of earlier visits that the latest covers, and the clouds that add nothing.

    A `sample` of each cloud's covered readings stays, to show the space that it saw to be free.
    Which clouds add something is a greedy set cover, from the newest back. An earlier one that the
    latest visit has mostly not seen again is exempt.
    """
    latest, every = Coverage(sizes), Coverage(sizes)
    clouds, is_needed = list(stored.contents), np.zeros(len(stored.contents), bool)
    for i in np.flatnonzero([len(each.steps) for each in clouds])[::-1]:
        cloud, T_map_sensor = clouds[i].cloud, stored.drawn_at[i]
        if clouds[i].is_earlier:
            stays = latest.lacks(cloud, T_map_sensor)[0]
            covered = np.flatnonzero(~stays)
            is_needed[i] = len(covered) < len(cloud) / 2
            stays[covered[:: max(len(covered) // sample, 1)]] = True
            clouds[i] = clouds[i].take(np.flatnonzero(stays))
        is_needed[i] = is_needed[i] or every.lacks(cloud, T_map_sensor)[1] >= MIN_POINTS
        if is_needed[i]:
            every.add(clouds[i].cloud, T_map_sensor)
            if not clouds[i].is_earlier:
                latest.add(cloud, T_map_sensor)
    stored.contents = clouds
    stored.keep(is_needed)
