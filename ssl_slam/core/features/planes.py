"""Plane features: a point and a normal for each smooth cell."""

import numpy as np

from ssl_slam.core.features.grid import Grid
from ssl_slam.core.features.samples import unproject
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import unit

LEAST_SIGMA, SIGMA_PER_METRE = 0.0015, 0.0004  # m: what no averaging removes
TYPICAL_SMOOTHNESS = 0.002  # σ of a true plane, from range noise alone
WELL_INSIDE = 0.99  # of the range limit


def find_planes(grid: Grid, smooth: np.ndarray, max_range: float) -> Patches:
    """One piece of plane, in optical axes, for each smooth cell."""
    # Where a surface crosses the range limit, only the readings that fall short of it are left.
    u, v, w = grid.centroid
    inside = u * u + v * v + 1 < (WELL_INSIDE * max_range * w) ** 2
    cells = (smooth & inside).ravel().nonzero()[0]
    centroid, middle, plane = (
        each.reshape(3, -1).take(cells, 1).astype(float)
        for each in (grid.centroid, grid.middle, grid.plane)
    )
    # The middle of a window has a fifth of a cell's noise, but is off the surface if that bends.
    roughness = grid.sigma.take(cells)
    points = unproject(*np.where(roughness < TYPICAL_SMOOTHNESS, middle, centroid))
    # Each plane's own fit tells its error, whatever the sensor. A window much rougher than noise
    # is bent round a corner, and that error does not average out: hence the square.
    sigmas = LEAST_SIGMA + (SIGMA_PER_METRE + roughness**2 / TYPICAL_SMOOTHNESS) * points[:, 2]
    return Patches(points, -unit(plane.T), sigmas)
