"""An image of all the directions round a sensor, with pixels that suit the density of a scan."""

import math

import numpy as np

from ssl_slam.core.geometry.projection import equal_area, projection_for, solid_angle
from ssl_slam.core.geometry.visibility import eroded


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

    def least(self, pixels: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        """The flattened image of the least range in each pixel, or infinity."""
        image = np.full(self.width**2, np.inf, np.float32)
        np.minimum.at(image, pixels, ranges.astype(np.float32))
        return image

    def around(self, image: np.ndarray) -> np.ndarray:
        """The least of such an image in each pixel and its eight neighbours."""
        return eroded(image.reshape(self.width, self.width), 1).ravel()
