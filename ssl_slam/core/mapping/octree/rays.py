"""The inverse sensor model of a LiDAR, whose rays are sparse and point any way.

A depth buffer would fill their gaps with free space, and lose whatever stands there. Plain ray
casting (Hornung et al., 2013) wears away every surface that a ray skims. So a miss is counted only
where it is news: in a voxel that is unknown, and in an occupied one that is shown to be empty.
"""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot, golden_sequence
from ssl_slam.core.geometry.voxels import distinct, pack, voxel_of
from ssl_slam.core.mapping.octree.occupancy import insert_points
from ssl_slam.core.mapping.octree.octree import (
    BRICK,
    BRICK_LEVEL,
    HIGHEST,
    HIT,
    MISS,
    UNKNOWN,
    Octree,
    place_in_brick,
)
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.directions import Directions


def insert_rays(
    octree: Octree, cloud: np.ndarray, T_map_sensor: Pose, clearing_range: float
) -> None:
    """Update each voxel that the cloud hits, or that its rays cross within a range, once."""
    size, origin = octree.resolution, T_map_sensor[:3, 3]
    rays = (T_map_sensor[:3, :3] / size @ cloud.T).astype(np.float32)  # in voxels, as columns
    home = voxel_of(origin, size) >> BRICK_LEVEL
    start = (origin / size - BRICK * home).astype(np.float32)[:, None]
    hits = voxel_of(se3.apply(T_map_sensor, cloud), size) - BRICK * home
    crossed = np.floor(start + _samples(rays, clearing_range / size))
    voxels = np.hstack([crossed, hits.T], dtype=np.int32, casting="unsafe")

    # Neighbouring samples mostly share a brick, so only the first of each run is sorted.
    bricks, is_first = voxels >> BRICK_LEVEL, np.ones(voxels.shape[1], bool)
    is_first[1:] = (bricks[:, 1:] != bricks[:, :-1]).any(axis=0)
    bricks = bricks.take(runs := is_first.nonzero()[0], axis=1).T.astype(np.int64)
    first, row = distinct(pack(bricks))
    index = (BRICK**3 * row).repeat(np.diff(runs, append=len(is_first))) + place_in_brick(voxels.T)
    bricks, (passed, hit) = bricks[first], np.split(index, [crossed.shape[1]])
    with octree.editing(bricks + home) as steps:
        flat = steps.reshape(-1)
        before = flat[hit]
        flat[passed[flat[passed] == UNKNOWN]] = MISS
        flat[hit] = UNKNOWN  # What is hit now is not in doubt.
        swept = np.flatnonzero(np.bincount(row[runs < len(passed)]))
        held = np.flatnonzero(steps[swept] >= 0)
        flat[hit] = np.minimum(before * (before != UNKNOWN) + HIT, HIGHEST)

    within = np.array([held >> 2 * BRICK_LEVEL, held >> BRICK_LEVEL, held]) & (BRICK - 1)
    voxels = BRICK * bricks[swept].T.take(held >> 3 * BRICK_LEVEL, axis=1) + within
    is_pierced, is_clear = _pierced(rays, (voxels + 0.5 - start).astype(np.float32))
    voxels = voxels.T + BRICK * home
    # What a ray skims has a hidden side. A thing that has left has free space all round.
    doubted, sides = np.flatnonzero(is_pierced & ~is_clear), np.vstack([np.eye(3), -np.eye(3)])
    around = octree.steps((voxels[doubted, None] + sides.astype(int)).reshape(-1, 3))
    is_clear[doubted] = (around != UNKNOWN).reshape(-1, len(sides)).all(axis=1)
    insert_points(octree, (voxels[is_pierced & is_clear] + 0.5) * size, MISS)


def _samples(rays: np.ndarray, longest: float, budget: int = 60_000) -> np.ndarray:
    """(3, k) points a voxel apart, along as many of the (3, n) rays as a budget of points allows.

    Free space is large and soon known, so a share of the rays is enough to find it. Those that go
    down are preferred, since the 2-D map is of the space just over the ground.
    """
    lengths = np.sqrt(dot(rays.T, rays.T))
    counts = np.minimum(lengths - 1, longest).clip(min=0).astype(np.intp)
    # The share differs from scan to scan, even if the pattern repeats.
    draws = golden_sequence(1 << len(counts).bit_length())[: len(counts)] + lengths[-1] % 1
    draws -= draws >= 1
    weights = 1 + 3 * (rays[2] < 0)
    chosen = np.flatnonzero((draws * (counts @ weights) < budget * weights) & (counts > 0))
    counts, directions = counts[chosen], rays.take(chosen, axis=1) / lengths[chosen]
    along = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    return directions.repeat(counts, axis=1) * along.astype(np.float32)


def _pierced(rays: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (3, m) voxels: those that a ray goes through, and those that all rays nearby go far past.

    Each is tried against the shortest ray in its pixel, of an image with about two to a pixel. So
    a far voxel is tried as seldom as it is hit, and a thin thing is not lost between the rays.
    """
    image = Directions(rays.T, readings=2)
    own, theirs = image.pixels(rays.T), image.pixels(centres.T)
    lengths, ranges = np.sqrt(dot(rays.T, rays.T)), np.sqrt(dot(centres.T, centres.T))
    nearest, shortest = image.least(own, lengths), np.zeros(image.width**2, np.intp)
    winners = np.flatnonzero(lengths == nearest.take(own))
    shortest[own[winners]] = winners

    ray = shortest.take(theirs)
    along = dot(centres.T, rays.take(ray, axis=1).T) / lengths.take(ray)
    # Within a cylinder of a voxel's cross-section. Close up, any ray of the pixel is.
    is_close = (ranges**2 - along**2 < 1 / np.pi) | (ranges * image.pixel < 1)
    beyond = nearest.take(theirs) - ranges
    around = image.around(nearest).take(theirs) - ranges
    return is_close & (beyond > 2) & (beyond < np.inf), around > BRICK
