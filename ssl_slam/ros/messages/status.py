"""A status with the transforms that it refers to, as a DiagnosticArray and a TFMessage.

The status goes out on a topic such as `tracking`. Its transforms go out on `tracking_transforms`,
latched, and only when they change. Each such set has a unique name, which is the prefix of its
frames and the status's value for `transforms`. So whatever is lost, late or restarted, a status is
read with the very transforms that it was sent with, or not at all.
"""

import uuid
from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Tracking
from ssl_slam.ros.messages.cdr import Header, Reader, Stamp, Writer, restamped, stamp_in
from ssl_slam.ros.runtime.inbox import Inbox
from ssl_slam.ros.runtime.node import SlamNode

LEVELS = {Tracking.GOOD: 0, Tracking.WEAK: 1, Tracking.LOST: 2}  # a status's OK, WARN and ERROR
KEY, SUFFIX = "transforms", "_transforms"
NO_TIME = Stamp(0, 0)


class Transform(NamedTuple):
    """A geometry_msgs/TransformStamped. One without a stamp is sent with that of its status."""

    parent: str
    child: str
    numbers: tuple[float, ...]  # x, y, z, and the quaternion's x, y, z, w
    stamp: Stamp | None = None

    @classmethod
    def of(cls, parent: str, child: str, T_parent_child: se3.Pose) -> "Transform":
        """From a 4 × 4 matrix."""
        rotation, position = T_parent_child[:3, :3], T_parent_child[:3, 3]
        return cls(parent, child, (*position.tolist(), *se3.quaternion(rotation)))


class Status(NamedTuple):
    """The `message` and the `values` of a DiagnosticStatus, with its transforms."""

    message: str
    values: dict[str, str]
    transforms: Sequence[Transform] = ()

    @property
    def sender(self) -> str:
        """A name that is another each time that its publisher is started."""
        return self.values.get(KEY, "").partition("_")[0]


class StatusPublisher:
    """Publishes statuses on `topic`, and their transforms whenever those differ from the last."""

    def __init__(self, node: SlamNode, topic: str, depth: int) -> None:
        latched = QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._transforms = node.create_publisher(TFMessage, _beside(node, topic), latched)
        self._statuses = node.create_publisher(DiagnosticArray, topic, depth)
        self._topic, self._sender, self._sets = topic, uuid.uuid4().hex[:12], 0
        self._sent: Sequence[Transform] = ()

    def publish(self, header: Header, status: Status) -> None:
        """Publish a status, after its transforms if those are new."""
        is_new = status.transforms != self._sent
        self._sets += is_new
        name = f"{self._sender}_{self._sets}"
        if is_new:
            self._sent = status.transforms
            self._transforms.publish(transforms_bytes(name, header.stamp, status.transforms))
        values = status.values | {KEY: name}
        self._statuses.publish(status_bytes(header, self._topic, status.message, values))


class StatusInbox:
    """Passes each status to a callback with its stamp, in order, once its transforms have come."""

    def __init__(
        self, node: SlamNode, topic: str, callback: Callable[[float, Status], None], depth: int
    ) -> None:
        self._health, self._callback, self._depth = node.health, callback, depth
        self._waiting: deque[tuple[float, Status]] = deque(maxlen=depth)
        self._sets: dict[str, bytes] = {}  # by name, oldest first; read only if a status needs it
        self.statuses = Inbox(
            node, DiagnosticArray, topic, self._on_status, depth=depth, on_demand=True
        )
        self.transforms = Inbox(
            *(node, TFMessage, _beside(node, topic), self._on_transforms),
            depth=depth,
            on_demand=True,
            latched=True,
        )

    @property
    def is_waiting(self) -> bool:
        """Whether a status has come without its transforms so far."""
        return bool(self._waiting)

    def drain(self) -> None:
        """Pass on the statuses that are complete."""
        self.statuses.drain()
        if not all(self._is_complete(status) for _, status in self._waiting):
            self.transforms.drain()
        # Each topic keeps its order. So what is missing before a complete status will never come.
        count = len(self._waiting)
        while count and not self._is_complete(self._waiting[count - 1][1]):
            count -= 1
        for _ in range(count):
            stamp, status = self._waiting.popleft()
            with self._health.skipping(self.statuses.name):
                self._callback(stamp, status._replace(transforms=self._transforms_of(status)))

    def _is_complete(self, status: Status) -> bool:
        return KEY not in status.values or status.values[KEY] in self._sets

    def _transforms_of(self, status: Status) -> Sequence[Transform]:
        if not self._is_complete(status):
            raise InputError(f"Its message on {self.transforms.name} was lost.")
        return read_transforms(self._sets[status.values[KEY]]) if KEY in status.values else ()

    def _on_status(self, data: bytes) -> None:
        self._waiting.append((stamp_in(data), read_status(data)))

    def _on_transforms(self, data: bytes) -> None:
        self._sets[name_of(data)] = data
        if len(self._sets) > self._depth:
            del self._sets[next(iter(self._sets))]


def status_bytes(header: Header, name: str, message: str, values: dict[str, str]) -> bytes:
    """Serialise a DiagnosticArray of one status. `message` is a state of tracking."""
    return restamped(_write_status(header.frame_id, name, message, *values.items()), header.stamp)


def read_status(data: bytes) -> Status:
    """The first status of a serialised DiagnosticArray, without its transforms."""
    return _read_status(restamped(data, NO_TIME))


def transforms_bytes(name: str, stamp: Stamp, transforms: Sequence[Transform]) -> bytes:
    """Serialise a TFMessage in which every frame has the prefix `name/`."""
    write = Writer().numbers("I", len(transforms))
    for each in transforms:
        write.header(Header(each.stamp or stamp, f"{name}/{each.parent}"))
        write.text(f"{name}/{each.child}").numbers("d", *each.numbers)
    return bytes(write)


def name_of(data: bytes) -> str:
    """The prefix of the frames in a TFMessage that `transforms_bytes` made."""
    read = Reader(data)
    return read.header().frame_id.partition("/")[0] if read.numbers("I")[0] else ""


def read_transforms(data: bytes) -> list[Transform]:
    """The inverse of `transforms_bytes`: the transforms, without their frames' prefix."""
    read, transforms = Reader(data), []
    for _ in range(*read.numbers("I")):
        stamp, parent = read.header()
        parent, child = parent.partition("/")[2], read.text().partition("/")[2]
        transforms.append(Transform(parent, child, read.numbers("d", 7), stamp))
    return transforms


@lru_cache(maxsize=1)  # Most statuses differ from the last only in their stamp.
def _write_status(frame: str, name: str, message: str, *values: tuple[str, str]) -> bytes:
    write = Writer().header(Header(NO_TIME, frame)).numbers("I", 1)
    write.numbers("B", LEVELS[Tracking(message)]).text(name).text(message).text("")
    write.numbers("I", len(values))
    for key, value in values:
        write.text(key).text(value)
    return bytes(write)


@lru_cache(maxsize=1)
def _read_status(data: bytes) -> Status:
    read = Reader(data)
    _header, _count, _level = read.header(), read.numbers("I"), read.numbers("B")
    _name, message, _hardware = read.text(), read.text(), read.text()
    return Status(message, {read.text(): read.text() for _ in range(*read.numbers("I"))})


def _beside(node: SlamNode, topic: str) -> str:
    """The topic of a status's transforms. It follows a remapping of the status's topic."""
    return node.resolve_topic_name(topic) + SUFFIX
