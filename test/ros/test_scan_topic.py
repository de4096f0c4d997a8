"""`scan` from real `feature_node`s. No odometry runs, so there is never a pose."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from rclpy.qos import qos_profile_sensor_data
from robot.navigator import scan_points
from robot.world import camera_in
from ros_graph import LATCHED, cloud_message, image_message, info_message
from ros_rig import OPTICAL, retaken
from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from ssl_slam.core import se3
from ssl_slam.ros.messages.common import header, transform_message
from ssl_slam.sim import furniture as f
from ssl_slam.sim.lidar_simulation import LidarSimulation
from ssl_slam.sim.paths import Path
from ssl_slam.sim.scenes import Scene
from ssl_slam.sources.messages.arrays import pose_from_message, stamp_of

FRONT, REAR = f.at(0.2, 0, 0.4), f.at(-0.2, 0, 0.5, yaw=180)
ROOM = f.shell((6, 6, 2.6), f.GREY)


def test_a_rig_gives_one_scan_while_it_is_wanted_and_no_2d_lidar_has_the_topic(ros):
    image = replace(camera_in(Scene(ROOM, Path(lambda _: FRONT, 0.1)))[0], frame="front")
    sweeps = LidarSimulation(Scene(ROOM, Path(lambda _: REAR, 0.2)), "e1r", beams=8000)
    clouds = [each.points for each in sweeps]
    front = ros.start("feature_node", "-r", "points:=none")
    ros.start("feature_node", "-r", "__node:=rear", "-r", "depth/image:=none")
    links = [("front", FRONT @ OPTICAL), ("rear", REAR)]
    mountings = [transform_message(header(0.0, "base_link"), *each) for each in links]
    publisher = ros.node.create_publisher
    publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=mountings))
    publisher(CameraInfo, "depth/camera_info", LATCHED).publish(info_message(image.camera))
    images, points = publisher(Image, "depth/image", 10), publisher(PointCloud2, "points", 10)
    features, static = (
        ros.listen("features", PointCloud2),
        ros.listen("/tf_static", TFMessage, LATCHED),
    )
    parts, ticks = ros.listen("scan_parts", LaserScan), itertools.count()

    def tick(has_front=True):
        stamp, before = image.stamp + (i := next(ticks)) / 10, len(features)
        points.publish(cloud_message(header(stamp, "rear"), clouds[i % 2]))
        if has_front:
            images.publish(image_message(retaken(image, stamp)))
        ros.spin(0.1)
        return len(features) > before

    ros.wait(lambda: tick() and len({each.header.frame_id for each in features}) == 2)
    assert not parts
    assert len(static) == 1

    scans = ros.listen("scan", LaserScan, qos_profile_sensor_data)
    ros.wait(lambda: tick() and scans and np.isfinite(np.take(scans[-1].ranges, [0, 360])).all())
    scan = scans[-1]
    (link,) = ros.wait(lambda: static[1:])[-1].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("base_link", scan.header.frame_id)
    T_base_scan = pose_from_message(link.transform.translation, link.transform.rotation)
    np.testing.assert_allclose(T_base_scan, f.at(0, 0, 0.3), atol=1e-9)
    walls = np.abs(se3.apply(T_base_scan, scan_points(scan))[:, :2]).max(axis=1)
    assert len(walls) > 300
    assert np.abs(walls - 3).max() < 0.08
    assert np.isnan(np.take(scan.ranges, [180, 540])).all()
    assert scan.angle_min + 719 * scan.angle_increment == pytest.approx(scan.angle_max)

    ros.wait(lambda: tick(has_front=False) and np.isnan(scans[-1].ranges[360]))
    assert np.isfinite(scans[-1].ranges[0])

    publisher(LaserScan, "scan", 10)
    ros.wait(lambda: tick() and "/tester also publishes /scan" in front.log)
    ros.wait(lambda: tick() and stamp_of(features[-1]) > stamp_of(scans[-1]) + 0.5)
