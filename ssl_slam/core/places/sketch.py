"""A quick test of how well a query could fit a region of a map, at any pose.

Both are turned to their own Manhattan frames, which leaves a few quarter turns to try. For each,
the cross-correlation of their voxel grids scores all translations at once, by FFT:
c(t) = Σₖ Σₓ qₖ(x) mₖ(x + t), where k is the side that a plane faces or the axis of an edge.

The grids are wound onto a ring by a hash that is linear, h(x + t) = h(x) + h(t). So a region of any
shape takes the same room, and the correlation is a circular one in one dimension.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.surfaces import (
    NORMAL_ERROR,
    SURFACE_VOXEL,
    dominant_normals,
    side_of,
)
from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.places.keyframe import PROBES
from ssl_slam.core.places.submap import QuerySubmap
from ssl_slam.core.places.voting import MAX_TILT, triads_of


class Ring:
    """The cells that the grids are wound onto: 32³ for each of 6 sides and 3 axes.

    Large maps are saved with their sketches, so a change here needs new names in `map.npz`.
    """

    voxel, shape = SURFACE_VOXEL, (9, PROBES**3)
    strides = np.array([73856093, 19349663, 83492791]) % shape[1]

    @classmethod
    def cells(cls, features: Features, R_grid_features: np.ndarray) -> np.ndarray:
        """The flat index of each edge's cell, and then of each plane's."""
        edges, planes = (
            each.transformed(se3.pose(R_grid_features))
            for each in (features.edges, features.planes)
        )
        kinds = np.append(6 + side_of(edges.directions) // 2, side_of(planes.directions))
        voxels = np.vstack([voxel_of(each.points, cls.voxel) for each in (edges, planes)])
        return kinds * cls.shape[1] + voxels @ cls.strides % cls.shape[1]


class Turns:
    """A query's grids, at each quarter turn that keeps it roughly upright."""

    def __init__(self, query: QuerySubmap, up: np.ndarray) -> None:
        turns = np.concatenate([_quarter_turns() @ R for R in _manhattan_frames(query.features)])
        self.rotations = turns[turns[:, 2] @ up > math.cos(MAX_TILT)]  # each an `R_grid_query`
        cells = (Ring.cells(query.features, R) for R in self.rotations)
        grids = [np.bincount(each, query.weights, math.prod(Ring.shape)) for each in cells]
        self.conjugates = fft.rfft(np.array(grids, np.float32).reshape(-1, *Ring.shape)).conj()
        self.conjugates[..., 0] = 0  # The mean of a correlation is what fits by chance.


class Sketch(NamedTuple):
    """A region's features as a bit for each cell."""

    grids: list[tuple[np.ndarray, np.ndarray]]  # for each frame, `R_grid_map` and the packed bits

    @classmethod
    def of(cls, features: Features) -> "Sketch":
        """They are in the map frame."""
        grids = []
        for R_grid_map in map(_upright, _manhattan_frames(features)):
            grid = np.zeros(Ring.shape, bool)
            grid.flat[Ring.cells(features, R_grid_map)] = True
            for stride in Ring.strides:  # The query's voxels may lie anywhere across these.
                grid |= np.roll(grid, stride, axis=1)
            grids.append((R_grid_map, np.packbits(grid, axis=1)))
        return cls(grids)

    def scores(self, query: Turns) -> Iterator[tuple[float, np.ndarray]]:
        """For each `R_map_query`, the most of the query's surfaces and edges that fit."""
        for R_grid_map, bits in self.grids:
            spectrum = fft.rfft(np.unpackbits(bits, axis=1).astype(np.float32))
            products = map(np.multiply, query.conjugates.swapaxes(0, 1), spectrum)
            best = fft.irfft(reduce(np.add, products)).max(axis=1)
            yield from zip(best.tolist(), R_grid_map.T @ query.rotations, strict=True)


def _manhattan_frames(features: Features) -> list[np.ndarray]:
    """Rotations that each lay two dominant normals along the axes.

    A wing at an angle adds one, if that aligns a tenth of the normals which no other comes near.
    """
    normals = features.planes.directions[:: len(features.planes) // 400 + 1]
    normals = normals * np.where(side_of(normals) % 2, -1, 1)[:, None]  # Opposite walls are one.
    triads, angles = triads_of(itertools.combinations(dominant_normals(normals, 6), 2))
    frames, is_left = list[np.ndarray](), np.ones(len(normals), bool)
    for M in triads[np.abs(angles - math.pi / 2) < 2 * NORMAL_ERROR]:
        cosines = np.abs(normals @ M).max(axis=1)
        if np.mean(is_left & (cosines > math.cos(NORMAL_ERROR))) > 0.1 or not frames:
            frames.append(M.T)
            is_left &= cosines < math.cos(1.5 * NORMAL_ERROR)
    return frames or [np.eye(3)]


def _upright(R_grid_map: np.ndarray) -> np.ndarray:
    """The same frame, with its axes named so that z is the nearest to the map's."""
    turned = _quarter_turns() @ R_grid_map
    return turned[turned[:, 2, 2].argmax()]


@cache
def _quarter_turns() -> np.ndarray:
    """The 24 rotations of a cube."""
    return Rotation.create_group("O").as_matrix().round()
