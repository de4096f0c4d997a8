"""Stamps and poses as rclpy's messages. The other direction is `sources.messages.arrays`."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, TransformStamped, Vector3
from std_msgs.msg import Header

from ssl_slam.core import se3
from ssl_slam.ros.messages.cdr import Stamp


def header(stamp: Time | Stamp | float, frame: str) -> Header:
    """A header, from a ROS time or from seconds."""
    time = stamp if isinstance(stamp, (Time, Stamp)) else Stamp.at(stamp)
    return Header(stamp=Time(sec=time.sec, nanosec=time.nanosec), frame_id=frame)


def vector_message(vector: np.ndarray) -> Vector3:
    """Plain floats: rclpy silently corrupts any other kind of number."""
    x, y, z = map(float, vector)
    return Vector3(x=x, y=y, z=z)


def pose_message(T: se3.Pose) -> Pose:
    """A geometry_msgs/Pose."""
    x, y, z = map(float, T[:3, 3])
    return Pose(position=Point(x=x, y=y, z=z), orientation=_quaternion(T))


def transform_message(header: Header, child: str, T_parent_child: se3.Pose) -> TransformStamped:
    """A transform whose parent is the header's frame."""
    message = TransformStamped(header=header, child_frame_id=child)
    message.transform.translation = vector_message(T_parent_child[:3, 3])
    message.transform.rotation = _quaternion(T_parent_child)
    return message


def _quaternion(T: se3.Pose) -> Quaternion:
    x, y, z, w = se3.quaternion(T[:3, :3])
    return Quaternion(x=x, y=y, z=z, w=w)
