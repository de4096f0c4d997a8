"""Keeping out of the octree what free-space updates alone would leave in it."""

from collections import deque

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import unit
from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.graph.pose_graph import KEYFRAME_SPACING
from ssl_slam.core.mapping.clouds import CloudStore
from ssl_slam.core.mapping.floor.reflections import Gloss
from ssl_slam.core.mapping.no_return import fallen_silent, vanished
from ssl_slam.core.mapping.octree.occupancy import insert_points
from ssl_slam.core.mapping.octree.octree import HIGHEST, MISS, Octree
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor import SensorModel

TRAIL = 16  # clouds from which the robot's body is erased, once it has been recognised


class Cleaner:
    """Removes the robot's own body, a floor's reflections, and things that have vanished."""

    def __init__(self, stored: CloudStore, name: str) -> None:
        self._stored, self._name = stored, name
        self._sensor, self._gloss = SensorModel(), Gloss()
        self._recent: deque[tuple[np.ndarray, Pose]] = deque(maxlen=TRAIL)

    def step(
        self, octree: Octree, cloud: np.ndarray, T_map_sensor: Pose, is_wide: bool, scale: int
    ) -> np.ndarray:
        """Take a cloud before it is mapped. Gives a mask of its points that belong in the map."""
        body = self._sensor.body
        if body.watch(cloud, T_map_sensor):
            for earlier, T in self._recent:
                trail = se3.apply(T, earlier[body.covers(earlier)])
                insert_points(octree, trail, MISS - HIGHEST)
        self._clear_vanished(octree, cloud, T_map_sensor, is_wide)
        self._recent.append((cloud, T_map_sensor))
        if scale > 1:  # Ground that slopes has much below it, and none of that is a reflection.
            return ~body.covers(cloud)
        is_mirrored = self._gloss.reflections(se3.apply(T_map_sensor, cloud), T_map_sensor[2, 3])
        return ~(body.covers(cloud) | is_mirrored)

    def _clear_vanished(
        self, octree: Octree, cloud: np.ndarray, T_map_sensor: Pose, is_wide: bool
    ) -> None:
        """Count a miss for what the first and the last cloud from this viewpoint no longer show.

        A wide view adds the latest few, for whoever walks by with only the sky behind them.
        """
        poses, size = self._stored.drawn_at, octree.resolution
        same = KEYFRAME_SPACING.duplicates(poses, T_map_sensor).tolist()
        # Another sensor has another view, and gets returns from other things.
        same = [i for i in same if self._stored.contents[i].sensor == self._name]
        earlier = [
            (se3.inverse(T_map_sensor) @ poses[i], self._stored.contents[i].cloud)
            for i in {*same[:1], *same[-1:]}
        ]
        if is_wide:
            latest = list(self._recent)[-4:]
            earlier += [(se3.inverse(T_map_sensor) @ T, points) for points, T in latest]
            gone = fallen_silent(cloud, earlier)
        else:
            gone = vanished(cloud, earlier, self._sensor.field_of_view)
        if len(gone):
            # Range noise has put some of their readings into the voxels before and behind.
            along = size / 2 * unit(gone)
            points = se3.apply(T_map_sensor, np.vstack([gone - along, gone, gone + along]))
            is_occupied = octree.steps(voxel_of(points, size)) >= 0
            insert_points(octree, points[is_occupied], MISS)
