"""The settings of the planar scan, with the robot's outline."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.params import Params, param


@dataclass(frozen=True)
class ObstacleParams(Params):
    """The topic `scan`. Its heights and slopes are those of the 2-D map."""

    publish_scan: bool = param(True, "", None, "publish `scan`, while anything subscribes")
    robot_radius: float = param(
        0.0, "m", (0.0, 5.0), "all this near the base is the robot; 0 learns its body as it moves"
    )
    footprint: str = param(
        "", "m", None, "the same as a polygon in the base's frame: `[[x, y], [x, y], ...]`"
    )
    reach: float = param(10.0, "m", (1.0, 30.0), "`range_max` of `scan`")
    bearings: int = param(720, "", (90, 2880), "ranges in `scan`, all round")
    blind_range: float = param(
        0.6, "m", (0.0, 5.0), "an obstacle that vanishes this near the sensor is kept in `scan`"
    )
    least_size: float = param(
        0.02, "m", (0.0, 0.5), "what shows less area than a square of this side is noise"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.footprint and len(self.corners) < 3:
            raise InputError(
                f"obstacles.footprint is {self.footprint!r}. Give three or more corners in "
                'metres, in quotes: "[[0.3, 0.2], [0.3, -0.2], [-0.3, -0.2], [-0.3, 0.2]]".'
            )

    @cached_property
    def corners(self) -> np.ndarray:
        """(k, 2): those of the footprint. None, if it is not a list of pairs."""
        pairs = "".join(self.footprint.split()).strip("[]").split("],[")
        try:
            corners = np.array([[float(x), float(y)] for x, y in (p.split(",") for p in pairs)])
        except ValueError:
            return np.zeros((0, 2))
        return corners if np.isfinite(corners).all() else corners[:0]

    @property
    def has_outline(self) -> bool:
        """Whether the robot's size is given."""
        return bool(self.footprint or self.robot_radius)

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Which points are within the robot's outline. As in Nav2, a footprint overrules a radius.

        A point is in a polygon if a ray from it along x crosses an odd number of its sides.
        """
        if not self.footprint:
            return np.asarray(x * x + y * y < self.robot_radius**2)
        corners, is_inside = self.corners.tolist(), np.zeros(len(x), bool)
        for (x0, y0), (x1, y1) in zip(corners, corners[1:] + corners[:1], strict=True):
            if y0 != y1:
                is_inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * ((x1 - x0) / (y1 - y0)))
        return is_inside
