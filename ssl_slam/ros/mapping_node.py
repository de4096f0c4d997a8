"""`features`, `cloud` and `odom` in; the maps, `corrections`, `pose` and `map → odom` out."""

if __name__ == "__main__":  # before the imports, which load numpy
    from ssl_slam.ros.executables import mapping_node

    raise SystemExit(mapping_node())

import os
from dataclasses import replace
from functools import partial

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Estimate, Verdict
from ssl_slam.core.features import Features
from ssl_slam.core.graph.map_frame import OdomInMap, is_in_first_map, verdict_in_map
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.self_calibration import focal_warning
from ssl_slam.core.odometry.odometry import JUMP_BACK
from ssl_slam.core.odometry.rig import Placement, Sweep
from ssl_slam.core.scan_motion import Motion
from ssl_slam.core.sensor.calibration import Calibration
from ssl_slam.export.sensor_error import SensorError
from ssl_slam.ros.inputs.frames import Frames, Mounting, frame_of
from ssl_slam.ros.inputs.joiner import LONGEST_WAIT, Joiner, Parts
from ssl_slam.ros.maps.back_end import BackEndThreads
from ssl_slam.ros.maps.mapping_run import Frame
from ssl_slam.ros.maps.publishing import MapSchedule
from ssl_slam.ros.maps.services import MapServices
from ssl_slam.ros.messages.cdr import Header, Stamp
from ssl_slam.ros.messages.cloud import UnreadCloud
from ssl_slam.ros.messages.display import Display
from ssl_slam.ros.messages.odometry import Odom
from ssl_slam.ros.messages.scans import features_in, read_cloud
from ssl_slam.ros.messages.status import StatusPublisher
from ssl_slam.ros.messages.tracking import SEARCHING, Correction, Report
from ssl_slam.ros.pose.map_pose import MapPose
from ssl_slam.ros.runtime.node import SlamNode, spin

PARAMETERS = [
    *("graph", "mapping", "map_frame", "publish_map_tf", "transform_tolerance"),
    *("map_period", "map_dir", "output_dir", "floor_at_zero"),
]
POLL = 0.1  # seconds: waking for each message would cost more than the mapping does


class MappingNode(SlamNode):
    """Joins each scan's messages by their stamp, and passes them to the back end's threads."""

    def __init__(self) -> None:
        super().__init__("mapping_node", PARAMETERS, settable=["map_dir"])
        self._run, self._sensor, self._stamp = "", "", -np.inf
        self._described: Calibration | None = None  # the one that the diagnostics tell of
        self._frames = Frames(self)
        self._pose, self._display = MapPose(self, self._frames), Display(self, self._graph)
        self._corrections = StatusPublisher(self, "corrections", 100)
        self._back_end = BackEndThreads(self, self._publish_correction)
        self._maps = MapSchedule(self, self._back_end)
        self._joiner = Joiner(self, self._on_pose, self._on_frame)
        MapServices(self, self._back_end, self._maps, self._poll, POLL, self._on_switch)
        self.every(POLL, self._poll)
        self.every(POLL, self._on_tick)
        self.health.explain_silence = self._explain_silence

    def close(self) -> None:
        """Process the messages that still wait, and save the map."""
        self._poll(longest_wait=0)
        self._back_end.close()

    def _poll(self, longest_wait: float = LONGEST_WAIT) -> None:
        self._joiner.poll(longest_wait)
        self._back_end.hand_over()
        if newest := self._joiner.newest:
            self._pose.beat(newest.stamp, is_lost=newest.odom is None)

    def _graph(self) -> PoseGraph | None:
        run = self._back_end.run
        return run.builder.trajectory.graph if run else None

    def _judged(self, report: Report) -> tuple[Verdict, OdomInMap | None, bool]:
        """A frame's verdict, the latest correction, and whether a saved map is being searched."""
        run, has_saved = self._back_end.run, self._back_end.saved is not None
        latest = run.correction if run else None
        odom = latest.odom if latest and latest.run == report.run else None
        is_searching = has_saved and not is_in_first_map(report.local, odom)
        return verdict_in_map(report.local, odom, has_saved), odom, is_searching

    def _on_pose(self, parts: Parts) -> None:
        (verdict, in_map, is_searching), saved = self._judged(parts.tracking), self._back_end.saved
        assert parts.odom
        if is_searching:
            self._pose.add_unplaced(parts.tracking, parts.odom, in_map)
            return
        lift = saved.lift if saved else None
        if lift and lift.watch(verdict.T_map_odom @ parts.odom.T_odom_base):
            self._on_lift(lift.height)
        scale = run.builder.current.sizes.scale if (run := self._back_end.run) else 1
        self._pose.add(parts.tracking, parts.odom, in_map, lift, scale)

    def _on_lift(self, height: float) -> None:
        self.get_logger().info(f"Raising the map by {height:.2f} m, so that its floor is at zero.")
        self._display.lift = height
        self._maps.publish()

    def _on_switch(self) -> None:
        self._maps.here, self._display.lift = None, 0.0
        self._pose.give_up()

    def _publish_correction(self, stamp: float, correction: Correction) -> None:
        stamped = Header(Stamp.at(stamp), self.config.ros.map_frame)
        self._corrections.publish(stamped, correction.to_status())

    def _on_frame(self, parts: Parts) -> None:
        run, sensor = parts.tracking.run, parts.tracking.sensor
        if self._back_end.saved and not run:
            raise InputError("Localizing needs odometry_node's poses. Start it, or clear map_dir.")
        # Our own odometry judges a jump in time by the view, and begins a new run if it must.
        has_jumped = parts.stamp < self._stamp - JUMP_BACK
        if self._run not in ("", run) if run else has_jumped:
            reason = "Time jumped back" if has_jumped else "Odometry has restarted"
            self._start_afresh(reason, is_same_sensor=sensor in ("", self._sensor))
        self._sensor = sensor or self._sensor
        self._run, self._stamp = run or self._run, parts.stamp
        if frame := self._frame(parts):
            self._back_end.add(replace(frame, hint_terms=parts.tracking.hint_terms))
            self.health.frame_done(parts.stamp)
            verdict, _, is_searching = self._judged(parts.tracking)
            T_map_sensor = verdict.T_map_odom @ frame.local.T_odom_sensor if parts.odom else None
            state = SEARCHING if is_searching and parts.odom else verdict.tracking.value
            if T_map_sensor is not None and not is_searching:
                self._maps.here = T_map_sensor[None, :3, 3]
            self._display.add(parts.stamp, state, T_map_sensor, frame.cloud)
            for place, cloud in frame.clouds if T_map_sensor is not None else ():
                self._display.add_cloud(place, frame.local.twist, cloud)

    def _frame(self, parts: Parts) -> Frame | None:
        report, odom = parts.tracking, parts.odom
        if odom is None:
            return Frame(report.run, Estimate.lost(parts.stamp, report.local), hint=report.hint)
        # Another package's odometry also gives poses between scans.
        scan = parts.features or parts.cloud
        if not (mounting := report.mounting or (scan and self._mounting(scan, odom))):
            return None
        local, features = odom.estimate(report.local, mounting), None
        if parts.sweep:
            scans, clouds = (
                [(member.placement(report.sensor, parts.stamp), data) for member, data in each]
                for each in parts.sweep
            )
            unread = [(at, UnreadCloud(data, at.motion(local.motion))) for at, data in clouds]
            sweep = partial(_sweep, parts.stamp, scans) if scans else None
            return Frame(report.run, local, sweep, None, report.hint, parts.is_whole, unread)
        if parts.features and report.run:  # Nor does it say how far its steps can be trusted.
            features = partial(_features, parts.features, local.motion)
        cloud = UnreadCloud(parts.cloud, local.motion) if parts.cloud else None
        return Frame(report.run, local, features, cloud, report.hint, parts.is_whole)

    def _mounting(self, scan: bytes, odom: Odom) -> Mounting | None:
        sensor = frame_of(read_cloud(scan))
        return self._frames.mounting(odom.base or sensor, sensor, odom.header.stamp, 0.1)

    def _start_afresh(self, reason: str, is_same_sensor: bool) -> None:
        outcome = "saving the map so far, and starting afresh"
        self.get_logger().warning(
            f"{reason}: {'keeping the map' if self._back_end.saved else outcome}."
        )
        self.health.counts["restarts"] += 1
        self._maps.here = None
        self._back_end.start_afresh(is_same_sensor)

    def _on_tick(self) -> None:
        self._display.publish()
        self._maps.tick(self._stamp)
        if run := self._back_end.run:
            self.health.values["keyframes"] = str(run.builder.current.keyframe_count)
            self.health.values["loops"] = str(len(run.builder.trajectory.graph.loops))
            self._describe_calibration(run.builder.trajectory.graph)

    def _describe_calibration(self, graph: PoseGraph) -> None:
        if warning := focal_warning(graph.focal_error):
            self.health.warn("intrinsics", warning)
        if len(graph) and graph.calibration != self._described:
            self._described = graph.calibration
            error = SensorError.of(graph, self.config.graph.calibrate)
            self.health.values["calibration"] = "; ".join(error.phrases)

    def _explain_silence(self) -> str:
        cloud, odom = self._joiner.inboxes["cloud"], self._joiner.inboxes["odom"]
        for inbox, source in [(cloud, "feature_node"), (odom, "odometry_node")]:
            if not inbox.has_publisher:
                return f"Nothing publishes {inbox.name}. Start {source}, or check the network."
        if (reports := self._joiner.reports).is_waiting:
            return (
                f"{reports.statuses.name} comes without {reports.transforms.name}. "
                "Record, play or bridge both."
            )
        return (
            f"No {cloud.name} with an {odom.name} of the same stamp. "
            "Either no scans come in, or TF lacks the sensor's mounting."
        )


def _features(data: bytes, motion: Motion) -> Features:
    return features_in(read_cloud(data)).deskewed(motion)


def _sweep(stamp: float, scans: list[tuple[Placement, bytes]]) -> Sweep:
    return Sweep(stamp, [(place, features_in(read_cloud(data))) for place, data in scans])


def main() -> int:
    """Run the node until it is stopped, and return the exit status."""
    os.nice(5)  # On a busy computer, odometry goes first.
    return spin(MappingNode)
