"""A sensor gives no reading of what is very near, so a wall vanishes just before it is hit."""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.obstacles.params import ObstacleParams
from ssl_slam.core.obstacles.planar_scan import PlanarScan


class BlindZone:
    """Keeps an obstacle that was last seen close to the sensor, until its bearing is seen again."""

    def __init__(self, params: ObstacleParams) -> None:
        self._radius = params.blind_range
        self._near = PlanarScan(-np.inf, np.full(params.bearings, np.nan))
        self._can_clear = np.zeros(params.bearings, bool)  # bearings that were ever seen farther

    def filled(
        self, scan: PlanarScan, T_scan_sensor: se3.Pose, twist: np.ndarray | None
    ) -> PlanarScan:
        """With those obstacles, as much nearer as the sensor's twist has brought them.

        They do not turn with the robot, since a wall that it turns along still fills the view.
        """
        kept = self._near
        if twist is not None and 0 < scan.stamp - kept.stamp < 1:
            velocity = (se3.adjoint(T_scan_sensor) @ twist)[:3]
            kept = kept.moved_to(scan.stamp, np.append(velocity, np.zeros(3)))
        ranges = np.where(np.isnan(scan.ranges) & self._can_clear, kept.ranges, scan.ranges)
        finite = np.where(np.isinf(ranges), np.nan, ranges)
        offsets = finite * [np.cos(scan.bearings), np.sin(scan.bearings)] - T_scan_sensor[:2, 3:]
        is_near = np.hypot(*offsets) < self._radius
        self._can_clear |= ~np.isnan(ranges) & ~is_near
        self._near = PlanarScan(scan.stamp, np.where(is_near, ranges, np.nan))
        return PlanarScan(scan.stamp, ranges)
