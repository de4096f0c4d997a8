"""The three nodes, with a test in the place of the camera and the robot."""

import time
from dataclasses import replace
from functools import cache

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from ros_graph import LATCHED, image_message, info_message
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from ssl_slam.core import se3
from ssl_slam.core.scan import R_BODY_OPTICAL
from ssl_slam.ros.messages.common import (
    header,
    transform_message,
)
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources.messages.arrays import pose_from_message, stamp_of

SIMULATION = Simulation("handheld", "qvga")
NODES = ["feature_node", "odometry_node", "mapping_node"]
OPTICAL = se3.pose(R_BODY_OPTICAL)


@cache
def walk():
    return [SIMULATION[i] for i in range(0, 80, 2)]


def retaken(scan, stamp):
    """The same view at another time. One reading differs, or it would be skipped as frozen."""
    name = "depth" if hasattr(scan, "depth") else "points"
    readings = getattr(scan, name).copy()
    readings.flat[round(1000 * stamp) % readings.size] += 8
    return replace(scan, stamp=stamp, **{name: readings})


def true_pose(message, T_base_sensor=OPTICAL):
    """Of the base, from where it began."""
    first, now = (SIMULATION.scene.pose(t) for t in (0, stamp_of(message) - walk()[0].stamp))
    return T_base_sensor @ se3.inverse(first) @ now @ se3.inverse(T_base_sensor)


def assert_near(T, expected):
    distance, angle = se3.separation(T, expected)
    assert distance < 0.02
    assert angle < 0.5


class Rig:
    """Plays the camera's part, one frame at a time so that no test depends on speed."""

    def __init__(self, ros, nodes=NODES, qos=10, remap=(), **parameters):
        self.ros, self.parameters = ros, parameters
        self.nodes = {name: ros.start(name, *remap, **parameters) for name in nodes}
        self.odom, self.tf = ros.listen("odom", Odometry), ros.listen("/tf", TFMessage)
        self.verdicts = ros.listen("tracking", DiagnosticArray)
        self.reports = ros.listen("/diagnostics", DiagnosticArray)
        self.dynamic = ros.node.create_publisher(TFMessage, "/tf", 100)
        self.images = ros.node.create_publisher(Image, "depth/image", qos)
        self.info = ros.node.create_publisher(CameraInfo, "depth/camera_info", LATCHED)
        self.info.publish(info_message(SIMULATION.camera))
        self.ready()

    def ready(self):
        self.reports.clear()
        self.ros.wait(lambda: all(len(self.statuses(name)) >= 3 for name in self.nodes))
        # That we hear them all does not mean that they have met. Their complaints of silence do.
        if {*NODES[:2]} <= self.nodes.keys():
            self.says("odometry_node", "feature_node has no scans")
        if {*NODES} <= self.nodes.keys():
            self.says("mapping_node", "of the same stamp")

    def restart(self, name):
        self.nodes[name].kill()
        self.nodes[name] = self.ros.start(name, **self.parameters)
        self.ready()
        # We have heard it, but another node may not until DDS next announces it, every 3 s.
        self.ros.spin(6.5)

    def statuses(self, name):
        return [each.status[0] for each in self.reports if each.status[0].name == f"/{name}"]

    def value(self, name, key):
        return {each.key: each.value for each in self.statuses(name)[-1].values}.get(key)

    def says(self, name, text):
        return self.ros.wait(lambda: text in self.statuses(name)[-1].message)

    def mount(self, *links):
        self.static = self.ros.node.create_publisher(TFMessage, "/tf_static", LATCHED)
        transforms = [transform_message(header(0.0, a), b, T) for a, b, T in links]
        self.static.publish(TFMessage(transforms=transforms))
        self.ros.spin(1.0)

    def move(self, parent, child, stamp, T):
        """Publish a transform as another node would."""
        self.dynamic.publish(
            TFMessage(transforms=[transform_message(header(stamp, parent), child, T)])
        )

    def play(self, scans, publish=None):
        for scan in scans:
            count = len(self.verdicts)
            # A scan sent before two nodes have met is gone. A camera would send another.
            for attempt in range(6):
                again = retaken(scan, scan.stamp + attempt / 1000) if attempt else scan
                due = time.monotonic() + 10
                (publish or (lambda scan: self.images.publish(image_message(scan))))(again)
                self.ros.wait(lambda n=count, t=due: len(self.verdicts) > n or time.monotonic() > t)
                if len(self.verdicts) > count:
                    break
            assert len(self.verdicts) > count
        self.ros.spin(0.3)

    def links(self):
        return {(t.header.frame_id, t.child_frame_id) for m in self.tf for t in m.transforms}

    def latest(self, child):
        *_, link = (t.transform for m in self.tf for t in m.transforms if t.child_frame_id == child)
        return pose_from_message(link.translation, link.rotation)

    def saved(self):
        return sorted(path.parent for path in self.ros.folder.glob("ssl_slam/*/summary.json"))
