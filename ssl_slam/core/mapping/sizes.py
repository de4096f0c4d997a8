"""The settings of mapping, and the sizes that follow the sensor and the scene unless they are set.

A map's scale is a power of two: 1 in a room, and 2 to 8 outdoors. Its voxels, its spacing of
keyframes and its range of clearing are those of a room times that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.geometry.spacing import Spacing
from ssl_slam.core.params import Params, param

LONGEST_RAY = 1000  # voxels; the work for a frame grows with its cube


class Sizes(NamedTuple):
    """Those of one map, in metres."""

    scale: int = 1
    resolution: float = 0.05
    clearing_range: float = 10.0


@dataclass(frozen=True)
class MappingParams(Params):
    """The octree, and which frames update it."""

    resolution: float = param(0.0, "m", (0.0, 1.0), "leaf size of the octree; 0 fits the scene")
    keyframe_distance: float = param(
        0.0, "m", (0.0, 5.0), "travel before a frame is mapped; 0 fits the scene and the view"
    )
    keyframe_angle: float = param(
        0.0, "deg", (0.0, 90.0), "turn before a frame is mapped; 0 fits the view"
    )
    keyframe_interval: float = param(0.5, "s", (0.01, 3600.0), "time before a frame is mapped")
    obstacle_min_height: float = param(0.1, "m", (0.0, 10.0), "over the floor, for the 2-D map")
    obstacle_max_height: float = param(1.5, "m", (0.05, 20.0), "over the floor, for the 2-D map")
    extend: bool = param(False, "", None, "when localizing, add what is seen to a copy of the map")
    clearing_range: float = param(
        0.0, "m", (0.0, 200.0), "farther space is not marked as free; 0 fits the scene"
    )
    max_step: float = param(0.08, "m", (0.03, 0.5), "a greater step, up or down, is an obstacle")
    max_slope: float = param(15.0, "deg", (3.0, 40.0), "steeper ground is not floor")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.obstacle_min_height >= self.obstacle_max_height:
            raise InputError("obstacle_min_height is too great. Set it below obstacle_max_height.")
        floors = {"resolution": 0.01, "keyframe_distance": 0.01}
        for name, least in (floors | {"keyframe_angle": 0.5, "clearing_range": 0.5}).items():
            if 0 < (value := getattr(self, name)) < least:
                raise InputError(
                    f"{name} is {value}, which is out of range. Set it to {least} or more, or 0."
                )
        if self.resolution and self.clearing_range > LONGEST_RAY * self.resolution * (1 + 1e-9):
            raise InputError(
                f"clearing_range is {self.clearing_range:g} m, over the limit of {LONGEST_RAY} "
                f"times the resolution. Set it to {LONGEST_RAY * self.resolution:g} or less."
            )

    def sizes_at(self, scale: int) -> Sizes:
        """Each as it is set, or else for a scale. Voxels that are set fine keep the rays short."""
        room = Sizes()
        resolution = self.resolution or room.resolution * scale
        reach = room.clearing_range * min(scale, max(resolution / room.resolution, 1))
        return Sizes(scale, resolution, min(self.clearing_range or reach, LONGEST_RAY * resolution))

    def spacing_at(self, scale: int, is_wide: bool) -> Spacing:
        """That of keyframes, in the same way. Wide views overlap more, so fewer will do."""
        distance, angle = (0.3, 45.0) if is_wide else (0.15, 10.0)
        return Spacing(self.keyframe_distance or distance * scale, self.keyframe_angle or angle)


def fitting_scale(reaches: Sequence[float], scale: int = 1) -> int:
    """The least at which the range of clearing covers the mean reach of some clouds.

    A map leaves its present `scale` only once that is off by a quarter, so that it seldom does.
    """
    needed = np.mean(reaches) / Sizes().clearing_range if len(reaches) else scale
    if scale / 2.5 < needed <= 1.25 * scale:
        return scale
    return min(1 << math.ceil(math.log2(max(needed / 1.25, 1))), 8)
