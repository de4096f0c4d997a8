"""Putting a saved map's floor at z = 0, for a robot that stands on it.

A map that was made without TF has its origin at the sensor, and so its floor below zero. Nav2's
obstacle layer drops what is below z = 0 in the map frame, and RViz's clicks land on that plane.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from ssl_slam.core import se3
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.floor.selection import KERB
from ssl_slam.core.mapping.octree.octree import BRICK, UNKNOWN, Octree
from ssl_slam.core.se3 import Pose

SUNKEN = -0.1  # m: a floor or a base that is no lower than this is at zero already
NEAREST = 50  # patches of the floor that give its height at some place
SECTORS = 16  # about the origin, whose floor is looked for: a site's would take half a minute


class Lift:
    """How far the `map` frame of TF and the topics has the saved map above where its files do.

    That is by whole voxels, since an Octomap has no origin of its own.
    """

    def __init__(self, mapping: Mapping, is_wanted: bool) -> None:
        self.height = 0.0
        self._floor = _floor_of(mapping) if is_wanted and len(mapping.viewpoints) else ()
        self._voxel = mapping.octree.resolution
        self._at_origin = self._floor_at(np.zeros(2)) if len(self._floor) else 0.0

    @property
    def T_shown_saved(self) -> Pose:
        """From the saved map's frame to the one that is published."""
        return se3.pose(np.eye(3), np.array([0.0, 0.0, self.height]))

    def watch(self, T_saved_base: Pose) -> bool:
        """Lift the map once a base stands on its sunken floor, and say if that is now."""
        position = T_saved_base[:3, 3]
        if self.height or max(self._at_origin, position[2]) > SUNKEN:
            return False
        if abs(position[2] - self._floor_at(position[:2])) < KERB:
            self.height = self._voxel * math.ceil(-self._at_origin / self._voxel)
        return bool(self.height)

    def _floor_at(self, place: np.ndarray) -> float:
        floor = np.asarray(self._floor)
        nearest = np.linalg.norm(floor[:, :2] - place, axis=1).argsort()[:NEAREST]
        return float(np.median(floor[nearest, 2]))


def _floor_of(mapping: Mapping) -> np.ndarray:
    """(n, 3): that about the origin. Beyond, it is taken to be as far below the viewpoints."""
    sectors, eyes = mapping.sectors, mapping.viewpoints[:, :3, 3]
    if len(sectors) <= SECTORS:
        return mapping.floor_points()
    near = sectors.nearest_to_origin(SECTORS)
    inside = [which for place, which in sectors.holding(eyes).items() if place in near]
    if not inside or not len(floor := mapping.floor_points(near)):
        return mapping.floor_points()
    over = eyes[which := np.concatenate(inside)]
    height = np.median(over[:, 2] - floor[KDTree(floor[:, :2]).query(over[:, :2])[1], 2])
    return np.vstack([floor, np.delete(eyes, which, axis=0) - [0, 0, height]])


def raised(octree: Octree, height: float) -> Octree:
    """The octree moved up by some metres, to the nearest voxel."""
    bricks, voxels = divmod(round(height / octree.resolution), BRICK)
    if not (bricks or voxels):
        return octree
    places, steps = octree.bricks()
    steps = steps.reshape(-1, BRICK**2, BRICK)
    # Each brick's lower part goes to the top of one brick, and its upper part to the next.
    both = np.vstack([places + np.array([0, 0, bricks + i]) for i in (0, 1)])
    places, rows = np.unique(both, axis=0, return_inverse=True)
    lower, upper = rows.reshape(2, -1)
    moved = np.full((len(places), BRICK**2, BRICK), UNKNOWN, np.int8)
    moved[lower, :, voxels:] = steps[:, :, : BRICK - voxels]
    moved[upper, :, :voxels] = steps[:, :, BRICK - voxels :]
    result = Octree(octree.resolution)
    result.assign(places, moved.reshape(-1, BRICK**3))
    return result
