"""Edge features: where the rim of a surface crosses a sharp cell, and which way it runs."""

import numpy as np

from ssl_slam.core.grid import CELL
from ssl_slam.core.patches import Patches
from ssl_slam.core.samples import Samples
from ssl_slam.core.vectors import dot, group_sums, unit

SAME_EDGE = 0.05  # neighbours farther apart than this share of their range are on different edges
STRAIGHT = 0.85  # the share of their scatter that must lie along the line
# A rim's error in metres, as a polynomial in depth: it is found only to the nearest sample.
RIM_SIGMA = (0.001, 0.003, 0.002)


def find_edges(samples: Samples, rim: np.ndarray, sharp: np.ndarray) -> Patches:
    """One piece of line, in optical axes, for each sharp cell that a straight rim runs through."""
    M, N = sharp.shape
    rows, columns = np.divmod(np.flatnonzero(rim[: M * CELL, : N * CELL]), max(N * CELL, 1))
    # Cells are numbered in a grid with a margin, so that each has eight neighbours.
    cell_of_sample = (rows // CELL + 1) * (N + 2) + columns // CELL + 1
    count = np.bincount(cell_of_sample, minlength=(M + 2) * (N + 2))
    cells = np.flatnonzero((count.reshape(M + 2, N + 2) >= 2) & np.pad(sharp, 1))
    sums = group_sums(cell_of_sample, samples.points(rows, columns), len(count))
    points = sums[cells] / count[cells, None]

    index = np.full(len(count), -1)
    index[cells] = np.arange(len(cells))
    steps = (np.arange(-1, 2)[:, None] * (N + 2) + np.arange(-1, 2)).ravel()
    return _fit_lines(points, index[cells[:, None] + steps])


def _fit_lines(points: np.ndarray, neighbours: np.ndarray) -> Patches:
    offsets = points.take(neighbours, axis=0) - points[:, None]
    squared = np.einsum("nki,nki->nk", offsets, offsets)
    near = (neighbours >= 0) & (squared < SAME_EDGE**2 * dot(points, points)[:, None])
    squared *= near

    # One power iteration, from the farthest neighbour, finds the main axis of the scatter.
    guess = offsets[np.arange(len(points)), squared.argmax(axis=1)]
    along = np.einsum("nki,ni->nk", offsets, guess) * near
    directions = unit(np.einsum("nki,nk->ni", offsets, along))
    along = np.einsum("nki,ni->nk", offsets, directions) * near
    straight = (near.sum(axis=1) >= 3) & (dot(along, along) > STRAIGHT * squared.sum(axis=1))
    sigmas = np.polyval(RIM_SIGMA, points[:, 2])
    return Patches(points, directions, sigmas).take(np.flatnonzero(straight))
