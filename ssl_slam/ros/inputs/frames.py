"""Which frame is the base, and where the sensor is mounted on it."""

import time

import numpy as np
from builtin_interfaces.msg import Time as Stamp
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer, TransformException, TransformListener

from ssl_slam.core.se3 import Pose
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.sources.messages.arrays import Message, pose_from_message

GRACE = 1.0  # seconds for which static transforms may trail the first scan


class Frames:
    """Listens to TF."""

    def __init__(self, node: SlamNode) -> None:
        self._node = node
        self._buffer = Buffer()
        self._listener = TransformListener(self._buffer, node)
        self._static_parents: dict[str, str] = {}
        self._first_asked: float | None = None
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        # The buffer does not tell which of its transforms are static.
        node.create_subscription(TFMessage, "/tf_static", self._on_static, latched)

    def base_of(self, frame: str) -> str | None:
        """`base_frame`, or else the top of the frame's static tree. None if it is too soon."""
        params = self._node.config.ros
        if params.base_frame:
            return params.base_frame
        self._first_asked = self._first_asked or time.monotonic()
        if frame not in self._static_parents and time.monotonic() - self._first_asked < GRACE:
            # A base that then turned out to have a parent would have been given two.
            tree_known = frame in self._static_parents.values()
            if not tree_known and self._node.count_publishers("/tf_static"):
                return None
        visited = {frame}
        while (parent := self._static_parents.get(frame)) and parent not in visited:
            visited.add(frame := parent)
        return frame

    def find(self, a: str, b: str, stamp: Stamp) -> Pose | None:
        """`T_a_b` at a time, or failing that the latest. None until TF has it."""
        if a == b:
            return np.eye(4)
        for when in (Time.from_msg(stamp), Time()):
            try:
                found = self._buffer.lookup_transform(a, b, when).transform
            except TransformException:
                continue
            return pose_from_message(found.translation, found.rotation)
        return None

    def mounting(self, base: str, sensor: str, stamp: Stamp) -> Pose | None:
        """`T_base_sensor`, or None and a warning."""
        if (T_base_sensor := self.find(base, sensor, stamp)) is None:
            self._node.health.warn(
                "mounting",
                f"Waiting for TF from {base} to {sensor}. Publish the sensor's mounting, "
                "with robot_state_publisher or static_transform_publisher.",
            )
        return T_base_sensor

    def _on_static(self, message: TFMessage) -> None:
        for each in message.transforms:
            self._static_parents[each.child_frame_id.lstrip("/")] = each.header.frame_id.lstrip("/")


def frame_of(message: Message) -> str:
    """A scan's frame as TF names it."""
    return message.header.frame_id.lstrip("/") or "sensor"
