"""The three nodes as threads of the test's own process, on a robot that laps a mapped office."""

import json
import threading
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from ros_graph import LATCHED, image_message, info_message
from ros_rig import retaken
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer, TransformListener

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.saved_graph import graph_of
from ssl_slam.ros.feature_node import FeatureNode
from ssl_slam.ros.mapping_node import MappingNode
from ssl_slam.ros.messages.common import header, pose_message, transform_message
from ssl_slam.ros.odometry_node import OdometryNode
from ssl_slam.sim.simulation import EPOCH, OPTICAL_FRAME, Simulation
from ssl_slam.sources.messages.arrays import pose_from_message, stamp_of

LAP = Simulation("room", "qvga")
SUNK = 0.62  # m: how far under the map's origin its floor is
NODES = {"feature": FeatureNode, "odometry": OdometryNode, "mapping": MappingNode}
STEP = 0.1  # seconds between scans


@cache
def view(frame):
    return LAP[frame]


def on_floor(frame):
    """The true `T_world_base`, of a base on the floor under the sensor."""
    T = LAP.scene.pose(frame / 30)
    turn = se3.exp(np.array([0, 0, 0, 0, 0, np.arctan2(T[1, 2], T[0, 2])]))
    return se3.pose(turn[:3, :3], T[:3, 3] * [1, 1, 0])


def numbers(T):
    return [float(T[0, 3]), float(T[1, 3]), float(np.arctan2(T[1, 0], T[0, 0]))]


def office(shift=0.0):
    """Mapped at the true poses, in a frame that is SUNK above the floor and `shift` along x."""
    mapping, T_map_world = Mapping(MappingParams()), se3.pose(np.eye(3), [shift, 0, -SUNK])
    for frame in range(0, 240, 30):
        cloud = extract(view(frame), FeatureParams()).cloud
        mapping.step(frame, cloud, T_map_world @ LAP.scene.pose(frame / 30))
    mapping.graph = graph_of(mapping)
    return mapping


def pose_in(message):
    return pose_from_message(message.pose.pose.position, message.pose.pose.orientation)


def sigmas(message):
    return np.sqrt(np.reshape(message.pose.covariance, (6, 6)).diagonal())


@contextmanager
def robot(ros, nodes=NODES, remap=(), **parameters):
    parameters = {"use_sim_time": True, "output_dir": ros.folder / "out", **parameters}
    arguments = ["--ros-args", *remap]
    for name, value in parameters.items():
        arguments += ["-p", f"{name}:={json.dumps(value, default=str)}"]
    domain, no_signals = ros.context.get_domain_id(), SignalHandlerOptions.NO
    rclpy.init(args=arguments, domain_id=domain, signal_handler_options=no_signals)
    made = Robot(ros, has_driver=not parameters.get("publish_odom_tf", True))
    try:
        for name in nodes:
            made.start(name)
        yield made
    finally:
        for name in list(made.nodes):
            made.stop(name)
        rclpy.shutdown()


class Robot:
    """Plays the camera, the clock and, if it `has_driver`, a base that owns `odom → base_link`."""

    def __init__(self, ros, has_driver):
        self.ros, self.has_driver, self.nodes, self._threads = ros, has_driver, {}, {}
        self.now, self.frame, self.tf = EPOCH, 0, Buffer()
        self._listener = TransformListener(self.tf, ros.node)
        self._links = ros.listen("/tf", TFMessage)
        self.poses = ros.listen("pose", PoseWithCovarianceStamped)
        self.grids = ros.listen("map", OccupancyGrid, LATCHED)
        self.verdicts = ros.listen("tracking", DiagnosticArray)
        publisher = ros.node.create_publisher
        self._images, self._clock = (
            publisher(Image, "depth/image", 10),
            publisher(Clock, "/clock", 1),
        )
        self._driver = publisher(TFMessage, "/tf", 100)
        self._hints = publisher(PoseWithCovarianceStamped, "initialpose", 1)
        publisher(CameraInfo, "depth/camera_info", LATCHED).publish(info_message(LAP.camera))
        mounting = se3.inverse(on_floor(0)) @ LAP.scene.pose(0)
        link = transform_message(header(0.0, "base_link"), OPTICAL_FRAME, mounting)
        publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[link]))

    @property
    def corrections(self):
        """The stamps of all `map → odom`."""
        return [
            stamp_of(t) for m in self._links for t in m.transforms if t.child_frame_id == "odom"
        ]

    @property
    def state(self):
        return self.verdicts[-1].status[0].message

    def value(self, name, key):
        return self.nodes[name].health.values.get(key)

    def start(self, name):
        node, stop = NODES[name](), threading.Event()

        def spin():
            while not stop.is_set():
                node.loop.turn()

        self.nodes[name], self._threads[name] = node, (threading.Thread(target=spin), stop)
        self._threads[name][0].start()

    def stop(self, name):
        node, (thread, stop) = self.nodes.pop(name), self._threads.pop(name)
        stop.set()
        thread.join()
        node.close()
        node.loop.close()
        node.destroy_node()

    def tick(self, frame=None):
        """Let a scan's time pass with no scan, and move to where a frame of the lap was taken."""
        self.now, self.frame = self.now + STEP, self.frame if frame is None else frame
        self._clock.publish(Clock(clock=header(self.now, "").stamp))
        if self.has_driver:  # Its frame is turned, and its wheels are 3% too large.
            T = se3.exp(np.array([1, 2, 0, 0, 0, 0.7])) @ se3.scaled(on_floor(self.frame), 1.03)
            link = transform_message(header(self.now, "odom"), "base_link", T)
            self._driver.publish(TFMessage(transforms=[link]))

    def drive(self, frames, is_blind=False):
        for frame in frames:
            self.ros.wait(lambda frame=frame: self._scan(frame, is_blind))

    def until(self, condition):
        """Stand and scan."""
        self.ros.wait(lambda: self.drive([self.frame]) or self.ros.spin(0.05) or condition(), 20)

    def suggest(self, T_map_base, variances):
        message = PoseWithCovarianceStamped(header=header(0.0, "map"))
        message.pose.pose = pose_message(T_map_base)
        message.pose.covariance[[0, 7, 35]] = variances
        start = self.nodes["odometry"]._localization.start
        before = start.terms
        self.ros.wait(self._hints.get_subscription_count)
        self._hints.publish(message)
        self.ros.wait(lambda: start.terms is not before)

    def in_tf(self):
        """`T_map_base` at the present time, once TF has that."""
        query = "map", "base_link", Time.from_msg(header(self.now, "").stamp)
        self.ros.wait(lambda: self.tf.can_transform(*query), 10)
        found = self.tf.lookup_transform(*query).transform
        return pose_from_message(found.translation, found.rotation)

    def _scan(self, frame, is_blind):
        """Whether odometry has answered. It does not until the nodes have met."""
        self.tick(frame)
        scan, count = view(frame), len(self.verdicts)
        scan = replace(scan, depth=0 * scan.depth) if is_blind else scan
        self._images.publish(image_message(retaken(scan, self.now)))
        for _ in range(100):
            self.ros.spin(0.01)
            if len(self.verdicts) > count:
                return True
        return False
