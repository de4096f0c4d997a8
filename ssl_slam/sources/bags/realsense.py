"""Where the ROS 1 bags of the RealSense Viewer and SDK depart from ROS's conventions."""

import re
import struct
from contextlib import suppress
from dataclasses import replace

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.sources.bags.decoding import IMAGE, decode
from ssl_slam.sources.bags.records import Entry
from ssl_slam.sources.messages.arrays import Message, pose_from_message
from ssl_slam.sources.messages.mounting import StaticTree

TOPIC = re.compile(r"(/device_\d+/sensor_\d+)/([^/]+)/(.+)")  # sensor, stream and the rest
UNIT = re.compile(r"Depth[ _]Units/value")
UNIT_KIND, EXTRINSICS_KIND = "std_msgs/msg/Float32", "geometry_msgs/msg/Transform"


class RealSense:
    """What such a bag says once, at its start."""

    def __init__(self, tree: StaticTree) -> None:
        self._tree = tree
        self.units: dict[str, float] = {}  # of each sensor, in metres

    def learn(self, entry: Entry) -> None:
        """Take a depth unit or a stream's extrinsics, if the entry is one."""
        if not (match := TOPIC.fullmatch(entry.topic)):
            return
        sensor, stream, rest = match.groups()
        if entry.kind == UNIT_KIND and UNIT.fullmatch(rest):
            if 0 < (unit := decode(entry).data) <= 1:
                self.units.setdefault(sensor, _rounded(unit))
        elif entry.kind == EXTRINSICS_KIND and rest.startswith("tf/"):
            message = decode(entry)
            T_stream_reference = pose_from_message(message.translation, message.rotation)
            self._tree.link(rest, _frame(stream), se3.inverse(T_stream_reference))

    def unit(self, topic: str) -> float | None:
        """The option of a topic's sensor."""
        return self.units.get("/".join(topic.split("/")[:3]))


def is_sdk_topic(topic: str) -> bool:
    """Whether the SDK wrote it."""
    return bool(TOPIC.fullmatch(topic))


def decode_with_unit(entry: Entry) -> tuple[Message, float | None]:
    """A message of any bag, and the depth unit that newer SDKs append to an image."""
    if not (match := TOPIC.fullmatch(entry.topic)):
        return decode(entry), None
    message, unit = None, 0.0
    if entry.kind == IMAGE and entry.encoding == "ros1":
        with suppress(InputError):
            message = decode(replace(entry, data=entry.data[:-4]))
            (unit,) = struct.unpack("<f", entry.data[-4:])
    message = message or decode(entry)
    if hasattr(message, "header"):
        message.header.frame_id = _frame(match[2])  # The SDK keeps a version number there.
    return message, _rounded(unit) if 0 < unit <= 1 else None


def _frame(stream: str) -> str:
    return f"camera_{stream.lower().removesuffix('_0')}_optical_frame"


def _rounded(unit: float) -> float:
    """The decimal that a float32 stands for."""
    return float(f"{unit:.7g}")
