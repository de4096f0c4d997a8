"""What is kept of each sector's surface, so that showing a map need not read its far tiles."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core.mapping.floor.ground import is_within
from ssl_slam.core.mapping.floor.stitching import GroundPart, StitchedGround
from ssl_slam.core.mapping.sectors import Memo, Place, Sectors
from ssl_slam.core.mapping.surface import joined, taken
from ssl_slam.core.sensor.colors import ColoredPoints

if TYPE_CHECKING:
    from ssl_slam.core.mapping.mapping import Mapping

# To find a room's floor, a larger surface is thinned to so many points, by at most the stride.
GROUND_POINTS, GROUND_STRIDE = 500_000, 5


class Summaries:
    """Those of one map: its horizontal patches, and a sample of its points."""

    def __init__(self) -> None:
        self._ground, self._samples = Memo[GroundPart](), Memo[ColoredPoints]()
        self._stride = 1  # of the samples

    def ground(self, mapping: "Mapping", sectors: Sectors) -> StitchedGround:
        """The surface's horizontal patches, and their traversable regions."""
        params, scale, fused = mapping.params, mapping.sizes.scale, mapping.fused
        stride = min(len(fused) // GROUND_POINTS + 1, GROUND_STRIDE) if scale == 1 else 1
        # Past 10 km, as in UTM coordinates, 32-bit floats lose millimetres.
        dtype = float if np.abs(mapping.viewpoints).max(initial=0) > 1e4 else np.float32
        places, path = list(fused.tiles), cKDTree(mapping.viewpoints[:, :2, 3], balanced_tree=False)
        corners = fused.side * np.reshape(places, (-1, 3))

        def points_in(box: np.ndarray) -> np.ndarray:
            found = []
            for i in np.flatnonzero(is_within(corners, box - [[fused.side], [0]])).tolist():
                means = fused.means(places[i], slice(None, None, stride)).points
                found.append(mapping.shown(ColoredPoints(means[is_within(means, box)], None)))
            return joined(found, dtype).points

        def part(place: Place) -> GroundPart:
            return GroundPart.within(sectors.metres(place), points_in, path, params, scale)

        limits = stride, dtype, params.max_step, params.max_slope
        keys = {place: (revision, *limits) for place, revision in sectors.items()}
        return StitchedGround(self._ground.values(keys, part), params, scale)

    def overview(self, mapping: "Mapping", most: int) -> ColoredPoints:
        """The surface, thinned evenly to at most so many points."""
        sectors, fused = mapping.sectors, mapping.fused
        places = list(fused.tiles)
        tiles = sectors.holding(fused.side * (np.reshape(places, (-1, 3)) + 0.5))
        stride = 1 << (max(len(fused) // most, 1).bit_length() - 1)

        def sample(place: Place) -> ColoredPoints:
            means = (fused.means(places[i], slice(None, None, stride)) for i in tiles[place])
            return joined(map(mapping.shown, means))

        def thinned(factor: int, sample: ColoredPoints) -> ColoredPoints:
            return taken(sample, np.arange(0, len(sample.points), factor))

        # The stride is a power of two, so a map that grows thins its samples and reads none again.
        if stride > self._stride:
            self._samples.change(partial(thinned, stride // self._stride))
        elif stride * 2 < self._stride:
            self._samples = Memo()
        else:
            stride = self._stride
        self._stride = stride
        keys = {place: sectors[place] for place in tiles if place in sectors}
        whole = joined(self._samples.values(keys, sample).values())
        count = len(whole.points)
        return taken(whole, np.arange(most) * count // most) if count > most else whole
