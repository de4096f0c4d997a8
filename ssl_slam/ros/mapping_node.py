"""`cloud` and `odom` in; the maps and the transform `map → odom` out."""

import os
import time
from functools import partial

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from tf2_ros import TransformBroadcaster

from ssl_slam.core import se3
from ssl_slam.core.colors import ColoredPoints
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Tracking, Verdict
from ssl_slam.core.geometry.skew import deskew
from ssl_slam.core.odometry.odometry import JUMP_BACK
from ssl_slam.core.se3 import Pose
from ssl_slam.export.files import prepare_folder
from ssl_slam.ros.inputs.frames import Frames, frame_of
from ssl_slam.ros.maps.keeper import MapKeeper, output_root, saved_map
from ssl_slam.ros.messages.common import header, transform_message
from ssl_slam.ros.messages.maps import MapPublishers
from ssl_slam.ros.messages.odometry import pose_of, twist_of
from ssl_slam.ros.messages.tracking import NO_REPORT, SEARCHING, Report
from ssl_slam.ros.runtime.inbox import Inbox
from ssl_slam.ros.runtime.node import SlamNode, spin
from ssl_slam.ros.runtime.worker import Worker
from ssl_slam.sources.messages.arrays import Message, cloud_from_message, stamp_of

PARAMETERS = ["mapping", "map_frame", "publish_map_tf", "map_period", "map_dir", "output_dir"]
WAITING = 60  # scans that may wait for the rest of their messages
TF_AHEAD = 0.2  # seconds: `map → odom` trails `odom`, so is dated ahead for lookups to succeed
NOTHING = ColoredPoints(np.zeros((0, 3)), None)


class MappingNode(SlamNode):
    """Joins each scan's messages by their stamp. A worker maps them, so that TF never stalls."""

    def __init__(self) -> None:
        super().__init__("mapping_node", PARAMETERS)
        self._saved = saved_map(self.config)
        self._keeper = MapKeeper(self.config, self._saved)
        if self._keeper.is_mapping:
            prepare_folder(output_root(self.config))
        self._worker = Worker(self.health)
        self._waiting: dict[float, dict[str, Message]] = {}
        self._run = self._place = ""
        self._stamp, self._published_stamp, self._next_map = -np.inf, -np.inf, 0.0
        self._frames, self._tf = Frames(self), TransformBroadcaster(self)
        self._maps = MapPublishers(self)
        kinds = {"cloud": PointCloud2, "odom": Odometry, "tracking": DiagnosticArray}
        self._inboxes = {
            topic: Inbox(self, kind, topic, partial(self._on_message, topic), depth=WAITING)
            for topic, kind in kinds.items()
        }
        self.create_service(Trigger, "save_map", self._on_save)
        self.every(0.1, self._on_tick)
        self.health.explain_silence = self._explain_silence
        if self._saved:
            now = self.get_clock().now().nanoseconds / 1e9
            self._worker.run(partial(self._publish_maps, self._keeper, now))

    def close(self) -> None:
        """Keep the map."""
        self._worker.run(partial(self._save_if_new, self._keeper))
        self._worker.finish()

    def _on_message(self, topic: str, message: Message) -> None:
        stamp = stamp_of(message)
        parts = self._waiting.setdefault(stamp, {})
        parts[topic] = Report.from_message(message) if topic == "tracking" else message
        report = parts.get("tracking", NO_REPORT)
        if topic == "tracking":
            self._place = report.place
        reported = self._inboxes["tracking"].received or self._inboxes["tracking"].has_publisher
        if report.verdict.tracking is Tracking.LOST:
            if topic == "tracking" and report.run == self._run:
                self._map(stamp, report.verdict, np.eye(4), NOTHING)
        elif {"cloud", "odom"} <= parts.keys() and (report.run or not reported):
            del self._waiting[stamp]
            self._on_frame(parts["cloud"], parts["odom"], report)
        if len(self._waiting) > WAITING:
            del self._waiting[next(iter(self._waiting))]

    def _on_frame(self, cloud: PointCloud2, odom: Odometry, report: Report) -> None:
        stamp, params, T_map_odom = stamp_of(cloud), self.config.ros, report.verdict.T_map_odom
        if self._saved and not report.place:
            raise InputError("Its pose is not in the saved map. Give odometry_node map_dir too.")
        if stamp < self._stamp - JUMP_BACK:
            self._start_afresh("Time jumped back")
        elif self._run and report.run and self._run != report.run:
            self._start_afresh("Odometry has restarted")
        self._run, self._stamp = report.run or self._run, stamp
        if params.publish_map_tf:
            ahead = header(stamp + TF_AHEAD, params.map_frame)
            self._tf.sendTransform(transform_message(ahead, odom.header.frame_id, T_map_odom))

        sensor = frame_of(cloud)
        mounting = self._frames.mounting(odom.child_frame_id or sensor, sensor, cloud.header.stamp)
        if mounting is not None:
            scan = cloud_from_message(cloud)
            colors = None if scan.colors is None else scan.colors.reshape(-1, 3).copy()
            points = scan.points.reshape(-1, 3)
            if scan.times is not None:
                twist = se3.adjoint(se3.inverse(mounting)) @ twist_of(odom)
                points = deskew(points, scan.times.ravel(), twist).astype(np.float32)
            T_map_sensor = T_map_odom @ pose_of(odom) @ mounting
            self._map(stamp, report.verdict, T_map_sensor, ColoredPoints(points, colors))

    def _map(
        self, stamp: float, verdict: Verdict, T_map_sensor: Pose, cloud: ColoredPoints
    ) -> None:
        self._worker.offer(partial(self._keeper.add, stamp, verdict, T_map_sensor, cloud))
        self.health.frame_done(stamp)

    def _start_afresh(self, reason: str) -> None:
        """A saved map keeps its frame from run to run, so it stays, with all that was added."""
        outcome = "keeping the map" if self._saved else "saving the map so far, and starting afresh"
        self.get_logger().warning(f"{reason}: {outcome}.")
        self.health.counts["restarts"] += 1
        self._worker.run(partial(self._save_if_new, self._keeper))
        self._keeper = MapKeeper(self.config, self._saved)

    def _on_tick(self) -> None:
        self.health.values["keyframes"] = str(self._keeper.builder.current.keyframe_count)
        has_changed = self._keeper.is_mapping and self._stamp != self._published_stamp
        if has_changed and time.monotonic() >= self._next_map:
            self._published_stamp, self._next_map = self._stamp, np.inf
            self._worker.run(partial(self._publish_maps, self._keeper, self._stamp))

    def _publish_maps(self, keeper: MapKeeper, stamp: float) -> None:
        try:
            self._maps.publish(header(stamp, self.config.ros.map_frame), keeper.builder.current)
        finally:
            self._next_map = time.monotonic() + self._maps.rest

    def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            response.message = str(self._worker.run(self._keeper.save).result())
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    def _save_if_new(self, keeper: MapKeeper) -> None:
        if keeper.unsaved and keeper.is_mapping:
            self.get_logger().info(f"Saved the map to {keeper.save()}")

    def _explain_silence(self) -> str:
        cloud, odom = self._inboxes["cloud"], self._inboxes["odom"]
        for inbox, source in [(cloud, "feature_node"), (odom, "odometry_node")]:
            if not inbox.has_publisher:
                return f"Nothing publishes {inbox.name}. Start {source}, or check the network."
        if self._place == SEARCHING:
            return "odometry_node is searching the saved map, so there is no map → odom yet."
        return (
            f"No {cloud.name} with an {odom.name} of the same stamp. "
            "Either no scans come in, or tracking is lost."
        )


def main() -> int:
    """The executable."""
    os.nice(5)  # On a busy computer, odometry goes first.
    return spin(MappingNode)
