"""Telling thin obstacles from flying pixels: readings in mid-air, as from a beam on two surfaces.

Rays clear most of those, but not where nothing is in range behind them or no later view looks.
Neither size nor log-odds tells such a voxel from a pole, which is one cell too. But a real thing
rests on something, or else it has a surface that gives more than a few hits.
"""

import math

import numpy as np
from scipy.ndimage import label, maximum_filter
from scipy.spatial import cKDTree

from ssl_slam.core.mapping.floor.columns import Columns
from ssl_slam.core.mapping.octree.octree import HIT, UNKNOWN


def unsupported(
    columns: Columns,
    occupied: np.ndarray,
    foot: np.ndarray,
    top: np.ndarray,
    path: cKDTree,
    least_area: float = 0.02,
    beam_spacing: float = math.radians(1),
) -> tuple[np.ndarray, ...]:
    """The (x, y) indices of the `occupied` cells whose piece floats, and has too few hits.

    A piece is a connected component of cells, across gaps of one. `foot` and `top` are images of
    heights: just over the floor, and the top of the band. The `least_area`, in m², is that of a
    metre of 2 cm rod. A hit stands for max(voxel, d · beam_spacing)² of surface at a distance d
    from the (x, y) `path`, so one is enough where a LiDAR would have had no more.
    """
    at = np.nonzero(occupied)
    pieces = label(maximum_filter(occupied, 2), np.ones((3, 3)))[0][at]
    # Each cell has a hit, so only a piece of few cells can have too few.
    is_small = np.bincount(pieces)[pieces] * columns.size**2 < least_area
    at, pieces = tuple(each[is_small] for each in at), pieces[is_small]

    steps = columns.stacks(at, foot[at], top[at] + columns.size)
    hits = (np.maximum(steps, HIT) * (steps >= 0)).sum(axis=1) / HIT
    distances = path.query((np.column_stack(at) + columns.low + 0.5) * columns.size)[0]
    areas = hits * np.maximum(columns.size, distances * beam_spacing) ** 2
    is_held = _stands(steps) | _hangs(columns.stacks(at, top[at], top[at] + columns.size))
    is_real = (np.bincount(pieces, is_held) > 0) | (np.bincount(pieces, areas) >= least_area)
    return tuple(each[~is_real[pieces]] for each in at)


def _stands(steps: np.ndarray) -> np.ndarray:
    """Whether the lowest known voxel of each stack is occupied: nothing was seen to pass under."""
    return steps[np.arange(len(steps)), (steps != UNKNOWN).argmax(axis=1)] >= 0


def _hangs(steps: np.ndarray) -> np.ndarray:
    """Whether both the band's highest voxel and the one over it are occupied."""
    return np.asarray((steps >= 0).sum(axis=1) > 1)
