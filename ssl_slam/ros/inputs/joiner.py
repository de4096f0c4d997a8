"""Gathering the messages of each scan, which come on four topics."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from ssl_slam.core.estimate import Tracking
from ssl_slam.ros.messages.tracking import NO_REPORT, Report
from ssl_slam.ros.runtime.inbox import Inbox
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.sources.messages.arrays import Message, stamp_of

CLOUDS, POSES = 60, 2000  # messages of each topic that may wait


@dataclass
class Parts:
    """What has come of one scan."""

    stamp: float
    tracking: Report = NO_REPORT
    odom: Odometry | None = None
    features: PointCloud2 | None = None
    cloud: PointCloud2 | None = None


class Joiner:
    """Calls `on_pose` as soon as a scan has its pose or is lost, and `on_frame` for the whole.

    Both come in odometry's order. Each topic keeps its own order, so once a scan is whole, those
    before it go on without what they lack. A pose is never dropped for want of its cloud.
    """

    def __init__(
        self, node: SlamNode, on_pose: Callable[[Parts], None], on_frame: Callable[[Parts], None]
    ) -> None:
        self._on_pose, self._on_frame = on_pose, on_frame
        self._unposed: dict[float, Parts] = {}
        self._posed: dict[float, Parts] = {}
        kinds = [("features", PointCloud2, CLOUDS), ("cloud", PointCloud2, CLOUDS)]
        kinds += [("odom", Odometry, POSES), ("tracking", DiagnosticArray, POSES)]
        self.inboxes = {
            topic: Inbox(node, kind, topic, partial(self._on_message, topic), depth=depth)
            for topic, kind, depth in kinds
        }

    def flush(self) -> None:
        """Wait for nothing more."""
        for inbox in self.inboxes.values():
            inbox.drain()
        while self._posed:
            self._release()

    def _on_message(self, topic: str, message: Message) -> None:
        stamp = stamp_of(message)
        parts = self._posed.get(stamp) or self._unposed.setdefault(stamp, Parts(stamp))
        setattr(parts, topic, Report.from_message(message) if topic == "tracking" else message)
        if stamp not in self._posed and self._has_pose(parts):
            self._posed[stamp] = self._unposed.pop(stamp)
            self._on_pose(parts)
        is_whole = parts.cloud and (parts.features or not self._expects("features"))
        while (is_whole and stamp in self._posed) or len(self._posed) > CLOUDS:
            self._release()
        self._forget()

    def _has_pose(self, parts: Parts) -> bool:
        if parts.tracking is NO_REPORT:
            return parts.odom is not None and not self._expects("tracking")
        return parts.odom is not None or parts.tracking.local.tracking is Tracking.LOST

    def _expects(self, topic: str) -> bool:
        return bool(self.inboxes[topic].received) or self.inboxes[topic].has_publisher

    def _release(self) -> None:
        self._on_frame(self._posed.pop(next(iter(self._posed))))

    def _forget(self) -> None:
        """Odometry skips scans when it is behind, and their clouds must not pile up."""
        if len(self._unposed) > CLOUDS:
            scans = [s for s, each in self._unposed.items() if each.cloud or each.features]
            for stamp in {*scans[:-CLOUDS], *list(self._unposed)[:-POSES]}:
                del self._unposed[stamp]
