"""An estimate as an `odom` message, and back."""

import numpy as np
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Verdict
from ssl_slam.ros.inputs.frames import Mounting
from ssl_slam.ros.messages.common import pose_message, vector_message
from ssl_slam.sources.messages.arrays import pose_from_message, stamp_of


def odometry_message(header: Header, base: str, estimate: Estimate, mounting: Mounting) -> Odometry:
    """The base's pose and its covariance in the header's frame; its twist in its own."""
    T_odom_base = estimate.T_odom_sensor @ se3.inverse(mounting.T_base_sensor)
    to_base = se3.adjoint(mounting.T_base_sensor)
    to_odom = _turning(T_odom_base) @ to_base
    twist = to_base @ (estimate.twist - mounting.twist)

    message = Odometry(header=header, child_frame_id=base)
    message.pose.pose = pose_message(T_odom_base)
    message.pose.covariance = (to_odom @ estimate.pose_covariance @ to_odom.T).ravel()
    message.twist.twist.linear = vector_message(twist[:3])
    message.twist.twist.angular = vector_message(twist[3:])
    message.twist.covariance = (to_base @ estimate.twist_covariance @ to_base.T).ravel()
    return message


def estimate_of(odometry: Odometry, verdict: Verdict, mounting: Mounting) -> Estimate:
    """The inverse of `odometry_message`."""
    T_odom_base = pose_of(odometry)
    from_base = se3.adjoint(se3.inverse(mounting.T_base_sensor))
    from_odom = from_base @ _turning(T_odom_base).T
    v, w = odometry.twist.twist.linear, odometry.twist.twist.angular
    return Estimate(
        stamp_of(odometry),
        verdict,
        verdict.T_map_odom @ T_odom_base @ mounting.T_base_sensor,
        from_base @ [v.x, v.y, v.z, w.x, w.y, w.z] + mounting.twist,
        from_odom @ odometry.pose.covariance.reshape(6, 6) @ from_odom.T,
        from_base @ odometry.twist.covariance.reshape(6, 6) @ from_base.T,
        (),
    )


def pose_of(odometry: Odometry) -> se3.Pose:
    """`T_odom_base`."""
    return pose_from_message(odometry.pose.pose.position, odometry.pose.pose.orientation)


def _turning(T: se3.Pose) -> np.ndarray:
    """Takes a twist to the other frame's axes, and leaves its origin."""
    A = np.zeros((6, 6))
    A[:3, :3] = A[3:, 3:] = T[:3, :3]
    return A
