"""Plane features of a range image: a point and a normal for each cell whose window is smooth."""

import numpy as np

from ssl_slam.core.features.grid import Grid
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import unit
from ssl_slam.core.sensor.noise import MIN_SIGMA
from ssl_slam.core.sensor.range_image import JUMP, RangeImage, unproject

SIGMA_PER_METRE = 0.0004  # of range: the error of a flat patch that no averaging removes
TYPICAL_SMOOTHNESS = 0.002  # σ of a true plane, from range noise alone
BEND, MAX_BEND = 60.0, 0.015  # a bent window's error, as a share of its range, is BEND · σ²


def find_planes(samples: RangeImage, flatness: float, budget: int) -> Patches:
    """Pieces of plane in optical axes: about twice the budget, for sampling to choose from."""
    grid = Grid(samples)
    cells = grid.filled
    if len(cells) > 2 * budget:  # Neighbouring windows are mostly the same readings.
        cells = cells[sum(np.divmod(cells, grid.width)) % 2 == 0]

    fits = grid.fit(cells)
    # A jump through the middle of three cells lines them up like a slope.
    is_smooth = (fits.sigma < flatness) & (grid.steps(cells, fits) < JUMP / 2)
    smooth = is_smooth.nonzero()[0]
    roughness = fits.sigma[smooth].astype(float)
    # The middle of a window has a third of a cell's noise, but is off the surface if that bends.
    middle, centroid = fits.middle.take(smooth, 1), grid.centroid.take(cells[smooth], 1)
    u, v, w, *times = np.where(roughness < TYPICAL_SMOOTHNESS, middle, centroid).astype(float)
    # A window much rougher than noise is bent round a corner, and that error does not average
    # out: hence the square. Even clutter says something, though: hence the limit.
    bend = np.minimum(BEND * roughness**2, MAX_BEND)
    sigmas = MIN_SIGMA + (SIGMA_PER_METRE + bend) / w
    normals = -unit(fits.plane.take(smooth, 1).T.astype(float))
    return Patches(unproject(u, v, w), normals, sigmas, *times)
