"""`odometry_node`'s part in localizing: the saved map, the search's thread and `initialpose`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.features import Features
from ssl_slam.core.graph.localizer import Localizer
from ssl_slam.core.se3 import Pose
from ssl_slam.export.saved_map import load_map
from ssl_slam.ros.messages.tracking import LOCALIZED, SEARCHING
from ssl_slam.ros.runtime.inbox import Inbox
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.ros.runtime.worker import Worker
from ssl_slam.sources.messages.arrays import pose_from_message

NOWHERE = Verdict(Tracking.LOST, 0, np.eye(4), np.eye(4))


class Localization:
    """All slow work is on a thread, so that odometry keeps its rate."""

    def __init__(self, node: SlamNode) -> None:
        self.place = ""
        self._node, self._worker = node, Worker(node.health)
        self._saved = load_map(Path(node.config.ros.map_dir), node.config.mapping)
        self._T_map_base: Pose | None = None
        Inbox(node, PoseWithCovarianceStamped, "initialpose", self._on_hint)
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget the place."""
        self._localizer = self._worker.run(partial(Localizer, self._saved, self._worker.run))
        self._announce(SEARCHING)

    def step(self, features: Features, estimate: Estimate, T_base_sensor: Pose) -> Estimate:
        """Odometry's estimate in the saved map."""
        if not self._localizer.done():
            return replace(estimate, verdict=NOWHERE)
        localizer = self._localizer.result()
        if self._T_map_base is not None:
            localizer.suggest(self._T_map_base @ T_base_sensor)
            self._T_map_base = None
        located = localizer.step(features, estimate)
        # The search may end at any moment, and this frame's verdict is what counts.
        if estimate.tracking is not Tracking.LOST:
            self._announce(SEARCHING if located.tracking is Tracking.LOST else LOCALIZED)
        return located

    def close(self) -> None:
        """Wait for a search that is under way."""
        self._worker.finish()

    def _on_hint(self, hint: PoseWithCovarianceStamped) -> None:
        map_frame = self._node.config.ros.map_frame
        if hint.header.frame_id.lstrip("/") not in ("", map_frame):
            raise InputError(f"It is in {hint.header.frame_id}. Give it in {map_frame}.")
        self._T_map_base = pose_from_message(hint.pose.pose.position, hint.pose.pose.orientation)
        x, y = self._T_map_base[:2, 3]
        self._node.get_logger().info(f"Taking ({x:.2f}, {y:.2f}) as a hint.")

    def _announce(self, place: str) -> None:
        if place != self.place:
            self.place = self._node.health.values["place"] = place
            folder = self._node.config.ros.map_dir
            self._node.get_logger().info(f"{place.capitalize()} in the map {folder}")
