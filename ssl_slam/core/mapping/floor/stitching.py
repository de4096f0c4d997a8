"""The ground of a whole map, from that of each sector.

It is connected-component labelling by blocks: each is labelled alone, with an overlap, and the
labels that share a patch are then made one.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ssl_slam.core.geometry.voxels import pack
from ssl_slam.core.mapping.floor.ground import LAYER, LINKS, Ground, cell_at, find_ground, is_within
from ssl_slam.core.mapping.sectors import Place
from ssl_slam.core.mapping.sizes import MappingParams


class GroundPart(NamedTuple):
    """The patches of one sector, with those nearest to the sensor's path first."""

    cells: np.ndarray
    heights: np.ndarray
    labels: np.ndarray  # of its own regions
    is_narrow: np.ndarray
    sizes: np.ndarray  # how many patches have each label
    rim: np.ndarray  # (2, m): the key and the label of each linked patch that a neighbour has too

    @classmethod
    def within(
        cls,
        box: np.ndarray,
        surface: Callable[[np.ndarray], np.ndarray],
        path: cKDTree,
        params: MappingParams,
        scale: int,
    ) -> "GroundPart":
        """That of a (2, 2) rectangle in metres. `surface` gives the (n, 3) points in such a one."""
        cell, reach = cell_at(scale), LINKS.max() * np.array([[-1], [1]])
        own = np.rint(box / cell).astype(int)
        # Links reach into the overlap, and whether a patch there is traversable takes a cell more.
        points = surface((own + reach + np.sign(reach)) * cell)
        ground = find_ground(points, params.max_step, params.max_slope, scale, own + reach)
        cells, labels = ground.cells, ground.regions

        is_shared = is_within(cells, own + reach) & ~is_within(cells, own - reach)
        rim = np.flatnonzero(is_shared & (ground.areas > cell**2))
        layers = np.floor(ground.heights[rim] / LAYER + 0.5).astype(int)
        keys = pack(np.column_stack([cells[rim], layers]))

        kept = np.flatnonzero(is_within(cells, own))
        kept = kept[path.query((cells[kept] + 0.5) * cell)[0].argsort()]
        used, labels = np.unique(labels[np.append(kept, rim)], return_inverse=True)
        labels, rim_labels = np.split(labels.astype(np.int32), [len(kept)])
        sizes = np.bincount(labels, minlength=len(used)).astype(np.int32)
        patches = cells[kept].astype(np.int32), ground.heights[kept], labels, ground.is_narrow[kept]
        return cls(*patches, sizes, np.array([keys, rim_labels]))


class StitchedGround:
    """Gives any part of the ground, with regions and areas that are the whole map's."""

    def __init__(self, parts: Mapping[Place, GroundPart], params: MappingParams, scale: int):
        self.parts = {place: each for place, each in parts.items() if len(each.heights)}
        self._empty = find_ground(np.zeros((0, 3)), params.max_step, params.max_slope, scale)
        self._regions: dict[Place, np.ndarray] = {}  # of each label
        self.areas: np.ndarray = np.zeros(0)  # m² of each region
        if not (some := list(self.parts.values())):
            return
        ends = np.cumsum([0, *(len(each.sizes) for each in some)])
        rims = [
            each.rim + np.array([[0], [first]]) for each, first in zip(some, ends, strict=False)
        ]
        keys, labels = (rim := np.hstack(rims))[:, rim[0].argsort()]
        same = np.flatnonzero(np.diff(keys) == 0)
        links = np.ones(len(same), bool), (labels[same], labels[same + 1])
        regions = connected_components(coo_matrix(links, (ends[-1],) * 2), directed=False)[1]
        self._regions = dict(zip(self.parts, np.split(regions, ends[1:-1]), strict=True))
        sizes = np.concatenate([each.sizes for each in some])
        self.areas = np.bincount(regions, sizes) * self._empty.cell**2

    def regions(self, place: Place) -> np.ndarray:
        """That of each of a sector's patches."""
        return self._regions[place].take(self.parts[place].labels)

    def near_path(self, count: int = 1_000_000) -> Ground:
        """All of a small map's. Of a larger one's about so many patches, but at least 1 in 16."""
        total = sum(len(each.heights) for each in self.parts.values())
        share = max(count / max(total, 1), 1 / 16)
        ends = {place: int(share * len(each.heights)) + 1 for place, each in self.parts.items()}
        ground = self._gathered({place: slice(end) for place, end in ends.items()})
        return ground.take(np.lexsort((ground.heights, *ground.cells.T[::-1])))

    def within(self, places: Iterable[Place], cells: np.ndarray) -> Ground:
        """That of some sectors in a (2, 2) rectangle of columns."""
        parts = {place: self.parts[place] for place in places if place in self.parts}
        return self._gathered({p: is_within(each.cells, cells) for p, each in parts.items()})

    def of_regions(self, regions: np.ndarray) -> Ground:
        """Those of the regions in a mask."""
        return self._gathered({place: regions[self.regions(place)] for place in self.parts})

    def _gathered(self, chosen: Mapping[Place, np.ndarray | slice]) -> Ground:
        if not chosen:
            return self._empty
        pieces = []
        for place, which in chosen.items():
            cells, heights, labels, is_narrow = (each[which] for each in self.parts[place][:4])
            pieces.append((cells, heights, self._regions[place].take(labels), is_narrow))
        cells, heights, regions, is_narrow = map(np.concatenate, zip(*pieces, strict=True))
        ground = replace(self._empty, cells=cells.astype(int), heights=heights, regions=regions)
        return replace(ground, areas=self.areas[regions], is_narrow=is_narrow)
