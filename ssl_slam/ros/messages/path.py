"""The `path` topic."""

from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.geometry.spacing import Spacing
from ssl_slam.core.se3 import Pose
from ssl_slam.ros.messages.common import header, pose_message
from ssl_slam.ros.messages.odometry import Odom
from ssl_slam.sources.messages.arrays import stamp_of

STILL = 0.01  # m: a pose that a correction moves by less is left as it is


@dataclass
class Waypoint:
    """One pose of the path."""

    stamp: float
    T_odom_base: Pose
    T_map_base: Pose  # by all that is known
    message: PoseStamped
    shown: np.ndarray  # the position in that


class BoundedPath:
    """The whole way so far in a bounded number of poses: when full, every second one goes.

    It is in the `odom` frame as that lies now, so that it follows the map's corrections. Where
    that frame is another node's, it is in a `map_frame` instead.
    """

    def __init__(self, length: int, map_frame: str = "") -> None:
        self.lift = 0.0  # m by which that frame has the map above where corrections do
        self._length, self._map_frame = length, map_frame
        self._spacing = Spacing(distance=0.05, angle=15.0)
        self._T_last: Pose | None = None
        self._waypoints: list[Waypoint] = []
        self._newest: tuple[Odom, Pose] | None = None

    def add(self, odometry: Odom, T_map_odom: Pose) -> None:
        """Extend the path."""
        self._newest, stamp, T = (odometry, T_map_odom), stamp_of(odometry), odometry.T_odom_base
        if self._spacing.separates(self._T_last, T):
            self._T_last, message = T, self._message(odometry, T)
            self._waypoints.append(Waypoint(stamp, T, T_map_odom @ T, message, T[:3, 3]))
            if len(self._waypoints) >= self._length:
                self._waypoints = self._waypoints[::2]

    def correct(self, stamps: np.ndarray, T_map_odom: np.ndarray) -> None:
        """Take the transform that holds from each of some stamps on."""
        ours = np.array([each.stamp for each in self._waypoints])
        index = _rising(stamps).searchsorted(_rising(ours) + 1e-4) - 1
        for waypoint, i in zip(self._waypoints, index.clip(min=0), strict=True):
            waypoint.T_map_base = T_map_odom[i] @ waypoint.T_odom_base

    def take_news(self) -> Path | None:
        """The path, unless no pose has come since last time."""
        if self._newest is None:
            return None
        (newest, T_map_odom), self._newest = self._newest, None
        T_lifted_map = se3.pose(np.eye(3), np.array([0.0, 0.0, self.lift]))
        T_shown_map = T_lifted_map if self._map_frame else se3.inverse(T_map_odom)
        self._show_in(T_shown_map)
        poses = [each.message for each in self._waypoints if each.stamp != stamp_of(newest)]
        last = self._message(newest, T_shown_map @ T_map_odom @ newest.T_odom_base)
        return Path(header=last.header, poses=[*poses, last])

    def _message(self, odometry: Odom, T: Pose) -> PoseStamped:
        stamped = header(odometry.header.stamp, self._map_frame or odometry.header.frame_id)
        return PoseStamped(header=stamped, pose=pose_message(T))

    def _show_in(self, T_shown_map: Pose) -> None:
        """Messages are changed in place, since making thousands would hold odometry up."""
        T = T_shown_map @ np.array([each.T_map_base for each in self._waypoints])
        shifts = T[:, :3, 3] - [each.shown for each in self._waypoints]
        if not len(moved := np.flatnonzero(np.linalg.norm(shifts, axis=1) > STILL)):
            return
        turns = Rotation.from_matrix(T[moved, :3, :3]).as_quat().tolist()
        for i, turn in zip(moved, turns, strict=True):
            waypoint = self._waypoints[i]
            p, q = waypoint.message.pose.position, waypoint.message.pose.orientation
            waypoint.shown = T[i, :3, 3].copy()
            (p.x, p.y, p.z), (q.x, q.y, q.z, q.w) = waypoint.shown.tolist(), turn


def _rising(stamps: np.ndarray) -> np.ndarray:
    """Those from before each jump back of the clock are moved far into the past."""
    jumps = np.cumsum(np.diff(stamps, prepend=stamps[:1]) < 0)
    return stamps - 1e10 * (jumps.max(initial=0) - jumps)
