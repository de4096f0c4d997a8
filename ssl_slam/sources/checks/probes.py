"""A few of a scan's readings as points, so that a check is cheap and blind to the kind of scan."""

from functools import lru_cache

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core.scan import Camera, DepthImage, Scan, fits_cone, optical_axes
from ssl_slam.core.sensor.lens import undistorted
from ssl_slam.sources.checks.plausibility import PROBES
from ssl_slam.sources.checks.right_angles import has_reading

PATCHES, NEIGHBOURS = 150, 12  # the planes that `scatter` fits, and the points in each
ROUNDING = 0.25  # of `unit_of`: rounding alone gives less `scatter`, and any real sensor more


def probe(scan: Scan, count: int = PROBES) -> np.ndarray:
    """(n, 3) points in metres and optical axes: the readings of about so many pixels or points.

    Only those of a cloud that fits no cone can lie behind the sensor, where z < 0.
    """
    if isinstance(scan, DepthImage):
        index, rays = _some_rays(scan.camera, scan.depth.shape, count)
        depths = scan.depth[index]
        points = rays * (np.where(has_reading(depths), depths, 0) * scan.metres_per_unit)
    else:
        with np.errstate(invalid="ignore"):
            points = scan.points[_spread(scan.points.shape[:-1], count)].T.astype(float, order="C")
        points = points.compress(np.isfinite(points).all(axis=0) & points.any(axis=0), axis=1)
        is_cone, points = fits_cone(points.T), optical_axes(points.T).T @ points
        if not is_cone:
            return points.T
    return points.compress(points[2] > 0, axis=1).T


def unit_of(scan: Scan) -> float:
    """To which its depths may have been rounded. Fractions often come from whole millimetres."""
    if isinstance(scan, DepthImage) and scan.depth.dtype.kind != "f":
        return max(scan.metres_per_unit, 0.001)
    return 0.001


def scatter(points: np.ndarray, centres: np.ndarray) -> float:
    """The noise about some of (n, 3) points: the RMS residual of a plane through the neighbours.

    Corners and clutter have a residual without any noise, so this is the lowest decile.
    """
    if len(points) < 10 * NEIGHBOURS:
        return 0.0
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    patches = points[tree.query(centres[:: len(centres) // PATCHES + 1], NEIGHBOURS)[1]]
    patches -= patches.mean(axis=1, keepdims=True)
    least = np.linalg.eigvalsh(patches.swapaxes(1, 2) @ patches)[:, 0]
    return float(np.sqrt(np.percentile(least.clip(min=0), 10) / (NEIGHBOURS - 3)))


def rays_of(camera: Camera, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(3, …): each pixel's ray, with z = 1. It is zero where the lens gives none."""
    u, v = undistorted(camera, (columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy)
    return np.nan_to_num([u, v, 1 + 0 * u])


@lru_cache(maxsize=8)
def _some_rays(
    camera: Camera, shape: tuple[int, ...], count: int
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    index = _spread(shape, count)
    return index, rays_of(camera, *index)


def _spread(shape: tuple[int, ...], count: int) -> tuple[np.ndarray, ...]:
    """Indices that cover an array evenly. An image's form a grid, since a stride can form lines."""
    size = int(np.prod(shape))
    if len(shape) == 2 and min(shape) > (step := round((size / count) ** 0.5) or 1):
        return tuple(each.ravel() for each in np.mgrid[: shape[0] : step, : shape[1] : step])
    index = np.arange(0, size, size // count | 1)
    return np.unravel_index(index, shape) if size else (index,) * len(shape)
