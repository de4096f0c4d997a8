"""What has gone although no ray says so, because nothing behind it is in range."""

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.scan import WIDEST_TANGENT, optical_axes
from ssl_slam.core.se3 import Pose

PIXEL = 0.03  # rad
WIDTH = int(2 * WIDEST_TANGENT / PIXEL) + 2  # Pixel 0 stands for all that is out of view.
SAME_VIEW = 0.15  # of a point's range: how far the sensor may be from where it saw the point
CLEAR, WELL_INSIDE, SOLID = 0.15, 0.8, 0.6  # m; of the scan's reach; of a full pixel's readings
PROBES, LEAST_PROBES = 600, 3


class Silence:
    """A surface that answered in full from here, and is silent now, has gone.

    One that is dark, or is seen at a grazing angle, never answered in full from here.
    """

    def __init__(self) -> None:
        self._in_view = np.zeros(WIDTH**2, bool)  # where the sensor has ever had a reading

    def gone(self, cloud: np.ndarray, earlier: Iterable[tuple[Pose, np.ndarray]]) -> np.ndarray:
        """Of earlier clouds, each with its pose in this one's frame, the points that it misses."""
        R, some = optical_axes(cloud), cloud[::2]
        pixels, ranges = _project(some @ R)
        self._in_view[pixels], self._in_view[0] = True, False
        nearest = np.full(WIDTH**2, np.inf, np.float32)
        np.minimum.at(nearest, pixels, ranges.astype(np.float32))
        nearest = minimum_filter(nearest.reshape(WIDTH, WIDTH), 3).ravel()
        reach, gone = WELL_INSIDE * np.partition(ranges, rank := -len(ranges) // 100)[rank], []

        def missed(T_sensor_then: Pose, points: np.ndarray) -> np.ndarray:
            pixels, ranges = _project(se3.apply(T_sensor_then, points) @ R)
            is_due = (ranges < reach) & (SAME_VIEW * ranges > np.linalg.norm(T_sensor_then[:3, 3]))
            return np.asarray(is_due & self._in_view[pixels] & (nearest[pixels] > ranges + CLEAR))

        for T, points in earlier:
            if np.count_nonzero(missed(T, points[:: len(points) // PROBES + 1])) >= LEAST_PROBES:
                pixels, _ = _project(points @ R)
                counts = np.bincount(pixels, minlength=WIDTH**2)
                # A rim fills only a part of its pixel, and goes with the surface beside it.
                fullest = maximum_filter(counts.reshape(WIDTH, WIDTH), 3).take(pixels)
                is_solid = fullest >= max(SOLID * np.median(counts[pixels]), 2)
                gone.append(se3.apply(T, points[missed(T, points) & is_solid]))
        return np.vstack([cloud[:0], *gone])


def _project(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = points.T
    is_ahead = np.maximum(np.abs(x), np.abs(y)) < WIDEST_TANGENT * z
    scale = is_ahead / (PIXEL * np.maximum(z, 1e-6))
    column, row = ((each * scale + WIDTH / 2).astype(np.int32) for each in (x, y))
    return (row * WIDTH + column) * is_ahead, np.sqrt(dot(points, points))
