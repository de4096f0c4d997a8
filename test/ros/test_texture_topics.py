"""Brightness through the nodes."""

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from rclpy.serialization import deserialize_message
from ros_graph import image_message, pose_of
from ros_rig import NODES, Rig, walk
from sensor_msgs.msg import Image, PointCloud2
from sensor_msgs_py.point_cloud2 import read_points_numpy

from ssl_slam.camera.records import InfraredImage
from ssl_slam.core import se3
from ssl_slam.core.scan import Cloud
from ssl_slam.ros.messages.sensor import infrared_message, points_bytes
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources.messages.arrays import cloud_from_message


def test_marks_are_made_while_odometry_needs_them_and_no_scan_waits_for_its_image(ros):
    images = ros.node.create_publisher(Image, "infrared/image", 10)
    rig, features = Rig(ros, NODES[:2]), ros.listen("features", PointCloud2)
    wall, room = Simulation("posters", "qvga"), Simulation("handheld", "qvga", infrared=True)
    ros.wait(images.get_subscription_count)

    def publish(scan):
        images.publish(
            infrared_message(InfraredImage(scan.stamp, scan.infrared.load(), scan.camera))
        )
        ros.spin(0.01)
        rig.images.publish(image_message(scan))

    def marks():
        return np.count_nonzero(read_points_numpy(features[-1])[:, 7] == 2)

    rig.play([wall[i] for i in range(0, 90, 2)], publish)
    moved = se3.inverse(pose_of(rig.odom[0])) @ pose_of(rig.odom[-1])
    assert (
        se3.separation(moved, se3.inverse(wall.scene.pose(0)) @ wall.scene.pose(88 / 30))[0] < 0.03
    )
    assert rig.verdicts[-1].status[0].message == "good" and marks() > 50
    rig.play([wall[92]])
    assert rig.verdicts[-1].status[0].message == "weak"

    assert ros.call("reset").success
    rig.play([room[i] for i in range(94, 120)], publish)
    assert rig.verdicts[-1].status[0].message == "good" and not marks()


def test_a_played_cloud_keeps_its_intensity_and_times():
    values = np.linspace(0, 0.05, 8, dtype=np.float32)
    sent = Cloud(walk()[0].stamp, np.ones((8, 3)), times=values, intensity=100 * values)
    heard = cloud_from_message(deserialize_message(points_bytes(sent), PointCloud2))
    np.testing.assert_allclose([heard.times, heard.intensity], [values, 100 * values], atol=1e-6)
