"""When the maps are published: as they change, and when the sensor leaves the 2-D one."""

import time
from concurrent.futures import Future
from functools import partial

import numpy as np
from nav_msgs.msg import OccupancyGrid

from ssl_slam.core.mapping import Mapping
from ssl_slam.core.places.atlas import Atlas
from ssl_slam.ros.maps.back_end import BackEndThreads
from ssl_slam.ros.messages.common import header
from ssl_slam.ros.messages.maps import MapPublishers
from ssl_slam.ros.runtime.health import START_UP
from ssl_slam.ros.runtime.node import SlamNode


class MapSchedule:
    """Has the maps' thread publish them, one time after another.

    A saved map goes out at once. A whole site's takes half a minute, which would halve the speed of
    the search for the sensor. So that one waits for a pose, or for `START_UP` seconds.
    """

    def __init__(self, node: SlamNode, back_end: BackEndThreads) -> None:
        self.here: np.ndarray | None = None  # the sensor's position, as a path of one
        self._node, self._back_end, self._maps = node, back_end, MapPublishers(node)
        self._stamp = self._published = -np.inf
        self._revision, self._due = 0, 0.0
        self._waits_until: float | None = None
        if (saved := back_end.saved) and Atlas.is_site(len(saved.mapping.graph or ())):
            self._waits_until = time.monotonic() + START_UP
        elif saved:
            self.publish()

    def tick(self, stamp: float) -> None:
        """Publish them if that is due. `stamp` is that of the latest frame."""
        self._stamp = stamp
        if not (run := self._back_end.run):
            return
        if self._waits_until is not None:
            if self.here is not None or time.monotonic() >= self._waits_until:
                self.publish()
            return
        if self._maps.problem:
            self._node.health.warn("floor", self._maps.problem, lasting=START_UP)
        is_due = time.monotonic() >= self._due or self._revision != run.builder.revision
        is_growing = run.builder.is_mapping and not self._back_end.is_paused
        has_changed = stamp != self._published and (is_growing or self._has_left())
        has_changed |= self._maps.was_lagging
        if self._due < np.inf and (self._maps.is_owed or (has_changed and is_due)):
            self._revision = run.builder.revision
            self.publish()

    def publish(self) -> "Future[Future[OccupancyGrid]]":
        """Publish them as soon as the frames so far are drawn."""
        self._published, self._due, self._waits_until = self._stamp, np.inf, None
        lift = self._back_end.saved.lift.height if self._back_end.saved else 0.0
        return self._back_end.when_drawn(partial(self._publish, self._stamp, self.here, lift))

    def _has_left(self) -> bool:
        """Whether the sensor has left the published 2-D map's storey, or is near its border."""
        return self.here is not None and not self._maps.shows(self.here[0])

    def _publish(
        self, stamp: float, here: np.ndarray | None, lift: float, mapping: Mapping
    ) -> OccupancyGrid:
        try:
            when = self._node.get_clock().now().to_msg() if np.isinf(stamp) else stamp
            stamped = header(when, self._node.config.ros.map_frame)
            return self._maps.publish(stamped, mapping, here, lift)
        finally:
            self._due = time.monotonic() + self._maps.rest
