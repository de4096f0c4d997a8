"""`map → odom`: whatever makes `map → base` our pose."""

import time
from collections import deque

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose
from ssl_slam.ros.inputs.frames import Frames
from ssl_slam.ros.messages.cdr import Header, Stamp
from ssl_slam.ros.messages.odometry import Odom
from ssl_slam.ros.runtime.health import PATIENCE
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.ros.transforms.link import Link
from ssl_slam.sources.messages.arrays import stamp_of

AHEAD = 0.2  # seconds: it trails `odom`, so is dated ahead for lookups to succeed
LONGEST_WAIT = 0.5  # seconds for which a pose waits for another node's `odom → base`


class MapLink:
    """Where an EKF owns `odom → base`, its `odom` frame is not ours, and drifts in its own way."""

    def __init__(self, node: SlamNode, frames: Frames) -> None:
        self._node, self._frames = node, frames
        self._link = Link(node, frames, "publish_map_tf", "odom_frame")
        self._waiting: deque[tuple[float, Odom, Pose]] = deque()

    def add(self, odom: Odom, T_map_odom: Pose, is_in_tf: bool) -> None:
        """Take a pose with its correction. `is_in_tf` says that TF has that very pose."""
        if is_in_tf:
            self._send(odom, T_map_odom)
        else:
            self._waiting.append((time.monotonic(), odom, T_map_odom @ odom.T_odom_base))
            self.catch_up()

    def catch_up(self) -> None:
        """Go on with the poses whose time TF has reached."""
        while self._waiting:
            since, odom, T_map_base = self._waiting[0]
            link = odom.header.frame_id, odom.base, odom.header.stamp
            if (T_odom_base := self._frames.find_exactly(*link)) is None:
                if time.monotonic() - since < LONGEST_WAIT:
                    return
                self._node.health.warn(
                    "no odom in TF",
                    f"TF has no {link[0]} → {link[1]} at the scans' time. Start the node that owns "
                    "it and check its clock, or set publish_odom_tf to true.",
                    lasting=PATIENCE,
                )
                T_odom_base = self._frames.find(*link)
            self._waiting.popleft()
            T_odom_base = odom.T_odom_base if T_odom_base is None else T_odom_base
            self._send(odom, T_map_base @ se3.inverse(T_odom_base))

    def _send(self, odom: Odom, T_map_odom: Pose) -> None:
        ahead = Header(Stamp.at(stamp_of(odom) + AHEAD), self._node.config.ros.map_frame)
        self._link.send(ahead, odom.header.frame_id, T_map_odom)
