"""The robot, its navigator and our three nodes, in lock step.

Time is the stamps'. It moves on only when the nodes have answered, so load changes nothing.
"""

from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from ros_graph import LATCHED, image_message, info_message
from sensor_msgs.msg import CameraInfo, Image, LaserScan
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer

from robot.navigator import (
    GOAL_TOLERANCE,
    MARKING_RANGE,
    RADIUS,
    TRANSFORM_TOLERANCE,
    TURN_RATE,
    Costmap,
    monitored,
    pursue,
    scan_points,
)
from robot.world import STEP, T_BASE_OPTICAL
from ssl_slam.core import se3
from ssl_slam.ros.messages.common import header, pose_message, transform_message
from ssl_slam.sim.simulation import OPTICAL_FRAME
from ssl_slam.sources.messages.arrays import pose_from_message, stamp_of

BASE, LEAD = "base_link", 0.2
REPLAN = 10  # steps


class Mission:
    """Starts the nodes in a saved map, at the robot's true pose, as one does at a dock."""

    def __init__(self, ros, world, map_dir, T_world_map):
        self.ros, self.world, self.T_map_world = ros, world, se3.inverse(T_world_map)
        self.has_camera = True
        (x, y, _), yaw = (
            (T := self.T_map_world @ world.poses[0])[:3, 3],
            np.arctan2(T[1, 0], T[0, 0]),
        )
        parameters = {"initial_pose.x": x, "initial_pose.y": y, "initial_pose.yaw": yaw}
        parameters |= {"set_initial_pose": True, "map_dir": map_dir, "base_frame": BASE}
        parameters |= {"obstacles.robot_radius": RADIUS, "transform_tolerance": LEAD}
        names = "feature_node", "odometry_node", "mapping_node"
        self.nodes = {name: ros.start(name, **parameters) for name in names}

        node, self._tf, self._dates = ros.node, Buffer(), []
        self._grids = ros.listen("map", OccupancyGrid, LATCHED)
        self._scans = ros.listen("scan", LaserScan, qos_profile_sensor_data)
        self.verdicts = ros.listen("tracking", DiagnosticArray)
        node.create_subscription(TFMessage, "/tf", self._on_tf, 100)
        node.create_subscription(TFMessage, "/tf_static", self._on_static, LATCHED)
        self._images = node.create_publisher(Image, "depth/image", 10)
        self._wheels = node.create_publisher(Odometry, "wheel_odom", 10)
        info = node.create_publisher(CameraInfo, "depth/camera_info", LATCHED)
        info.publish(info_message(world.camera.camera))
        mounting = transform_message(header(0.0, BASE), OPTICAL_FRAME, T_BASE_OPTICAL)
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
            TFMessage(transforms=[mounting])
        )
        self._await_nodes()

    def go(self, goal, seconds):
        """Drive to (x, y) in the world. Say whether it believes that it has arrived in time."""
        goal = se3.apply(self.T_map_world, np.array([[*goal, 0.0]]))[0, :2]
        costmap, way = Costmap(self._grids[-1]), None
        for step in range(round(seconds / STEP)):
            if step % REPLAN == 0:
                self._await_graph()
            T_map_base, scan = self._T_map_odom @ self._lookup("odom", BASE), self._scans[-1]
            if np.linalg.norm(T_map_base[:2, 3] - goal) < GOAL_TOLERANCE:
                return True
            points = se3.apply(self._lookup(BASE, scan.header.frame_id), scan_points(scan))
            costmap.mark(se3.apply(T_map_base, points[np.hypot(*points.T[:2]) < MARKING_RANGE]))
            if step % REPLAN == 0 and (way := costmap.plan(T_map_base[:2, 3], goal)) is None:
                costmap = Costmap(self._grids[-1])  # Nav2's recoveries: clear the marks, and spin.
            command = (0.0, TURN_RATE) if way is None else pursue(way, T_map_base)
            is_lost = self.world.stamp - self._odom_stamp > TRANSFORM_TOLERANCE
            self.step(*((0.0, 0.0) if is_lost else command))
        return False

    def step(self, speed, turn_rate):
        """Pass a command through the collision monitor, and let a step go by."""
        scan = self._scans[-1]
        points = se3.apply(self._lookup(BASE, scan.header.frame_id), scan_points(scan))
        self.world.drive(*monitored((speed, turn_rate), points, self.world.stamp - stamp_of(scan)))
        self._sense()
        if self.has_camera:
            self.ros.wait(lambda: self._has_come(self._scans) and self._has_come(self.verdicts))
            if self.verdicts[-1].status[0].message != "lost":
                self.ros.wait(lambda: self._odom_stamp > self.world.stamp - STEP / 2)

    def _sense(self):
        stamp, T = self.world.next_wheel_pose()
        wheels = Odometry(header=header(stamp, "wheels"), child_frame_id=BASE)
        wheels.pose.pose = pose_message(T)
        self._wheels.publish(wheels)
        if self.has_camera:
            self._images.publish(image_message(self.world.image()))

    def _await_nodes(self):
        """The robot stands, with its camera on, until every topic has come."""
        self.world.next_wheel_pose()  # The wheels are a step ahead, so that they span each scan.
        self._odom_stamp = 0.0
        self.ros.wait(lambda: self._grids and self._images.get_subscription_count())
        for _ in range(200):
            self._sense()
            self.ros.spin(0.25)
            if self._scans and self._dates and self._odom_stamp and self._has_come(self.verdicts):
                return self._await_graph()
            self.world.drive(0.0, 0.0)
        raise AssertionError("there is no scan, or no transform from the map")

    def _await_graph(self):
        """Until `mapping_node` has taken every scan, has gone idle, and has then sent its TF."""
        self.ros.wait(lambda: self._dates[-1] > stamp_of(self.verdicts[-1]) + LEAD - STEP / 2)
        self.ros.wait(lambda: not any(_is_busy(self.nodes["mapping_node"]) for _ in range(3)))
        count = len(self._dates)
        self.ros.wait(lambda: len(self._dates) > count + 1)
        self._T_map_odom = self._lookup("map", "odom")

    def _has_come(self, messages):
        return messages and stamp_of(messages[-1]) > self.world.stamp - STEP / 2

    def _lookup(self, parent, child):
        found = self._tf.lookup_transform(parent, child, Time()).transform
        return pose_from_message(found.translation, found.rotation)

    def _on_tf(self, message):
        for link in message.transforms:
            self._tf.set_transform(link, "")
            if link.child_frame_id == BASE:
                self._odom_stamp = stamp_of(link)
            else:
                self._dates.append(stamp_of(link))

    def _on_static(self, message):
        for link in message.transforms:
            self._tf.set_transform_static(link, "")


def _is_busy(process):
    """Whether any of its threads runs, or waits for a core."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/stat")
    return any(each.read_text().rpartition(") ")[2].startswith("R") for each in threads)
