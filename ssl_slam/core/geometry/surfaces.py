"""Plane patches taken together: a few for each surface, and the main ways that they face."""

import math

import numpy as np

from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.voxels import pack, voxel_of

CELL = 0.15  # m
SAME_WAY = math.cos(math.radians(20))
SAME_MODE = math.cos(math.radians(10))
SAME_PLANE = 0.06  # m


def coarse(planes: Patches, size: float = CELL) -> Patches:
    """The surest patch of each cell, for each way that it faces."""
    order = np.argsort(planes.sigmas, kind="stable")
    keys = 8 * pack(voxel_of(planes.points, size)) + facing(planes)
    return planes.take(order[np.unique(keys[order], return_index=True)[1]])


def facing(planes: Patches) -> np.ndarray:
    """For each, the nearest of the six ways along the axes."""
    axis = np.abs(planes.directions).argmax(axis=1)
    return 2 * axis + (planes.directions[np.arange(len(axis)), axis] < 0)


def main_directions(normals: np.ndarray, count: int) -> np.ndarray:
    """The directions that the most normals share, commonest first."""
    normals = normals[:: len(normals) // 1000 + 1]
    modes: list[np.ndarray] = []
    while len(modes) < count and len(normals) >= 3:
        alike = normals @ normals.T > SAME_MODE
        mean = normals[alike[alike.sum(axis=1).argmax()]].mean(axis=0)
        modes.append(mean / np.linalg.norm(mean))
        normals = normals[normals @ modes[-1] < SAME_WAY]
    return np.array(modes)


def coplanar_counts(planes: Patches) -> np.ndarray:
    """For each, how many of the patches lie in its plane."""
    points, normals = planes.points.astype(np.float32), planes.directions.astype(np.float32)
    offsets = np.abs(normals @ points.T - dot(normals, points)[:, None])
    together = (normals @ normals.T > SAME_WAY) & (np.minimum(offsets, offsets.T) < SAME_PLANE)
    return np.count_nonzero(together, axis=1)
