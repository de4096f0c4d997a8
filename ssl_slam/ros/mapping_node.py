"""`features`, `cloud` and `odom` in; the maps, `corrections` and the transform `map → odom` out."""

import os
import time
from functools import partial

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import Trigger
from tf2_ros import TransformBroadcaster

from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Estimate
from ssl_slam.core.graph.fix import is_placed, judged
from ssl_slam.core.odometry.odometry import JUMP_BACK
from ssl_slam.ros.inputs.frames import Frames, frame_of
from ssl_slam.ros.inputs.joiner import Joiner, Parts
from ssl_slam.ros.maps.keeper import Frame, MapKeeper
from ssl_slam.ros.messages.cloud import UnreadCloud
from ssl_slam.ros.messages.common import features_from_message, header, transform_message
from ssl_slam.ros.messages.maps import MapPublishers
from ssl_slam.ros.messages.odometry import estimate_of
from ssl_slam.ros.messages.tracking import Correction
from ssl_slam.ros.runtime.node import SlamNode, spin

PARAMETERS = [
    *("graph", "mapping", "map_frame", "publish_map_tf"),
    *("map_period", "map_dir", "output_dir"),
]
TF_AHEAD = 0.2  # seconds: `map → odom` trails `odom`, so is dated ahead for lookups to succeed


class MappingNode(SlamNode):
    """Joins each scan's messages by their stamp. All slow work is the keeper's, on its threads."""

    def __init__(self) -> None:
        super().__init__("mapping_node", PARAMETERS)
        self._run, self._sensor, self._revision = "", "", 0
        self._stamp, self._published, self._next_map = -np.inf, -np.inf, 0.0
        self._frames, self._tf = Frames(self), TransformBroadcaster(self)
        self._maps = MapPublishers(self)
        self._corrections = self.create_publisher(DiagnosticArray, "corrections", 100)
        self._keeper = MapKeeper(self, self._publish_correction)
        self._joiner = Joiner(self, self._publish_tf, self._on_frame)
        self.create_service(Trigger, "save_map", self._on_save)
        self.every(0.1, self._on_tick)
        self.health.explain_silence = self._explain_silence
        if self._keeper.saved:
            now = self.get_clock().now().nanoseconds / 1e9
            self._keeper.map_thread.run(partial(self._publish_maps, now))

    def close(self) -> None:
        """Keep the map."""
        self._joiner.flush()
        self._keeper.close()

    def _publish_tf(self, parts: Parts) -> None:
        """With a saved map, there is none until the place is certain."""
        latest, local, params = self._keeper.correction, parts.tracking.local, self.config.ros
        fix = latest.fix if latest and latest.run == parts.tracking.run else None
        has_saved = self._keeper.saved is not None
        if parts.odom and params.publish_map_tf and (is_placed(local, fix) or not has_saved):
            ahead = header(parts.stamp + TF_AHEAD, params.map_frame)
            T_map_odom = judged(local, fix, has_saved).T_map_odom
            self._tf.sendTransform(transform_message(ahead, parts.odom.header.frame_id, T_map_odom))

    def _publish_correction(self, correction: Correction) -> None:
        stamped = header(self._stamp, self.config.ros.map_frame)
        self._corrections.publish(correction.message(stamped))

    def _on_frame(self, parts: Parts) -> None:
        run = parts.tracking.run
        if self._keeper.saved and not run:
            raise InputError("Localizing needs odometry_node's poses. Start it, or clear map_dir.")
        if parts.stamp < self._stamp - JUMP_BACK:
            self._start_afresh("Time jumped back")
        elif self._run and run and self._run != run:
            self._start_afresh("Odometry has restarted")
        self._run, self._stamp = run or self._run, parts.stamp
        if frame := self._frame(parts):
            self._keeper.add(run, frame)
            self.health.frame_done(parts.stamp)

    def _frame(self, parts: Parts) -> Frame | None:
        report, odom = parts.tracking, parts.odom
        if odom is None:
            return Frame(Estimate.lost(parts.stamp, report.local), hint=report.hint)
        if scan := parts.cloud or parts.features:
            self._sensor = frame_of(scan)
        # Another package's odometry also gives poses between scans.
        if not (self._sensor and (scan or report.run)):
            return None
        base = odom.child_frame_id or self._sensor
        if (mounting := self._frames.mounting(base, self._sensor, odom.header.stamp)) is None:
            return None
        local, features = estimate_of(odom, report.local, mounting), None
        if parts.features and report.run:  # Nor does it say how far its steps can be trusted.
            features = features_from_message(parts.features).deskewed(local.twist)
        cloud = UnreadCloud(parts.cloud, local.twist) if parts.cloud else None
        return Frame(local, features, cloud, report.hint)

    def _start_afresh(self, reason: str) -> None:
        outcome = "saving the map so far, and starting afresh"
        self.get_logger().warning(
            f"{reason}: {'keeping the map' if self._keeper.saved else outcome}."
        )
        self.health.counts["restarts"] += 1
        self._keeper.start_afresh()

    def _on_tick(self) -> None:
        builder = self._keeper.builder
        self.health.values["keyframes"] = str(builder.current.keyframe_count)
        self.health.values["loops"] = str(len(builder.trajectory.layout.loops))
        is_due = time.monotonic() >= self._next_map or self._revision != builder.revision
        if builder.is_mapping and self._stamp != self._published and is_due:
            self._published, self._revision, self._next_map = self._stamp, builder.revision, np.inf
            # By way of the graph's thread, so that it comes after the frames that wait there.
            publish = partial(self._publish_maps, self._stamp)
            self._keeper.graph_thread.run(partial(self._keeper.map_thread.run, publish))

    def _publish_maps(self, stamp: float) -> None:
        try:
            stamped = header(stamp, self.config.ros.map_frame)
            self._maps.publish(stamped, self._keeper.builder.current)
        finally:
            self._next_map = time.monotonic() + self._maps.rest

    def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._joiner.flush()
        try:
            response.message, response.success = str(self._keeper.save().result()), True
        except InputError as error:
            response.message = str(error)
        return response

    def _explain_silence(self) -> str:
        cloud, odom = self._joiner.inboxes["cloud"], self._joiner.inboxes["odom"]
        for inbox, source in [(cloud, "feature_node"), (odom, "odometry_node")]:
            if not inbox.has_publisher:
                return f"Nothing publishes {inbox.name}. Start {source}, or check the network."
        return (
            f"No {cloud.name} with an {odom.name} of the same stamp. "
            "Either no scans come in, or TF lacks the sensor's mounting."
        )


def main() -> int:
    """The executable."""
    os.nice(5)  # On a busy computer, odometry goes first.
    return spin(MappingNode)
