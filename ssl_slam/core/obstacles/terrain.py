"""Ground segmentation on a polar grid: the floor is followed outward from the robot, by sectors."""

import math

import numpy as np

from ssl_slam.core.geometry.floor import FLOOR_TOLERANCE
from ssl_slam.core.mapping import MappingParams
from ssl_slam.core.mapping.floor.ground import CELL


class Terrain:
    """Points in rings and sectors about the base. Its images are indexed (ring, sector).

    A cell is flat if its heights vary no more than noise and a slope that can be driven explain.
    Heights and slopes are NaN in every other.
    """

    def __init__(
        self, polar: np.ndarray, z: np.ndarray, top: float, params: MappingParams, sectors: int = 90
    ) -> None:
        """`polar` is ranges, and bearings from 0 to 1. Points over the height `top` are ignored."""
        self._max_step, self._tangent = params.max_step, math.tan(math.radians(params.max_slope))
        rings = (polar[0] / CELL).astype(np.intp)
        shape = rings.max(initial=0) + 1, sectors
        self._cells = rings * sectors + (polar[1] * sectors).astype(np.intp) % sectors
        cells, z = self._cells[z < top], z[z < top]
        count, first, second = (
            np.bincount(cells, each, math.prod(shape)).reshape(shape) for each in (None, z, z * z)
        )
        with np.errstate(invalid="ignore"):
            mean, variance = first / count, second / count - (first / count) ** 2
        widths = 2 * np.pi / sectors * CELL * np.arange(shape[0])[:, None]
        is_flat = variance < FLOOR_TOLERANCE**2 + (self._tangent * widths) ** 2 / 12
        self._heights = np.where(is_flat, mean, np.nan)
        self._slopes = _slopes_ahead(self._heights)

    def nearest_level(self) -> np.ndarray:
        """The height of each sector's nearest cell that begins level ground, where it has one."""
        is_level = np.abs(self._slopes).max(axis=0) < FLOOR_TOLERANCE / (4 * CELL)
        sectors = np.flatnonzero(is_level.any(axis=0))
        return self._heights[is_level.argmax(axis=0)[sectors], sectors]

    def floor_under_points(self, start: float) -> np.ndarray:
        """The floor's height at each point, given that under the robot.

        A flat cell at the height z, a distance d past the last floor at g, is floor too if z − g
        is within `max_step` of the span of 0, s₀ d and s₁ d. The floor so far has the slope s₀,
        and the ground ahead s₁. So a ramp may have begun unseen, and a platform may not. The floor
        then moves toward z by d tan(max_slope) at most, so that it climbs nothing steeper.
        """
        # The minmod limiter: the gentler of the two slopes ahead, or 0 if their signs differ.
        ahead = self._slopes.min(axis=0).clip(min=0) + self._slopes.max(axis=0).clip(max=0)
        is_known = np.abs(ahead) < self._tangent
        ahead[~is_known] = 0
        rising, falling = ahead.clip(min=0), ahead.clip(max=0)
        floors = np.full((len(ahead) + 1, ahead.shape[1]), start)
        gaps, behind = np.zeros((2, ahead.shape[1]))
        for ring, heights in enumerate(self._heights):
            gaps += CELL
            rises, most = heights - floors[ring], self._tangent * gaps
            is_floor = rises < np.maximum(rising[ring], behind) * gaps + self._max_step
            is_floor &= rises > np.minimum(falling[ring], behind) * gaps - self._max_step
            followed = np.maximum(np.minimum(rises, most), -most)
            floors[ring + 1] = floors[ring] + np.where(is_floor, followed, 0)
            behind = np.where(is_floor & is_known[ring], ahead[ring], behind)
            gaps[is_floor] = 0
        return floors[1:].take(self._cells)


def _slopes_ahead(heights: np.ndarray) -> np.ndarray:
    """(2, rings, sectors): the slope from each flat cell to another farther out, and on from that.

    That other is the first flat one at least two rings away, as a neighbour's slope is too noisy.
    """
    count, sectors = len(heights), np.arange(heights.shape[1])
    padded = np.vstack([heights, np.full((3, len(sectors)), np.nan)])
    rings = np.arange(len(padded))[:, None]
    flat = np.where(np.isnan(padded), count, rings)
    ahead = np.minimum.accumulate(flat[::-1], axis=0)[::-1][2:]
    slopes = (padded[ahead, sectors] - padded[:-2]) / (CELL * (ahead - rings[:-2]).clip(1))
    return np.array([slopes, slopes[ahead, sectors]])[:, :count]
