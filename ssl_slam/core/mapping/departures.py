"""Finding what has left since a LiDAR's last few scans, such as whoever walked by.

Its rays are too sparse to pass through each voxel of such a thing, and there may be only sky behind
it. But a thing that gave many readings would give some again, so it is judged as a whole.
"""

from collections.abc import Iterable

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.visibility import FREE_MARGIN
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.directions import Directions
from ssl_slam.core.sensor.own_body import MIN_POINTS


class Departures:
    """For one sensor, of any field of view and any pattern. It learns where that has beams."""

    def __init__(self) -> None:
        self._image, self._count = Directions(np.eye(3), 1), 0
        self._has_beams = np.zeros(self._image.width**2, bool)

    def find(
        self, cloud: np.ndarray, T_map_sensor: Pose, earlier: Iterable[np.ndarray]
    ) -> list[np.ndarray]:
        """Those of each earlier cloud's points that have gone. They are in the map frame, z up."""
        if len(cloud) > 2 * self._count:
            self._image, self._count = Directions(cloud, readings=2), len(cloud)
            self._has_beams = np.zeros(self._image.width**2, bool)
        image, T_sensor_map, found = self._image, se3.inverse(T_map_sensor), []
        pixels = image.pixels(cloud)
        self._has_beams[pixels] = True
        nearest = image.around(image.least(pixels, np.sqrt(dot(cloud, cloud))))
        in_map, is_held = se3.apply(T_map_sensor, cloud), np.zeros((2, 1 << 21), bool)
        is_held[0, _cells(in_map)] = is_held[1, _cells(in_map, slices=4)] = True
        for points in earlier:
            absent = points.compress(~is_held[0].take(_cells(points)), axis=0)
            own = se3.apply(T_sensor_map, absent)
            pixels = image.pixels(own)
            is_open = nearest.take(pixels) > np.sqrt(dot(own, own)) + FREE_MARGIN
            if len(seeds := _upright_bunches(absent[is_open & self._has_beams.take(pixels)])):
                # Its feet share their cubes with the floor, so those are cut into slices.
                absent = points.compress(~is_held[1].take(_cells(points, slices=4)), axis=0)
                tall = np.array([2, 2, 0.8])  # the inverse of how far a thing reaches, each way
                gaps = cKDTree(seeds * tall).query(absent * tall, distance_upper_bound=1)[0]
                found.append(absent[np.isfinite(gaps)])
        return found


def _cells(points: np.ndarray, slices: int = 1) -> np.ndarray:
    """Keys of cubes that are narrower than a step. They repeat every 128, which only hides some."""
    scales = np.array([[1], [1], [slices]]) / (1.5 * FREE_MARGIN)
    cubes = points.T * scales
    x, y, z = np.floor(cubes, out=cubes).astype(np.int32) & 127
    return x << 14 | y << 7 | z


def _upright_bunches(missed: np.ndarray, radius: float = 0.5) -> np.ndarray:
    """Some of the points that have several others close by, and one a little above.

    A few may fall between the beams by chance, and a level row is a ring on the ground.
    """
    if len(missed) < MIN_POINTS:
        return missed[:0]
    tree, some = cKDTree(missed, balanced_tree=False), missed[:: len(missed) // 300 + 1]
    some = some[np.isfinite(tree.query(some, [MIN_POINTS], distance_upper_bound=radius)[0][:, 0])]
    above = tree.query(some + np.array([0, 0, radius]), distance_upper_bound=radius / 2)[0]
    return some[np.isfinite(above)]
