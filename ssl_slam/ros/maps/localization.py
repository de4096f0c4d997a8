"""`odometry_node`'s side of the back end: it takes `corrections`, and offers the start pose."""

from collections.abc import Callable
from pathlib import Path

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking
from ssl_slam.core.graph.map_frame import OdomInMap, estimate_in_map, is_in_first_map
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.calibration import Calibration
from ssl_slam.export.saved_map import read_calibration
from ssl_slam.ros.messages.status import Status, StatusInbox
from ssl_slam.ros.messages.tracking import LOCALIZED, SEARCHING, Correction
from ssl_slam.ros.pose.last import Kept, LastPose
from ssl_slam.ros.pose.start import StartPose
from ssl_slam.ros.runtime.health import START_UP
from ssl_slam.ros.runtime.node import SlamNode

ASSUMED = "assumed"  # in the diagnostics, for a place that rests on the start pose alone


class Localization:
    """Places odometry's estimates in the map. `odom` never waits for this."""

    def __init__(self, node: SlamNode, on_correction: Callable[[Correction], None]) -> None:
        self.place, self.saved_calibration = "", Calibration()
        self._node, self._on_correction = node, on_correction
        self._latest: Correction | None = None
        self._sender = ""  # of that: it changes when `mapping_node` is restarted
        self._corrections = StatusInbox(node, "corrections", self._on_status, depth=100)
        if folder := node.config.ros.map_dir:
            # This also refuses a bad map, which would leave this node searching for ever.
            self.saved_calibration = read_calibration(Path(folder))
            self._announce(SEARCHING)
        self.start = StartPose(node)
        self._last = LastPose(node) if node.config.ros.resume else None
        self._resume()

    def step(self, run: str, local: Estimate, T_base_sensor: Pose) -> Estimate:
        """Apply the back end's latest correction for this run to odometry's estimate."""
        self._corrections.drain()
        odom = self._odom_in_map(run)
        estimate = estimate_in_map(local, odom, has_saved=bool(self.place))
        if self.place:
            is_found = is_in_first_map(local.verdict, odom)
            self._announce(LOCALIZED if is_found else SEARCHING, bool(odom and odom.is_assumed))
        if self._last and self._latest and odom and local.tracking is not Tracking.LOST:
            kept = Kept(estimate.T_map_sensor @ se3.inverse(T_base_sensor), self._latest.map)
            if self.place == LOCALIZED or not self.start.is_offered:
                self._last.kept = kept if self.place == LOCALIZED else None
        return estimate

    def close(self) -> None:
        """Keep the last pose."""
        if self._last:
            self._last.close()

    def _resume(self) -> None:
        """Offer the last pose, unless the user has given one."""
        if self._last and (kept := self._last.kept) and not self.start.is_offered:
            self.start.offer(kept.T_map_base, "the last pose", is_trusted=True, in_map=kept.map)

    def _odom_in_map(self, run: str) -> OdomInMap | None:
        latest, topic = self._latest, self._corrections.statuses
        if self.place and not (latest.has_saved if latest else topic.has_publisher):
            self._node.health.warn(
                "no graph",
                "Localizing needs mapping_node. Start it, with the same map_dir.",
                START_UP,
            )
            return None
        return latest.odom if latest and latest.run == run else None

    def _on_status(self, _: float, status: Status) -> None:
        self._latest = Correction.from_status(status)
        if self._sender not in ("", status.sender):
            self._resume()
        self._sender = status.sender
        self.start.withdraw(self._latest.hint)
        if self._latest.has_saved and not self.place:
            self._announce(SEARCHING)
        self._on_correction(self._latest)

    def _announce(self, place: str, is_assumed: bool = False) -> None:
        self.place, shown = place, ASSUMED if is_assumed and place == LOCALIZED else place
        if shown != self._node.health.values.get("place"):
            self._node.health.values["place"] = shown
            folder = (self._latest and self._latest.folder) or self._node.config.ros.map_dir
            self._node.get_logger().info(
                f"{shown.capitalize()} in the map {folder or 'of mapping_node'}"
            )
