"""Edge features: where the rim of a surface crosses a sharp cell, and which way it runs."""

import numpy as np

from ssl_slam.core.features.grid import CELL
from ssl_slam.core.features.samples import Samples, unproject
from ssl_slam.core.features.silhouettes import find_rims
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot, group_sums, unit

SAME_EDGE = 0.05  # neighbours farther apart than this share of their range are on different edges
STRAIGHT = 0.85  # the share of their scatter that must lie along the line
# A rim is found only to the nearest sample, so its error grows with depth.
LEAST_SIGMA, SIGMA_PER_METRE, SIGMA_PER_SQUARE_METRE = 0.002, 0.003, 0.001


def find_edges(samples: Samples, sharp: np.ndarray) -> Patches:
    """One piece of line, in optical axes, for each sharp cell that a straight rim runs through."""
    M, N = sharp.shape
    rows, columns, on_rim = _rim_points(samples, M * CELL, N * CELL)
    # Cells are numbered in a grid with a margin, so that each has eight neighbours.
    cell_of_sample = (rows // CELL + 1) * (N + 2) + columns // CELL + 1
    count = np.bincount(cell_of_sample, minlength=(M + 2) * (N + 2))
    crossed = (count > 0).reshape(M + 2, N + 2)
    crossed[1:-1, 1:-1] &= sharp
    cells = crossed.ravel().nonzero()[0]
    points = group_sums(cell_of_sample, on_rim, len(count)).T.take(cells, 1) / count[cells]

    index = np.full(len(count), -1)
    index[cells] = np.arange(len(cells))
    steps = [[down * (N + 2) + across] for down in (-1, 0, 1) for across in (-1, 0, 1)]
    return _fit_lines(points, index.take(cells + steps))


def _rim_points(
    samples: Samples, height: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and points. Every second row and column crosses a rim often enough."""
    w = samples.w[:height, :width]
    across, down = find_rims(w[::2]), find_rims(w.T[::2])
    rows = np.concatenate([2 * across.rows, down.columns])
    columns = np.concatenate([across.columns, 2 * down.rows])
    u, v, first = samples.u[rows, columns], samples.v[rows, columns], len(across.w)
    u[:first] += samples.pitch[0] * across.shift
    v[first:] += samples.pitch[1] * down.shift
    return rows, columns, unproject(u, v, np.concatenate([across.w, down.w]))


def _fit_lines(points: np.ndarray, neighbours: np.ndarray) -> Patches:
    """From (3, n) points and the (9, n) indices of those around each, where -1 is none."""
    offsets = points.take(neighbours, 1) - points[:, None]
    squared = np.einsum("ikn,ikn->kn", offsets, offsets)
    near = (neighbours >= 0) & (squared < SAME_EDGE**2 * dot(points.T, points.T))
    squared *= near
    offsets *= near

    # One power iteration, from the farthest neighbour, finds the main axis of the scatter.
    guess = offsets[:, squared.argmax(axis=0), np.arange(points.shape[1])]
    along = np.einsum("ikn,in->kn", offsets, guess)
    directions = unit(np.einsum("ikn,kn->in", offsets, along).T)
    along = np.einsum("ikn,in->kn", offsets, directions.T)
    straight = (near.sum(axis=0) >= 3) & (dot(along.T, along.T) > STRAIGHT * squared.sum(axis=0))
    z = points[2]
    sigmas = LEAST_SIGMA + (SIGMA_PER_METRE + SIGMA_PER_SQUARE_METRE * z) * z
    return Patches(points.T, directions, sigmas).take(straight.nonzero()[0])
