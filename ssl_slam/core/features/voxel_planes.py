"""Plane features of a sparse cloud, from neighbours in metres.

A window of angles would be a long, thin strip on a far floor, whose normal the noise could turn.
"""

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot, golden_sequence
from ssl_slam.core.sensor.noise import MIN_SIGMA
from ssl_slam.core.sensor.sparse_scan import SparseScan
from ssl_slam.core.small_matrices import least_scatter

NEAREST = 8  # voxels that a plane is fitted to
FINEST_VOXEL = 0.1  # m: in smaller ones, a LiDAR's noise would hide the surface's slope
THIN, WIDE = 0.2, 0.05  # bounds on λ₀ / λ₁ and λ₁ / λ₂: a bush is not thin, nor a wire wide
SHARE=1
BASE=5
GAIN=1

def find_voxel_planes(scan: SparseScan, cell_angle: float, flatness: float, budget: int) -> Patches:
    """A piece of plane at the centroid of a voxel, if its nearest others are coplanar with it.

    The normal is the direction in which those centroids scatter least (Hoppe et al., 1992).
    """
    means = _voxel_means(scan, cell_angle)
    if (count := means.shape[1]) < NEAREST:
        return Patches.empty()
    # Neighbouring voxels would be fitted to mostly the same others, so every second is enough.
    draws = golden_sequence(1 << count.bit_length())[:count]
    chosen = means.compress(draws < min(1.25 * budget / count, SHARE), axis=1)
    points, tree = chosen[:3].T, cKDTree(means[:3].T, balanced_tree=False, compact_nodes=False)
    around = means[:3].take(tree.query(points, NEAREST, eps=0.5)[1].T, 1)
    around -= around.mean(axis=1, keepdims=True)
    (least, middle, most), normals = least_scatter(np.einsum("ikn,jkn->ijn", around, around))

    thickness, ranges = np.sqrt(least / NEAREST), np.sqrt(dot(points, points))
    is_plane = (least < THIN * middle) & (middle > WIDE * most) & (thickness < flatness * ranges)
    # Range noise and mixed returns spread a row of readings into a sheet along its rays.
    is_plane &= np.abs(facing := dot(normals, points)) > 0.03 * ranges
    normals *= -np.sign(facing)[:, None]
    return Patches(points, normals, BASE * MIN_SIGMA + GAIN*thickness, *chosen[3:]).where(is_plane)


def _voxel_means(scan: SparseScan, cell_angle: float) -> np.ndarray:
    """The mean x, y, z and any time of each voxel's readings, as rows.

    A voxel is as wide as a cell at the scan's typical range. At half that range it is half as
    wide, and at a quarter a quarter, so that near things are not outnumbered.
    """
    count, columns = len(scan.points), scan.points.T
    if not count:
        return columns
    squares, typical = dot(scan.points, scan.points), scan.typical_range
    level = (squares < typical**2 / 2).astype(np.int64) + (squares < typical**2 / 8)
    sizes = np.maximum(cell_angle * typical / np.array([1, 2, 4], np.float32), FINEST_VOXEL)
    x, y, z = (columns / sizes.astype(np.float32).take(level) + np.float32(1 << 13)).astype(np.int64)
    # One sort of plain integers: the level, a voxel's 14 bits each way, and the reading's index.
    keys = np.sort((level << 60) | (x << 46) | (y << 32) | (z << 18) | np.arange(count))
    starts = np.append(0, (keys[1:] >> 18 != keys[:-1] >> 18).nonzero()[0] + 1)
    if scan.times is not None:
        columns = np.vstack([columns, scan.times])
    sums = np.add.reduceat(columns.take(keys & (1 << 18) - 1, 1), starts, axis=1)
    return sums / (np.append(starts[1:], count) - starts)
