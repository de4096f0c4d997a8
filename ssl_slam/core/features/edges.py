"""Edge features: where a silhouette crosses a cell, and which way it runs."""

import numpy as np

from ssl_slam.core.features.silhouettes import find_rims
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot, group_sums, unit
from ssl_slam.core.sensor.range_image import CELL, RangeImage

SAME_EDGE = 3.0  # cells: neighbours farther apart in space are on different edges
STRAIGHT = 0.75  # the share of their scatter that must lie along the line
RIM_SIGMA, RIM_SIGMA_GROWTH = 0.0005, 0.001  # A rim is found only to the nearest sample.
FARTHEST = 10.0  # m: beyond it, a grazing floor falls away as fast as a depth discontinuity
AT_HOLE = 1.5  # A hole frays as the view changes, so the σ of its rim is greater by this share.


def find_edges(samples: RangeImage) -> Patches:
    """One piece of line, in optical axes, for each cell that a straight rim runs through."""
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
    sigmas = (RIM_SIGMA * (1 + z) + RIM_SIGMA_GROWTH * z * z) * (1 + AT_HOLE * at_hole)
    return Patches(points.T, directions, sigmas, *times).where(straight & (z < FARTHEST))


def _fit_lines(
    points: np.ndarray, neighbours: np.ndarray, angle: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each of (3, n) points' principal axis among its (9, n) neighbours, and if they form a line.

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
