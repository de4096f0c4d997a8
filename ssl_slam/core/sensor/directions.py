"""An image of all the directions round a sensor, with pixels that suit the density of a scan."""

import math

import numpy as np

from ssl_slam.core.geometry.projection import equal_area, projection_for, solid_angle


class Directions:
    """Pixels of one solid angle, each with about so many `readings` of a scan's (n, 3) points."""

    def __init__(self, points: np.ndarray, readings: float) -> None:
        some = points[:: len(points) // 2000 + 1]
        self._R = projection_for(some)[1].astype(np.float32)
        covered = solid_angle(*equal_area(self._R.T @ some.T)[:2])
        self.pixel = max(math.sqrt(readings * covered / max(len(points), 1)), 0.01)  # rad
        self.width = int(4 / self.pixel) + 1

    def pixels(self, points: np.ndarray) -> np.ndarray:
        """The index of each of (n, 3) points in the flattened image."""
        u, v, _ = equal_area(self._R.T @ points.T)
        column, row = (((each.clip(-2, 2) + 2) / self.pixel).astype(np.intp) for each in (u, v))
        return np.minimum(row * self.width + column, self.width**2 - 1)
