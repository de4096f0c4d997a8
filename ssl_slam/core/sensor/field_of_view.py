"""Where a sensor gives readings: in which directions, and how far."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from ssl_slam.core.geometry.vectors import dot, unit
from ssl_slam.core.geometry.visibility import COARSEST_PIXEL
from ssl_slam.core.scan import WIDEST_TANGENT, optical_axes

WITHIN_REACH = 0.93  # of a scan's reach: nearer than this, a missing reading is not due to range
# A cone that holds most of what one scan saw: its axis, its half angle's cosine and its length.
VIEW_CONE = np.dtype([("axis", "f8", 3), ("cosine", "f8"), ("length", "f8")])


class Reach(NamedTuple):
    """How far one scan's readings go, in metres. Some sensors cut off by depth, others by range."""

    depth: float
    range: float

    @classmethod
    def of(cls, points: np.ndarray) -> "Reach":
        """The 99.5th percentiles, which ignore strays, of (n, 3) points in optical axes."""
        if not len(points):
            return cls(0.0, 0.0)
        rank = -1 - len(points) // 200
        return cls(*np.partition([points[:, 2], np.sqrt(dot(points, points))], rank)[:, rank])

    def contains(self, points: np.ndarray) -> np.ndarray:
        """A mask of the points, in optical axes, that are safely short of both limits."""
        depth, distance = WITHIN_REACH * self.depth, WITHIN_REACH * self.range
        return (points[:, 2] < depth) & (dot(points, points) < distance**2)


class FieldOfView:
    """The directions in which a sensor has ever had a reading. Points are in optical axes."""

    def __init__(self) -> None:
        self._width = int(2 * WIDEST_TANGENT / COARSEST_PIXEL) + 2
        self._seen = np.zeros(self._width**2, bool)  # Pixel 0 stands for all that is not ahead.

    def add(self, points: np.ndarray) -> None:
        """Take in a scan's readings."""
        self._seen[self._pixels(points)], self._seen[0] = True, False

    def contains(self, points: np.ndarray) -> np.ndarray:
        """A mask of the points that lie in those directions."""
        return self._seen[self._pixels(points)]

    def density(self, points: np.ndarray) -> np.ndarray:
        """For each of a scan's points, the count of readings in its fullest neighbouring pixel."""
        pixels = self._pixels(points)
        counts = np.bincount(pixels, minlength=len(self._seen)).reshape(self._width, -1)
        return maximum_filter(counts, 3).take(pixels)

    def _pixels(self, points: np.ndarray) -> np.ndarray:
        x, y, z = points.T
        is_ahead = np.maximum(np.abs(x), np.abs(y)) < WIDEST_TANGENT * z
        scale = is_ahead / (COARSEST_PIXEL * np.maximum(z, 1e-6))
        column, row = ((each * scale + self._width / 2).astype(np.int32) for each in (x, y))
        return (row * self._width + column) * is_ahead


def is_wide(points: np.ndarray) -> bool:
    """Whether a scan's (n, 3) points spread wider than a camera's: 3% over 55° off its axis."""
    some = points[:: len(points) // 500 + 1]
    depths = some @ optical_axes(some)[:, 2]
    return int(np.count_nonzero(3 * depths * np.abs(depths) < dot(some, some))) > 0.03 * len(some)


def view_cone(points: np.ndarray) -> np.ndarray:
    """The VIEW_CONE of (n, 3) points: nine tenths by angle, and a fifth past as many by range."""
    if not len(points):
        return np.zeros((), VIEW_CONE)
    rays = unit(points)
    axis, tenth = unit(rays.sum(axis=0, keepdims=True))[0], len(points) // 10
    cosine, minus_range = np.partition([rays @ axis, -dot(points, rays)], tenth)[:, tenth]
    return np.array((axis, cosine, -1.2 * minus_range), VIEW_CONE)
