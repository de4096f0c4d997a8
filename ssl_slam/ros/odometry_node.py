"""`features` in; `odom`, `tracking`, `path` and the transform `odom → base_frame` out."""

if __name__ == "__main__":  # before the imports, which load numpy
    from ssl_slam.ros.executables import odometry_node

    raise SystemExit(odometry_node())

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Empty
from std_srvs.srv import Trigger

from ssl_slam.calibration_file import starting_calibration
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Estimate, Tracking
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph.map_frame import ASSUMED, CONTRADICTED
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.calibration import Calibration
from ssl_slam.ros.inputs.frames import Frames, Mounting, frame_of
from ssl_slam.ros.inputs.readings import Readings
from ssl_slam.ros.inputs.sensors import Sensors, Step
from ssl_slam.ros.maps.localization import Localization
from ssl_slam.ros.maps.run import Run
from ssl_slam.ros.messages.cdr import Header
from ssl_slam.ros.messages.odom_topic import QUEUE, OdomTopic
from ssl_slam.ros.messages.odometry import Odom
from ssl_slam.ros.messages.scans import features_in, read_cloud
from ssl_slam.ros.messages.status import StatusPublisher
from ssl_slam.ros.messages.tracking import SEARCHING, Correction, Report
from ssl_slam.ros.runtime.health import START_UP
from ssl_slam.ros.runtime.inbox import Inbox
from ssl_slam.ros.runtime.node import SlamNode, spin
from ssl_slam.ros.transforms.link import Link

FRAMES = ["base_frame", "odom_frame", "map_frame"]
CALIBRATION = ["graph.calibrate", "graph.calibration_file"]
START = ["map_dir", "set_initial_pose", "resume", "output_dir"]
PARAMETERS = ["odometry", *FRAMES, *CALIBRATION, *START, "publish_odom_tf", "path_length"]


class OdometryNode(SlamNode):
    """Tracks the sensor, and reports the base that it is mounted on."""

    def __init__(self) -> None:
        super().__init__("odometry_node", PARAMETERS)
        self._run: Run | None = None
        self._T_odom_sensor: Pose | None = None  # where the next run begins, if not at the origin
        self._localization = Localization(self, self._on_correction)
        self._start = starting_calibration(self.config.graph, self._localization.saved_calibration)
        self._sensor = ""  # the scan's frame. The calibration outlasts a run, but not this.
        self._calibrate(self._start)
        self._frames, self._odom = Frames(self), OdomTopic(self)
        self._link = Link(self, self._frames, "publish_odom_tf", "base_frame")
        self._sensors, self._readings = Sensors(self, self._frames), Readings(self, self._frames)
        self._readings.is_echo = self._odom.is_echo
        self._tracking = StatusPublisher(self, "tracking", QUEUE)
        self._marks_wanted = self.create_publisher(Empty, "marks_wanted", 1)
        self._path = self.create_publisher(Path, "path", 1)
        self._features = Inbox(self, PointCloud2, "features", self._on_features, newest_only=True)
        self.create_service(Trigger, "reset", self._on_reset)
        self.every(1.0, self._publish_path)
        self.health.values["tracking"] = "waiting"
        self.health.explain_silence = self._explain_silence

    def close(self) -> None:
        """Keep the last pose, for `resume`."""
        self._localization.close()

    def _on_features(self, data: bytes) -> None:
        message, params = read_cloud(data), self.config.ros
        features, sensor = features_in(message), frame_of(message)
        features = replace(
            features, intensity_edges=partial(self._ask_for, features.intensity_edges)
        )
        if (base := self._frames.base_of(sensor)) in (params.odom_frame, params.map_frame):
            raise InputError(f"Static TF fixes {sensor} in {base}. Remove that, or set base_frame.")
        stamp, period = message.header.stamp, self._run.period if self._run else 0.1
        if not base or not (mounting := self._frames.mounting(base, sensor, stamp, period)):
            return
        scan = Step(message.header, (base, sensor), mounting, features)
        for step in self._sensors.add(scan, self._features.publishers):
            self._on_step(step)

    def _on_step(self, step: Step) -> None:
        (base, sensor), mounting, params = step.frames, step.mounting, self.config.ros
        run, local = self._track(step)
        stamped = Header(step.header.stamp, params.odom_frame)
        odom = self._publish_odom(stamped, base, local, mounting)
        upright, start = run.upright(mounting.T_base_sensor), self._localization.start
        estimate = self._localization.step(run.name, local, upright)
        if odom:
            run.path.add(odom, estimate.verdict.T_map_odom)
        report = Report(
            *(
                run.name,
                estimate.tracking,
                estimate.segment,
                local.verdict,
                self._localization.place,
            ),
            start.hint(run.name, local, upright),
            *(mounting, params.publish_odom_tf, sensor, step.members, start.terms),
        )
        self._tracking.publish(stamped, report.to_status())
        self._count(estimate)

    def _ask_for(self, edges: Callable[[], Patches]) -> Patches:
        """Read a scan's intensity edges, and ask `feature_node` to go on making them."""
        self._marks_wanted.publish(Empty())
        return edges()

    def _track(self, step: Step) -> tuple[Run, Estimate]:
        frames, T_base_sensor = step.frames, step.mounting.T_base_sensor
        if self._run and not self._run.suits(frames, T_base_sensor):
            self._start_afresh(f"The base and sensor frames are now {' and '.join(frames)}")
        if frames[1] != self._sensor:
            self._sensor = frames[1]
            self._calibrate(self._start)
        run = self._run = self._run or Run(
            self.config, frames, T_base_sensor, self._T_odom_sensor, self._calibration
        )
        self._T_odom_sensor = None
        until = step.until
        if local := run.step(step.features, lambda R: self._readings.take(step.header, R, until)):
            return run, local
        self._start_afresh("Time jumped back, and the view with it")
        return self._track(step)

    def _publish_odom(
        self, stamped: Header, base: str, estimate: Estimate, mounting: Mounting
    ) -> Odom | None:
        if estimate.tracking is Tracking.LOST:
            text = "Tracking is lost. Turn back to a view that is known."
            if self.config.ros.publish_odom_tf:  # A pose that stood still would hide the motion.
                text += f" Until then, TF has no new {stamped.frame_id} → {base}."
            self.health.warn("lost", text)
            return None
        odom = Odom.of(stamped, base, estimate, mounting)
        self._odom.publish(odom)
        if self.config.ros.publish_odom_tf and not self._frames.may_get_a_parent(base):
            self._link.send(stamped, base, odom.T_odom_base)
        return odom

    def _count(self, estimate: Estimate) -> None:
        is_searching = self._localization.place == SEARCHING
        for warning in estimate.warnings:
            # Every localization begins with a search or a start pose, which is news if it lasts.
            is_usual = warning == ASSUMED or (is_searching and warning != CONTRADICTED)
            self.health.warn(warning, warning, lasting=START_UP if is_usual else 0)
        state = SEARCHING if is_searching else estimate.tracking.value
        self.health.values |= {"tracking": state, "segment": str(estimate.segment)}
        self.health.counts[state] += 1
        self.health.frame_done(estimate.stamp)

    def _on_correction(self, correction: Correction) -> None:
        if not self._run or self._run.name != correction.run:
            return
        self._run.path.lift = correction.lift
        if correction.past:
            self._run.path.correct(*correction.past)
        if correction.calibration is not None:
            self._calibrate(correction.calibration)

    def _calibrate(self, calibration: Calibration) -> None:
        self._calibration = calibration
        if self._run:
            self._run.calibrate(calibration)
        source = "as at the start" if calibration == self._start else "from mapping_node"
        self.health.values["calibration"] = source if calibration else "none"

    def _publish_path(self) -> None:
        if (
            self._path.get_subscription_count()
            and self._run
            and (path := self._run.path.take_news())
        ):
            self._path.publish(path)

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = True
        response.message = "At the next scan, the map so far is saved and a new one begins."
        if self._localization.place:
            response.message = "At the next scan, the search in the saved map begins again."
            # Listeners keep the last `map → odom`. It stays right only if `odom` does not jump.
            if self._run and self._run.latest:
                self._T_odom_sensor = self._run.latest.T_odom_sensor
        self._start_afresh("A reset was asked for")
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
    """Run the node until it is stopped, and return the exit status."""
    return spin(OdometryNode)
