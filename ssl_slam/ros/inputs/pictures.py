"""`color/image` and `color/camera_info`, fetched when a scan needs them."""

import struct
from collections import deque

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from ssl_slam.core.colors import paint_from
from ssl_slam.core.scan import Camera
from ssl_slam.ros.inputs.frames import Frames, frame_of
from ssl_slam.ros.runtime.health import PATIENCE
from ssl_slam.ros.runtime.inbox import Inbox
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.sources.messages.arrays import camera_from_message, picture_from_message

QUEUE = 4  # images
NEAR = 0.05  # seconds between a scan and a picture that may colour it


class Pictures:
    """Images wait as bytes, and only the one that is nearest to a scan becomes a message."""

    def __init__(self, node: SlamNode) -> None:
        self._node = node
        self._recent: deque[bytes] = deque(maxlen=QUEUE)
        self._camera: Camera | None = None
        self._frames: Frames | None = None
        self._infos = Inbox(node, CameraInfo, "color/camera_info", self._on_info, on_demand=True)
        self._images = Inbox(
            node, Image, "color/image", self._recent.append, depth=QUEUE, on_demand=True, raw=True
        )
        node.every(0.25, self._listen_to_tf)

    def paint(self, scan_header: Header, cloud: np.ndarray) -> np.ndarray | None:
        """The colours of a scan's (n, 3) points, if there is a picture of them."""
        self._images.drain()
        if not (self._recent and self._frames):
            return None
        self._infos.drain()
        stamp = scan_header.stamp.sec + scan_header.stamp.nanosec / 1e9
        nearest = min(self._recent, key=lambda data: abs(_stamp_in(data) - stamp))
        if abs(_stamp_in(nearest) - stamp) > NEAR:
            return None
        if self._camera is None:
            return self._do_without(f"Remap {self._infos.name} to the colour camera's CameraInfo.")

        image = deserialize_message(nearest, Image)
        color, sensor = frame_of(image), scan_header.frame_id.lstrip("/") or "sensor"
        if (T_color_scan := self._frames.find(color, sensor, scan_header.stamp)) is None:
            return self._do_without(f"Publish TF from {sensor} to {color}.")
        colors = paint_from(picture_from_message(image, self._camera, T_color_scan), cloud)
        if colors is None:
            self._do_without(f"Give {self._images.name} as rgb8, in the size of its CameraInfo.")
        return colors

    def _on_info(self, info: CameraInfo) -> None:
        self._camera = camera_from_message(info, self._images.name)

    def _listen_to_tf(self) -> None:
        """Only once there is colour, because a robot's `/tf` is busy."""
        if self._frames is None and self._images.has_publisher:
            self._frames = Frames(self._node)

    def _do_without(self, remedy: str) -> np.ndarray | None:
        self._node.health.warn("colour", f"Going on without colour. {remedy}", lasting=PATIENCE)
        return None


def _stamp_in(data: bytes) -> float:
    """In CDR, a message's header follows four bytes, of which the second gives the byte order."""
    sec, nanosec = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return sec + nanosec / 1e9
