"""The nodes on a robot whose other nodes start late, own frames, or jump in time."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.time import Time
from ros_graph import image_message, pose_of
from ros_rig import OPTICAL, Rig, assert_near, true_pose, walk
from tf2_ros import Buffer, TransformListener

from ssl_slam.core import se3
from ssl_slam.ros.messages.common import (
    header,
)
from ssl_slam.sim.simulation import OPTICAL_FRAME, Simulation
from ssl_slam.sources.messages.arrays import pose_from_message


def listener(ros):
    buffer = Buffer()
    buffer.listener = TransformListener(buffer, ros.node)
    return buffer


def look_up(buffer, a, b):
    found = buffer.lookup_transform(a, b, Time()).transform
    return pose_from_message(found.translation, found.rotation)


def turn(angle, x=0.0):
    return se3.exp(np.array([x, 0, 0, 0, 0, angle]))


def test_an_optical_frame_waits_for_its_static_parent_and_no_scan_is_lost(ros):
    rig = Rig(ros)
    rig.play(walk()[:5])
    rig.mount(("camera_link", OPTICAL_FRAME, OPTICAL))
    rig.play(walk()[5:10])

    assert rig.links() == {("map", "odom"), ("odom", "camera_link")}
    assert_near(rig.latest("camera_link"), true_pose(rig.odom[-1]))
    assert len(np.loadtxt(Path(ros.call("save_map").message, "trajectory.tum"))) == 10


def test_a_static_parent_that_comes_too_late_is_put_back_for_every_listener(ros):
    rig, buffer, mounting = Rig(ros), listener(ros), turn(0.5, 0.3)
    rig.mount(("camera_link", OPTICAL_FRAME, OPTICAL))
    rig.play(walk()[:3])
    with rig.nodes["odometry_node"].paused():
        rig.mount(("base_link", "camera_link", mounting))
        rig.move("odom", "camera_link", walk()[3].stamp, np.eye(4))  # as if ours were on its way
        ros.spin(0.3)
    ros.spin(1.0)
    rig.play(walk()[3:8])

    assert_near(look_up(buffer, "base_link", "camera_link"), mounting)
    assert buffer.can_transform("map", OPTICAL_FRAME, Time())
    assert len(np.loadtxt(Path(ros.call("save_map").message, "trajectory.tum"))) == 5


def test_beside_an_ekf_that_drifts_the_base_is_at_our_pose_in_the_map(ros):
    rig, paths = Rig(ros, publish_odom_tf=False), ros.listen("path", PathMessage)
    rig.mount(("base_link", OPTICAL_FRAME, OPTICAL))
    for i, scan in enumerate(walk()[:25]):
        rig.play([scan])  # The EKF comes after us.
        drifted = turn(0.01 * i, 0.02 * i) @ true_pose(rig.odom[-1])
        rig.move("odom", "base_link", scan.stamp, drifted)
    ros.spin(0.5)

    assert_near(rig.latest("odom") @ drifted, true_pose(rig.odom[-1]))
    ros.wait(lambda: paths and paths[-1].header.stamp == rig.odom[-1].header.stamp)
    assert paths[-1].header.frame_id == "map"
    assert "also publishes" not in rig.nodes["odometry_node"].log


def test_each_clash_is_named_with_its_remedy(ros):
    rig = Rig(ros, remap=["-r", "wheel_odom:=odom"])
    rig.mount(("base_link", OPTICAL_FRAME, OPTICAL))
    rig.play(walk()[:5])
    assert rig.says("odometry_node", "wheel_odom carries our own /odom")
    assert not any("TF" in node.log for node in rig.nodes.values())

    for node, parent, child, text in [
        ("odometry_node", "odom", "base_link", "Stop it, or set publish_odom_tf to false"),
        ("odometry_node", "world", "base_link", "base_link has two parents"),
        ("mapping_node", "map", "odom", "Stop it, or set publish_map_tf to false"),
    ]:
        rig.move(parent, child, walk()[4].stamp, turn(0.1, 1.0))
        assert rig.says(node, text)
    ros.node.create_publisher(Odometry, "odom", 1)
    assert rig.says("odometry_node", "tester, also publishes /odom")


def test_on_a_pan_joint_the_base_rests_also_when_the_recording_is_played_again(ros):
    turning, rig = Simulation("rotation", "qvga", seconds=2), Rig(ros, base_frame="base_link")
    scans = [turning[i] for i in range(10, 60)]

    def publish(scan):
        t = scan.stamp - turning[0].stamp
        joint = OPTICAL @ se3.inverse(turning.scene.pose(0)) @ turning.scene.pose(t)
        rig.move("base_link", OPTICAL_FRAME, scan.stamp, joint)
        ros.spin(0.02)
        rig.images.publish(image_message(scan))

    for _ in range(2):
        rig.odom.clear()
        rig.play(scans, publish)
        rig.move("base_link", OPTICAL_FRAME, scans[-1].stamp + 20, OPTICAL)  # past tf2's memory
        for each in rig.odom:
            assert np.less(se3.separation(pose_of(each), np.eye(4)), [0.03, 1]).all()
        rates = [[(w := each.twist.twist.angular).x, w.y, w.z] for each in rig.odom[5:]]
        assert np.median(np.linalg.norm(rates, axis=1)) < 0.1


def test_when_the_clock_wraps_and_the_view_goes_on_so_do_the_pose_and_the_map(ros):
    rig = Rig(ros)
    rig.play(walk()[:20])
    wrapped = [replace(each, stamp=each.stamp - 4295) for each in walk()[20:30]]
    rig.images.publish(image_message(wrapped[0]))  # It is held until the next bears it out.
    ros.spin(0.3)
    rig.play(wrapped[1:])

    last = Odometry(header=header(walk()[29].stamp, ""))
    assert_near(pose_of(rig.odom[-1]), true_pose(last) @ OPTICAL)
    assert len(np.loadtxt(Path(ros.call("save_map").message, "trajectory.tum"))) == 30
    assert not any("afresh" in node.log for node in rig.nodes.values())
