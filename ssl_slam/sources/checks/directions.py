"""A scan as a coarse panorama, which serves every field of view and any axes."""

import numpy as np

from ssl_slam.core.geometry.vectors import dot

CELL = 0.1  # rad
FEWEST_CELLS = 8  # in a panorama that says anything


def cells_of(points: np.ndarray, cell: float) -> np.ndarray:
    """The number of each of (n, 3) points' directions, on a cube map of cells `cell` rad wide."""
    side = round(2 / cell)
    x, y, z = points.T
    a, b, c = np.abs(points.T)
    if (on_z := (c >= a) & (c >= b)).all():  # as in most cameras' views
        out, across, face = z, points.T[:2], 4 + (z < 0)
    else:
        on_x = (a > b) & (a > c)
        out = np.where(on_z, z, np.where(on_x, x, y))
        across = np.array([np.where(on_x, y, x), np.where(on_z, y, z)])
        face = 2 * (on_x + 2 * on_z) + (out < 0)
    scale = side / 2 / np.maximum(np.abs(out), 1e-12)
    column, row = (across * scale + side / 2).clip(0, side - 1).astype(int)
    return (face * side + row) * side + column


def panorama(points: np.ndarray) -> np.ndarray:
    """The mean log range in each cell. NaN where there are few readings."""
    cells, size = cells_of(points, CELL), 6 * round(2 / CELL) ** 2
    counts = np.bincount(cells, minlength=size)
    sums = np.bincount(cells, np.log(dot(points, points)) / 2, size)
    return sums / np.where(counts > 2, counts, np.nan)


def median_change(values: np.ndarray, others: np.ndarray | float) -> float:
    """Over the cells that both have. NaN if those are few."""
    changes = np.abs(values - others)
    changes = np.sort(changes[changes >= 0])
    return float(changes[len(changes) // 2]) if len(changes) >= FEWEST_CELLS else np.nan
