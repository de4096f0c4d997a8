"""The surfaces that a robot could stand on: a multi-level surface map, Triebel et al. (2006)."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ssl_slam.core.geometry.voxels import BITS, pack, voxel_of

CELL = 0.1  # m: a column's side in a room, wide enough to hold several of the surface's points
LAYER = 0.04  # m: heights are binned by this, about the scatter of a floor's readings
PATCH_LAYERS = 3  # layers: such a gap parts two patches, and a patch that is thicker is a wall
MIN_FLOOR_AREA = 0.3  # m²: a smaller region is clutter
# Cells: the offsets to half of the 8 neighbours, and further, as far floor is seen in sparse rows.
LINKS = np.array([(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2), (3, 0), (0, 3)])


@dataclass(frozen=True)
class Ground:
    """Horizontal patches. One column may hold several: a floor, a table, another storey."""

    max_step: float  # m: the greatest step within a region
    cells: np.ndarray  # (n, 2) columns, in units of `cell`
    heights: np.ndarray  # (n,) m
    regions: np.ndarray  # (n,) labels, equal where a robot can drive from one patch to the other
    areas: np.ndarray  # (n,) m² of each patch's region
    is_narrow: np.ndarray  # (n,) in a strip one cell wide, such as a wall's top or a stair's tread
    scale: int = 1  # the map's. Above 1 the ground is open country: it rolls, and has no storeys.
    max_gradient: float = 0.0  # the greatest ‖∇h‖ within a region

    @property
    def cell(self) -> float:
        """A column's side."""
        return cell_at(self.scale)

    def with_patches(self, points: np.ndarray) -> "Ground":
        """With more at the end: one at each of (n, 3) points, in a region of their own."""
        zeros = np.zeros(len(points), int)
        more = replace(self, cells=voxel_of(points[:, :2], self.cell), heights=points[:, 2])
        return self.joined(replace(more, regions=zeros - 1, areas=zeros, is_narrow=zeros > 0))

    def take(self, index: np.ndarray) -> "Ground":
        """The patches at some indices."""
        return replace(self, **{name: each[index] for name, each in self._arrays().items()})

    def joined(self, other: "Ground") -> "Ground":
        """With another's patches at the end."""
        its = other._arrays()
        both: dict[str, Any] = {k: np.concatenate([v, its[k]]) for k, v in self._arrays().items()}
        return replace(self, **both)

    def nearest(
        self, ranked: np.ndarray, low: np.ndarray, shape: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(x, y) images of the nearest of the `ranked` patches, and of its distance in metres.

        In one column, the last wins. If none is in the image, the nearest stands at its border.
        """
        image, places = np.full(tuple(shape), -1), self.cells[ranked] - low
        outside = np.abs(places - places.clip(0, shape - 1)).max(axis=1)
        best = outside == outside.min()
        image[tuple(places[best].clip(0, shape - 1).T)] = ranked[best]
        distances, indices = distance_transform_edt(image < 0, return_indices=True)
        return image[tuple(indices)], self.cell * (distances + outside.min())

    def _arrays(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}


def is_within(places: np.ndarray, rectangle: np.ndarray) -> np.ndarray:
    """Which of (n, 2) or (n, 3) places lie from a rectangle's first corner up to its second."""
    (left, bottom), (right, top) = rectangle.tolist()
    x, y = places[:, 0], places[:, 1]
    return np.asarray((x >= left) & (x < right) & (y >= bottom) & (y < top))


def cell_at(scale: int) -> float:
    """A column's side in a map of some scale. Outdoors, few of the readings are of the ground."""
    return CELL if scale == 1 else 2 * CELL * scale


def find_ground(
    points: np.ndarray,
    max_step: float,
    max_slope: float,
    scale: int = 1,
    bounds: np.ndarray | None = None,
) -> Ground:
    """The horizontal patches among (n, 3) points, and their traversable regions.

    A patch is traversable if half of its 8 neighbours exist and ‖∇h‖ ≤ tan(max_slope), in degrees.
    Two at a distance d are linked if |Δh| ≤ max(max_step, d tan(max_slope)). A region is a
    connected component of those links. None is traversable outside any `bounds`, in columns.
    """
    cell = cell_at(scale)
    patches, around = _Patches(points, cell), np.vstack([LINKS[:4], -LINKS[:4]])
    tangent = math.tan(math.radians(max_slope))
    moments, spreads = np.zeros((2, 2, len(patches.heights)))
    neighbours = np.zeros(len(patches.heights), np.uint8)
    for offset in around:
        _, rises, found = patches.beside(offset, cell)
        moments += np.outer(cell * offset, rises * found)
        spreads += np.outer((cell * offset) ** 2, found)
        neighbours += found
    # Least squares along each axis: ∂h/∂x = Σ Δx Δh / Σ Δx².
    slopes = np.hypot(*(moments / (spreads + 1e-9)))
    kept, is_narrow = neighbours >= 2, neighbours < 4
    is_traversable = ~is_narrow & (slopes <= tangent)
    if bounds is not None:
        is_traversable &= is_within(patches.voxels, bounds)

    links = []
    for link in LINKS:
        other, _, found = patches.beside(link, max(max_step, tangent * cell * math.hypot(*link)))
        ends = np.flatnonzero(found & is_traversable & is_traversable[other])
        links.append(np.array([ends, other[ends]], np.int32))
    a, b = np.hstack(links)
    graph = coo_matrix((np.ones(len(a), bool), (a, b)), (len(kept),) * 2)
    regions = connected_components(graph, directed=False)[1] if len(kept) else a
    areas = np.bincount(regions)[regions] * cell**2
    fields = patches.voxels[:, :2], patches.heights, regions, areas, is_narrow
    cells, heights, regions, areas, is_narrow = (each[kept] for each in fields)
    return Ground(max_step, cells, heights, regions, areas, is_narrow, scale, tangent)


class _Patches:
    """Each column's points, split at vertical gaps. The thin clusters are kept, at their mean z."""

    def __init__(self, points: np.ndarray, cell: float) -> None:
        size = np.array([cell, cell, LAYER * math.sqrt(cell / CELL)])
        batches = np.array_split(points, len(points) // 2**16 + 1)  # to hold few voxels at once
        keys = np.concatenate([pack(voxel_of(each, size)) for each in batches])
        order = keys.argsort()  # by column and then by z, in the lowest bits
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-PATCH_LAYERS) >= PATCH_LAYERS)
        counts = np.diff(starts, append=len(keys))
        thin = keys[starts + counts - 1] - keys[starts] <= PATCH_LAYERS
        self.heights = (np.add.reduceat(points[order, 2], starts, dtype=float) / counts)[thin]
        self.voxels, self._keys = voxel_of(points[order[starts[thin]]], size), keys[starts[thin]]

    def beside(self, offset: np.ndarray, max_rise: float) -> tuple[np.ndarray, ...]:
        """Each patch's nearest in height at an offset: its index, Δh, and if |Δh| ≤ max_rise."""
        wanted = pack(self.voxels + np.append(offset, 0))
        around = (self._keys.searchsorted(wanted) + np.array([[-1], [0]])).clip(0, len(wanted) - 1)
        rises = self.heights[around] - self.heights
        gaps = np.where(self._keys[around] >> BITS == wanted >> BITS, np.abs(rises), np.inf)
        best = gaps.argmin(axis=0), np.arange(len(wanted))
        return around[best], rises[best], gaps[best] <= max_rise
