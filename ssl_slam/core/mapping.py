"""Stage three: clouds and their poses become a probability map."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.keyframes import KeyframeRule, KeyframeStore
from ssl_slam.core.occupancy import insert_cloud
from ssl_slam.core.octree import Octree
from ssl_slam.core.params import Params, param
from ssl_slam.core.se3 import Pose
from ssl_slam.core.surface import Surface
from ssl_slam.core.vectors import dot

SURFACE_VOXEL = 0.02  # m
KEPT_UNIT = 0.002  # m: kept clouds are 16-bit multiples of this


@dataclass(frozen=True)
class MappingParams(Params):
    """The octree, and which frames update it."""

    resolution: float = param(0.05, "m", (0.01, 1.0), "leaf size of the octree")
    keyframe_distance: float = param(0.15, "m", (0.01, 5.0), "travel before a frame is mapped")
    keyframe_angle: float = param(10.0, "deg", (0.5, 90.0), "turn before a frame is mapped")
    keyframe_interval: float = param(0.5, "s", (0.01, 3600.0), "time before a frame is mapped")
    obstacle_min_height: float = param(0.1, "m", (0.0, 10.0), "over the floor, for the 2-D map")
    obstacle_max_height: float = param(1.5, "m", (0.05, 20.0), "over the floor, for the 2-D map")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.obstacle_min_height >= self.obstacle_max_height:
            raise InputError("obstacle_min_height is too great. Set it below obstacle_max_height.")


class Mapping:
    """Keyframes update an octree, and a finer surface that is shown where the octree agrees."""

    def __init__(self, params: MappingParams) -> None:
        self.octree = Octree(params.resolution)
        self.keyframe_count = 0
        self._params = params
        self._kept: KeyframeStore[np.ndarray] = KeyframeStore(
            0.9 * params.keyframe_distance, 0.9 * params.keyframe_angle
        )
        self._surface = Surface(SURFACE_VOXEL)
        self._keyframes = KeyframeRule(
            params.keyframe_distance, params.keyframe_angle, params.keyframe_interval
        )

    def step(self, stamp: float, cloud: np.ndarray, T_map_sensor: Pose) -> None:
        """Map an (n, 3) cloud in the sensor's frame, if it is a keyframe."""
        if len(cloud) and self._keyframes.admit(stamp, T_map_sensor):
            self._insert(cloud, T_map_sensor)

    def rebuilt(self, T_new_old: Pose) -> "Mapping":
        """The map again in another frame, from one keyframe for each viewpoint."""
        mapping = Mapping(self._params)
        for T, cloud in self._kept:
            mapping._insert(cloud * KEPT_UNIT, T_new_old @ T)
        return mapping

    def surface_points(self) -> np.ndarray:
        """The surface as (n, 3) float32, without the things that have since left."""
        parts = [np.zeros((0, 3), np.float32)]
        for points in self._surface.points():
            parts.append(points[self.octree.probability(points) >= 0.5].astype(np.float32))
        return np.concatenate(parts)

    def _insert(self, cloud: np.ndarray, T_map_sensor: Pose) -> None:
        insert_cloud(self.octree, cloud, T_map_sensor)
        self._surface.add(se3.apply(T_map_sensor, cloud), 1 / dot(cloud, cloud))
        self._kept.offer(T_map_sensor, np.rint(cloud / KEPT_UNIT).astype(np.int16))
        self.keyframe_count += 1
