"""Plane features of a sparse cloud, from neighbours in metres.

A window of angles would be a long, thin strip on a far floor, whose normal the noise could turn.
"""

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import cross, dot, golden_sequence, unit
from ssl_slam.core.sensor.noise import MIN_SIGMA
from ssl_slam.core.sensor.sparse_scan import SparseScan

NEAREST = 8  # voxels that a plane is fitted to
FINEST_VOXEL = 0.1  # m: in smaller ones, a LiDAR's noise would hide the surface's slope
THIN, WIDE = 0.2, 0.05  # bounds on λ₀ / λ₁ and λ₁ / λ₂: a bush is not thin, nor a wire wide
OFF = 0.5
LEVELS = 2
GAIN = 1.0
BASE = 0.004


def find_voxel_planes(scan: SparseScan, cell_angle: float, flatness: float, budget: int) -> Patches:
    """A piece of plane at the centroid of each voxel whose nearest others are coplanar with it.

    A voxel is as wide as a cell at the scan's typical range. The normal is the direction in which
    those centroids scatter least (Hoppe et al., 1992).
    """
    size = max(cell_angle * scan.typical_range, FINEST_VOXEL)
    means = _voxel_means(scan, size)
    if len(means) < NEAREST:
        return Patches.empty()
    points, draws = means[:, :3], golden_sequence(1 << len(means).bit_length())[: len(means)]
    chosen = means[draws < 1.25 * budget / len(means)]
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    around = points.T.take(tree.query(chosen[:, :3], NEAREST, eps=0.25)[1].T, 1)
    around -= around.mean(axis=1, keepdims=True)
    (least, middle, most), normals = least_scatter(np.einsum("ikn,jkn->ijn", around, around))

    points, thickness = chosen[:, :3], np.sqrt(least / NEAREST)
    ranges, facing = np.sqrt(dot(points, points)), dot(normals, points)
    is_plane = (least < THIN * middle) & (middle > WIDE * most) & (thickness < flatness * ranges)
    # Range noise and mixed returns spread a row of readings into a sheet along its rays.
    is_plane &= np.abs(facing) > 0.03 * ranges
    sigmas = MIN_SIGMA + BASE + GAIN * thickness
    patches = Patches(points, -np.sign(facing)[:, None] * normals, sigmas, *chosen.T[3:])
    return patches.where(is_plane)


def least_scatter(scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (3, n) rising eigenvalues of (3, 3, n) scatter matrices, and the first (n, 3) vectors.

    The roots of the characteristic cubic are taken in closed form (Smith, 1961). Each column of
    the adjugate of S − λ₀ I is then a multiple of the eigenvector, and the longest is taken.
    """
    mean, identity = np.trace(scatter) / 3, np.eye(3)[:, :, None]
    B = scatter - mean * identity
    radius = np.sqrt(np.einsum("ijn,ijn->n", B, B) / 6) + 1e-30
    determinant = dot(B[0].T, cross(B[1].T, B[2].T))
    angle = np.arccos((determinant / (2 * radius**3)).clip(-1, 1)) / 3
    values = mean + 2 * radius * np.cos(angle + 2 * np.pi / 3 * np.array([[1], [2], [0]]))
    A = scatter - values[0] * identity
    adjugate = np.array([cross(A[i - 2].T, A[i - 1].T).T for i in range(3)])
    longest = np.einsum("iin->in", adjugate).argmax(axis=0)
    return values.clip(min=0), unit(adjugate[longest, :, np.arange(len(longest))])


def _voxel_means(scan: SparseScan, size: float) -> np.ndarray:
    """For each voxel that has readings: their mean x, y and z, and any time."""
    count = len(scan.points)
    # One sort of plain integers: a voxel's 15 bits each way, then the index of the reading.
    level = (
        (np.log2(dot(scan.points, scan.points) / np.float32(scan.typical_range**2)) / -2 + OFF)
        .clip(0, LEVELS)
        .astype(np.int64)
    )
    scale = 1 / np.maximum(size / 2.0 ** np.arange(4), FINEST_VOXEL).astype(np.float32)
    x, y, z = (scan.points.T * scale.take(level) + np.float32(1 << 13)).astype(np.int64)
    keys = np.sort((level << 60) | (x << 46) | (y << 32) | (z << 18) | np.arange(count))
    is_first = np.diff(keys >> 18, prepend=-1) != 0
    columns = scan.points.T if scan.times is None else np.vstack([scan.points.T, scan.times])
    if not len(starts := is_first.nonzero()[0]):
        return columns.T
    sums = np.add.reduceat(columns.take(keys & (1 << 18) - 1, 1), starts, axis=1)
    return (sums / np.diff(starts, append=count)).T
