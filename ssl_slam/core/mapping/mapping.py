"""Stage three: clouds and their poses become a probability map."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.colors import ColoredPoints, Paint
from ssl_slam.core.errors import InputError
from ssl_slam.core.geometry.keyframes import KeyframeRule, KeyframeStore
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.mapping.floor_plan import FloorPlan, floor_plan
from ssl_slam.core.mapping.occupancy import CLEARING_RANGE, insert_cloud
from ssl_slam.core.mapping.octree import Octree
from ssl_slam.core.mapping.surface import Surface
from ssl_slam.core.params import Params, param
from ssl_slam.core.se3 import Pose

KEPT_UNIT = 0.002  # m: kept clouds are 16-bit multiples of this
FARTHEST = 65.0  # m: what those can hold
LONGEST_RAY = 1000  # voxels; the work for a frame grows with its cube


@dataclass(frozen=True)
class MappingParams(Params):
    """The octree, and which frames update it."""

    resolution: float = param(0.05, "m", (0.01, 1.0), "leaf size of the octree")
    keyframe_distance: float = param(0.15, "m", (0.01, 5.0), "travel before a frame is mapped")
    keyframe_angle: float = param(10.0, "deg", (0.5, 90.0), "turn before a frame is mapped")
    keyframe_interval: float = param(0.5, "s", (0.01, 3600.0), "time before a frame is mapped")
    obstacle_min_height: float = param(0.1, "m", (0.0, 10.0), "over the floor, for the 2-D map")
    obstacle_max_height: float = param(1.5, "m", (0.05, 20.0), "over the floor, for the 2-D map")
    extend: bool = param(False, "", None, "when localizing, add what is seen to a copy of the map")
    clearing_range: float = param(
        CLEARING_RANGE, "m", (0.5, 65.0), "farther space is not marked as free"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.obstacle_min_height >= self.obstacle_max_height:
            raise InputError("obstacle_min_height is too great. Set it below obstacle_max_height.")
        if self.clearing_range > LONGEST_RAY * self.resolution * (1 + 1e-9):
            raise InputError(
                f"clearing_range is {self.clearing_range:g} m, over the limit of {LONGEST_RAY} "
                f"times the resolution. Set it to {LONGEST_RAY * self.resolution:g} or less."
            )


@dataclass(frozen=True)
class Keyframe:
    """A thinned cloud, in its sensor's frame."""

    steps: np.ndarray  # (n, 3) int16, in KEPT_UNIT
    colors: np.ndarray | None

    @property
    def cloud(self) -> np.ndarray:
        """In metres."""
        return self.steps * np.float32(KEPT_UNIT)


class Mapping:
    """Keyframes update an octree, and a finer surface that is shown where the octree agrees."""

    def __init__(self, params: MappingParams) -> None:
        self.params = params
        self.octree, self.fused = Octree(params.resolution), Surface()
        self.keyframe_count = 0
        distance, angle = params.keyframe_distance, params.keyframe_angle
        self.keyframes: KeyframeStore[Keyframe] = KeyframeStore(0.9 * distance, 0.9 * angle)
        self._rule = KeyframeRule(distance, angle, params.keyframe_interval)

    @property
    def viewpoints(self) -> np.ndarray:
        """The (k, 4, 4) poses of the keyframes that are kept."""
        return self.keyframes.poses

    def wants(self, stamp: float, T_map_sensor: Pose) -> bool:
        """Whether a frame would be a keyframe."""
        return self._rule.is_due(stamp, T_map_sensor)

    def step(
        self, stamp: float, cloud: np.ndarray, T_map_sensor: Pose, paint: Paint | None = None
    ) -> None:
        """Map an (n, 3) cloud in the sensor's frame, if it is a keyframe."""
        if not self.wants(stamp, T_map_sensor):
            return
        near = np.flatnonzero(dot(cloud, cloud) < FARTHEST**2)
        if len(near):
            self._rule.mark(stamp, T_map_sensor)
            colors = paint() if paint else None
            self._insert(cloud[near], None if colors is None else colors[near], T_map_sensor)

    def rebuilt(self, T_new_old: Pose, params: MappingParams | None = None) -> "Mapping":
        """The map again in another frame or resolution, from one keyframe for each viewpoint."""
        mapping = Mapping(params or self.params)
        mapping.take_over(self, T_new_old)
        return mapping

    def take_over(self, other: "Mapping", T_ours_theirs: Pose) -> None:
        """Add the keyframes of a map whose place in this one is known."""
        for T, keyframe in other.keyframes:
            self._insert(keyframe.cloud, keyframe.colors, T_ours_theirs @ T)

    def surface(self, most: int | None = None) -> ColoredPoints:
        """The fused surface, without what has since left, and thinned evenly to `most` points."""
        points, colors = [np.zeros((0, 3), np.float32)], [np.zeros((0, 3), np.uint8)]
        for tile in self.fused.points(most):
            stays = np.flatnonzero(self.octree.probability(tile.points) >= 0.5)
            points.append(tile.points.take(stays, axis=0).astype(np.float32))
            plain = np.zeros((len(stays), 3), np.uint8)
            colors.append(plain if tile.colors is None else tile.colors.take(stays, axis=0))
        is_colored = any(each.any() for each in colors)
        return ColoredPoints(np.concatenate(points), np.concatenate(colors) if is_colored else None)

    def floor_plan(self) -> FloorPlan:
        """The 2-D map of what stands in a robot's way."""
        params = self.params
        return floor_plan(self.octree, params.obstacle_min_height, params.obstacle_max_height)

    def surface_points(self) -> np.ndarray:
        """Its points alone, as (n, 3) float32."""
        return self.surface().points

    def _insert(self, cloud: np.ndarray, colors: np.ndarray | None, T_map_sensor: Pose) -> None:
        insert_cloud(self.octree, cloud, T_map_sensor, self.params.clearing_range)
        self.fused.add(se3.apply(T_map_sensor, cloud), 1 / dot(cloud, cloud), colors)
        steps = np.rint(cloud / KEPT_UNIT).astype(np.int16)
        self.keyframes.offer(T_map_sensor, Keyframe(steps, colors))
        self.keyframe_count += 1
