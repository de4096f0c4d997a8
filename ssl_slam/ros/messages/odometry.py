"""An estimate as messages: `odom` and the bounded `path`."""

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from std_msgs.msg import Header

from ssl_slam.core import se3
from ssl_slam.core.geometry.keyframes import KeyframeRule
from ssl_slam.core.odometry import Estimate
from ssl_slam.ros.messages.common import pose_message, vector_message
from ssl_slam.sources.messages.arrays import pose_from_message, stamp_of


def odometry_message(
    header: Header, base: str, estimate: Estimate, T_base_sensor: se3.Pose
) -> Odometry:
    """The base's pose and its covariance in the header's frame; its twist in its own."""
    T_odom_sensor = se3.inverse(estimate.verdict.T_map_odom) @ estimate.T_map_sensor
    T_odom_base = T_odom_sensor @ se3.inverse(T_base_sensor)
    to_base = se3.adjoint(T_base_sensor)
    to_odom = se3.adjoint(se3.pose(T_odom_base[:3, :3])) @ to_base
    twist = to_base @ estimate.twist

    message = Odometry(header=header, child_frame_id=base)
    message.pose.pose = pose_message(T_odom_base)
    message.pose.covariance = (to_odom @ estimate.pose_covariance @ to_odom.T).ravel()
    message.twist.twist.linear = vector_message(twist[:3])
    message.twist.twist.angular = vector_message(twist[3:])
    message.twist.covariance = (to_base @ estimate.twist_covariance @ to_base.T).ravel()
    return message


def pose_of(odometry: Odometry) -> se3.Pose:
    """`T_odom_base`."""
    return pose_from_message(odometry.pose.pose.position, odometry.pose.pose.orientation)


def twist_of(odometry: Odometry) -> np.ndarray:
    """The base's, in its own axes."""
    v, w = odometry.twist.twist.linear, odometry.twist.twist.angular
    return np.array([v.x, v.y, v.z, w.x, w.y, w.z])


class BoundedPath:
    """The whole way so far in a bounded number of poses: when full, every second one goes."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._spacing = KeyframeRule(distance=0.05, angle=15.0)
        self._poses: list[PoseStamped] = []
        self._newest: PoseStamped | None = None

    def add(self, odometry: Odometry) -> None:
        """Extend the path."""
        self._newest = PoseStamped(header=odometry.header, pose=odometry.pose.pose)
        if self._spacing.admit(stamp_of(odometry), pose_of(odometry)):
            self._poses.append(self._newest)
            if len(self._poses) >= self._length:
                self._poses = self._poses[::2]

    def take_news(self) -> Path | None:
        """The path, unless it is as it was last time."""
        newest, self._newest = self._newest, None
        if newest is None:
            return None
        poses = [each for each in self._poses if each is not newest]
        return Path(header=newest.header, poses=[*poses, newest])
