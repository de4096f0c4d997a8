"""`features` in; `odom`, `tracking`, `path` and the transform `odom → base_frame` out."""

import uuid

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry as OdometryMessage
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from tf2_ros import TransformBroadcaster

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.odometry.odometry import JUMP_BACK, Estimate, Odometry, Tracking
from ssl_slam.core.scan import R_BODY_OPTICAL, optical_axes
from ssl_slam.core.se3 import Pose
from ssl_slam.ros.inputs.frames import Frames, frame_of
from ssl_slam.ros.inputs.readings import Readings
from ssl_slam.ros.maps.localization import Localization
from ssl_slam.ros.messages.common import features_from_message, header, transform_message
from ssl_slam.ros.messages.odometry import odometry_message, pose_of
from ssl_slam.ros.messages.path import BoundedPath
from ssl_slam.ros.messages.tracking import SEARCHING, Correction, Report
from ssl_slam.ros.runtime.inbox import Inbox
from ssl_slam.ros.runtime.node import SlamNode, spin
from ssl_slam.sources.messages.arrays import stamp_of

FRAMES = ["base_frame", "odom_frame", "map_frame"]
PARAMETERS = ["odometry", *FRAMES, "publish_odom_tf", "path_length", "map_dir"]
QUEUE = 300  # messages kept for a reader that is slow to take them


class Run:
    """All that is forgotten when odometry starts afresh."""

    def __init__(self, node: SlamNode, frames: tuple[str, str], T_base_sensor: Pose) -> None:
        # `odom` starts at the base. With no mounting to say which way is up, the view decides.
        self.mounted = not np.allclose(T_base_sensor, np.eye(4))
        self.odometry = Odometry(node.config.odometry, T_base_sensor if self.mounted else None)
        self.path = BoundedPath(node.config.ros.path_length)
        self.name, self.frames, self.stamp = uuid.uuid4().hex, frames, -np.inf
        self.R_sensor_optical = np.eye(3)

    def upright(self, T_base_sensor: Pose) -> Pose:
        """The mounting on a base whose x is ahead, as a pose drawn in RViz has it."""
        return T_base_sensor if self.mounted else se3.pose(R_BODY_OPTICAL @ self.R_sensor_optical.T)


class OdometryNode(SlamNode):
    """Tracks the sensor, and reports the base that it is mounted on."""

    def __init__(self) -> None:
        super().__init__("odometry_node", PARAMETERS)
        self._run: Run | None = None
        self._odom_frame = self.config.ros.odom_frame
        self._localization = Localization(self, self._on_correction)
        self._frames, self._tf = Frames(self), TransformBroadcaster(self)
        self._readings = Readings(self, self._frames)
        self._odom = self.create_publisher(OdometryMessage, "odom", QUEUE)
        self._tracking = self.create_publisher(DiagnosticArray, "tracking", QUEUE)
        self._path = self.create_publisher(Path, "path", 1)
        self._features = Inbox(self, PointCloud2, "features", self._on_features, newest_only=True)
        self.create_service(Trigger, "reset", self._on_reset)
        self.every(1.0, self._publish_path)
        self.health.values["tracking"] = "waiting"
        self.health.explain_silence = self._explain_silence

    def _on_features(self, message: PointCloud2) -> None:
        features, sensor = features_from_message(message), frame_of(message)
        base = self._frames.base_of(sensor)
        if base in (self.config.ros.odom_frame, self.config.ros.map_frame):
            raise InputError(f"Static TF fixes {sensor} in {base}. Remove that, or set base_frame.")
        mounting = self._frames.mounting(base, sensor, message.header.stamp) if base else None
        if base is None or mounting is None:
            return
        run = self._run_for(stamp_of(message), (base, sensor), mounting)
        if len(features):
            run.R_sensor_optical = optical_axes(features.points)
        for reading in self._readings.take(message.header, run.R_sensor_optical):
            run.odometry.add(reading)
        local = run.odometry.step(features)
        odom = self._publish_odom(run, local, message, mounting)
        estimate = self._localization.step(run.name, local)
        if odom:
            run.path.add(odom, estimate.verdict.T_map_odom)
        hint = self._localization.take_hint(run.upright(mounting))
        report = Report(run.name, estimate.verdict, local.verdict, self._localization.place, hint)
        self._tracking.publish(report.message(header(message.header.stamp, self._odom_frame)))
        self._count(estimate)

    def _on_correction(self, correction: Correction) -> None:
        if self._run and self._run.name == correction.run and correction.past:
            self._run.path.correct(*correction.past)

    def _run_for(self, stamp: float, frames: tuple[str, str], T_base_sensor: Pose) -> Run:
        run = self._run
        if run and stamp < run.stamp - JUMP_BACK:
            self._start_afresh(f"Time jumped back by {run.stamp - stamp:.1f} s")
        elif run and frames != run.frames:
            self._start_afresh(f"The base and sensor frames are now {' and '.join(frames)}")
        elif run and stamp <= run.stamp:
            raise InputError("Its stamp is not after the last one. Check the driver's clock.")
        self._run = self._run or Run(self, frames, T_base_sensor)
        self._run.stamp = stamp
        return self._run

    def _publish_odom(
        self, run: Run, estimate: Estimate, scan: PointCloud2, mounting: Pose
    ) -> OdometryMessage | None:
        if estimate.tracking is Tracking.LOST:
            self.health.warn("lost", "Tracking is lost. Turn back to a view that is known.")
            return None
        stamped, base = header(scan.header.stamp, self._odom_frame), run.frames[0]
        odom = odometry_message(stamped, base, estimate, mounting)
        self._odom.publish(odom)
        if self.config.ros.publish_odom_tf:
            self._tf.sendTransform(transform_message(stamped, base, pose_of(odom)))
        return odom

    def _count(self, estimate: Estimate) -> None:
        place = self._localization.place
        for warning in estimate.warnings:
            self.health.warn(warning, warning)
        state = place if place == SEARCHING else estimate.tracking.value
        self.health.values |= {"tracking": state, "segment": str(estimate.segment)}
        self.health.counts[state] += 1
        self.health.frame_done(estimate.stamp)

    def _publish_path(self) -> None:
        if self._run and (path := self._run.path.take_news()):
            self._path.publish(path)

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._start_afresh("A reset was asked for")
        response.success = True
        response.message = "At the next scan, the map so far is saved and a new one begins."
        if self._localization.place:
            response.message = "At the next scan, the search in the saved map begins again."
        return response

    def _start_afresh(self, reason: str) -> None:
        self.get_logger().warning(f"{reason}: starting afresh.")
        self.health.counts["restarts"] += 1
        self._run = None

    def _explain_silence(self) -> str:
        self.health.values["tracking"] = "waiting"
        cause = "Nothing publishes it: start feature_node."
        if self._features.has_publisher:
            cause = "Either feature_node has no scans, or TF lacks the sensor's mounting."
        return f"No usable features on {self._features.name}. {cause}"


def main() -> int:
    """The executable."""
    return spin(OdometryNode)
