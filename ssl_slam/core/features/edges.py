"""Edge features: where the rim of a surface crosses a cell, and which way it runs."""

import numpy as np

from ssl_slam.core.features.samples import CELL, Samples
from ssl_slam.core.features.scatter import Scatter
from ssl_slam.core.features.silhouettes import find_rims
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot, group_sums, unit

SAME_EDGE = 3.0  # cells: neighbours farther apart in space are on different edges
STRAIGHT = 0.75  # the share of their scatter that must lie along the line
# A rim is found only to the nearest sample, so its error grows with depth.
LEAST_SIGMA, SIGMA_PER_METRE, SIGMA_PER_SQUARE_METRE = 0.0005, 0.0005, 0.001
FARTHEST = 10.0  # m, where that error is 10 cm
AT_HOLE = 1.5  # A hole frays as the view changes, so its rim's error is greater by this share.


def find_edges(samples: Samples | Scatter) -> Patches:
    """One piece of line, in optical axes, for each cell that a straight rim runs through."""
    if isinstance(samples, Scatter):  # Its gaps are no holes, and a rim could be anywhere in them.
        return Patches.empty()
    rims, (height, width) = find_rims(samples), samples.w.shape
    on_rim = [*rims.points.T, rims.at_hole]
    if samples.times is not None:
        on_rim.append(samples.times.take(rims.sample))

    # Cells are numbered in a grid with a margin, so that each has eight neighbours.
    rows, columns = np.divmod(rims.sample, width)
    M, N = height // CELL + 3, width // CELL + 3
    cell_of_rim = rows // CELL * N + columns // CELL + (N + 1)
    count = np.bincount(cell_of_rim, minlength=M * N)
    cells, index = count.nonzero()[0], np.full(M * N, -1)
    index[cells] = np.arange(len(cells))
    means = group_sums(index[cell_of_rim], np.array(on_rim).T, len(cells)).T / count[cells]

    steps = [[down * N + across] for down in (-1, 0, 1) for across in (-1, 0, 1)]
    points, (z, at_hole, *times) = means[:3], means[2:]
    directions, straight = _fit_lines(
        points.astype(np.float32), index.take(cells + steps), SAME_EDGE * samples.cell_angle
    )
    sigmas = LEAST_SIGMA + (SIGMA_PER_METRE + SIGMA_PER_SQUARE_METRE * z) * z
    sigmas *= 1 + AT_HOLE * at_hole
    kept = (straight & (z < FARTHEST)).nonzero()[0]
    return Patches(points.T, directions, sigmas, *times).take(kept)


def _fit_lines(
    points: np.ndarray, neighbours: np.ndarray, angle: float
) -> tuple[np.ndarray, np.ndarray]:
    """Directions, and which are straight, from (3, n) points and the (9, n) indices around each.

    An index of -1 is no neighbour, nor is one farther than `angle` times the range.
    """
    offsets = points.take(neighbours, 1) - points[:, None]
    squared = np.einsum("ikn,ikn->kn", offsets, offsets)
    near = (neighbours >= 0) & (squared < angle**2 * dot(points.T, points.T))
    squared *= near
    offsets *= near

    # One power iteration, from the farthest neighbour, finds the main axis of the scatter.
    guess = offsets[:, squared.argmax(axis=0), np.arange(points.shape[1])]
    along = np.einsum("ikn,in->kn", offsets, guess)
    directions = unit(np.einsum("ikn,kn->in", offsets, along).T)
    along = np.einsum("ikn,in->kn", offsets, directions.T)
    straight = (near.sum(axis=0) >= 3) & (dot(along.T, along.T) > STRAIGHT * squared.sum(axis=0))
    return directions.astype(float), straight
