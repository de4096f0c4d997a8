"""Patches taken together: down-sampled, and grouped by normal, by plane and by line."""

import math

import numpy as np

from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.voxels import pack, voxel_of

SURFACE_VOXEL = 0.15  # m: a down-sampled patch stands for a square of this side
NORMAL_ERROR = math.radians(10)  # of one patch; two patches of one plane differ by up to twice this


def downsampled(planes: Patches, voxel: float = SURFACE_VOXEL) -> Patches:
    """The most precise patch of each voxel, for each side that patches face there."""
    order = np.argsort(planes.sigmas, kind="stable")
    keys = 8 * pack(voxel_of(planes.points, voxel)) + side_of(planes.directions)
    return planes.take(order[np.unique(keys[order], return_index=True)[1]])


def downsampled_lines(lines: Patches, voxel: float = SURFACE_VOXEL) -> Patches:
    """The same for pieces of lines, which run both ways."""
    signs = np.where(side_of(lines.directions) % 2, -1, 1)[:, None]
    return downsampled(Patches(lines.points, signs * lines.directions, lines.sigmas), voxel)


def side_of(directions: np.ndarray) -> np.ndarray:
    """The nearest of +x, −x, +y, −y, +z and −z to each direction, as 0 to 5."""
    (x, y, z), (a, b, c) = directions.T, np.abs(directions.T)
    return np.where(c > np.maximum(a, b), 4 + (z < 0), np.where(b > a, 2 + (y < 0), x < 0))


def face_alike(normals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(n, m): which pairs of normals could be those of one plane."""
    return normals @ others.T > math.cos(2 * NORMAL_ERROR)


def dominant_normals(normals: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` modes of the normals' distribution on the sphere, commonest first."""
    normals = normals[:: len(normals) // 1000 + 1]
    normals = normals[dot(normals, normals) > 0.5]  # A zero vector has no direction.
    modes: list[np.ndarray] = []
    while len(modes) < count and len(normals) >= 3:
        alike = normals @ normals.T > math.cos(NORMAL_ERROR)
        mean = normals[alike[alike.sum(axis=1).argmax()]].mean(axis=0)
        modes.append(mean / np.linalg.norm(mean))
        normals = normals[~face_alike(normals, modes[-1])]
    return np.array(modes)


def coplanar_counts(planes: Patches, tolerance: float) -> np.ndarray:
    """For each patch, how many of the patches lie within so many metres of its plane."""
    points, normals = planes.points.astype(np.float32), planes.directions.astype(np.float32)
    offsets = np.abs(normals @ points.T - dot(normals, points)[:, None])
    together = face_alike(normals, normals) & (np.minimum(offsets, offsets.T) < tolerance)
    return np.count_nonzero(together, axis=1)


def collinear_counts(lines: Patches, tolerance: float) -> np.ndarray:
    """For each piece of line, how many of the pieces lie within so many metres of its line."""
    offsets = (lines.points[:, None] - lines.points).astype(np.float32)
    along = np.einsum("ijk,ik->ij", offsets, lines.directions.astype(np.float32))
    squares = np.einsum("ijk,ijk->ij", offsets, offsets) - along**2
    return np.count_nonzero(np.minimum(squares, squares.T) < tolerance**2, axis=1)
