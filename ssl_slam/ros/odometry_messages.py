"""An estimate as messages: `odom`, the bounded `path`, and the verdict on `tracking`."""

from dataclasses import dataclass

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from std_msgs.msg import Header

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.keyframes import KeyframeRule
from ssl_slam.core.odometry import Estimate, Tracking
from ssl_slam.ros.messages import pose_message, vector_message
from ssl_slam.sources.messages import pose_from_message, stamp_of

LEVELS = {
    Tracking.GOOD: DiagnosticStatus.OK,
    Tracking.WEAK: DiagnosticStatus.WARN,
    Tracking.LOST: DiagnosticStatus.ERROR,
}


def odometry_message(
    header: Header, base: str, estimate: Estimate, T_base_sensor: se3.Pose
) -> Odometry:
    """The base's pose and its covariance in the header's frame; its twist in its own."""
    T_odom_base = estimate.T_map_sensor @ se3.inverse(T_base_sensor)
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


@dataclass(frozen=True)
class Verdict:
    """What mapping must know of a frame beyond its `odom`."""

    tracking: Tracking
    run: str  # changes whenever odometry starts afresh: poses of two runs cannot be compared
    T_map_odom: se3.Pose

    def message(self, header: Header) -> DiagnosticArray:
        """For the `tracking` topic."""
        correction = " ".join(map(repr, se3.log(self.T_map_odom).tolist()))
        status = DiagnosticStatus(
            level=LEVELS[self.tracking],
            name="tracking",
            message=self.tracking.value,
            values=[KeyValue(key="run", value=self.run), KeyValue(key="map", value=correction)],
        )
        return DiagnosticArray(header=header, status=[status])

    @classmethod
    def from_message(cls, message: DiagnosticArray) -> "Verdict":
        """The inverse of `message`."""
        try:
            status = message.status[0]
            values = {each.key: each.value for each in status.values}
            correction = se3.exp(np.array(values["map"].split(), float))
            return cls(Tracking(status.message), values["run"], correction)
        except (LookupError, ValueError) as error:
            raise InputError("It is not from odometry_node. Remap the topic.") from error


class Trail:
    """The whole way so far in a bounded number of poses: when full, every second one goes."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._spacing = KeyframeRule(distance=0.05, angle=15.0)
        self._poses: list[PoseStamped] = []
        self._newest: PoseStamped | None = None

    def add(self, odometry: Odometry) -> None:
        """Extend the trail."""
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
