"""`points`, whether it is published as a PointCloud2 or as Livox's CustomMsg."""

from collections.abc import Callable
from importlib import import_module

from sensor_msgs.msg import PointCloud2

from ssl_slam.ros.messages.scans import read_cloud
from ssl_slam.ros.runtime.inbox import Inbox
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.sources.messages.arrays import Message
from ssl_slam.sources.messages.livox import CUSTOM_MSG, read_custom

STANDARD = "sensor_msgs/msg/PointCloud2"


class Clouds(Inbox):
    """Subscribes with the type that is published, and hands on what reads as a PointCloud2."""

    def __init__(self, node: SlamNode, callback: Callable[[Message], None]) -> None:
        self._type = STANDARD
        self.complaint: str | None = None  # why what is published cannot be received
        super().__init__(
            node, PointCloud2, "points", lambda data: callback(self._read(data)), newest_only=True
        )

    def _read(self, data: bytes) -> Message:
        return read_cloud(data) if self._type == STANDARD else read_custom(data)

    def _suit_publishers(self) -> None:
        types = {each.topic_type for each in self._publishers.now()}
        self.complaint = self._take_type(min(types)) if types and self._type not in types else None
        if self.complaint:
            self._node.health.warn("type", self.complaint)
        super()._suit_publishers()

    def _take_type(self, name: str) -> str | None:
        """Subscribe anew, or say why not. DDS needs the type's own library even to give bytes."""
        if name != STANDARD and not CUSTOM_MSG.fullmatch(name):
            return f"{self.name} is a {name}. Give a PointCloud2, or Livox's CustomMsg."
        package, _, message = name.split("/")
        try:
            kind = getattr(import_module(f"{package}.msg"), message)
        except ImportError:
            return (
                f"{self.name} is a {name}, but {package} is not found. Source its workspace "
                "before starting this node, or run the driver with xfer_format 0 for a PointCloud2."
            )
        self._mailbox.close()
        del self._mailbox  # A node may know a topic by only one type at a time.
        self._kind, self._type = kind, name
        self._subscribe(self._qos)
        return None
