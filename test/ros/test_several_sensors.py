"""A `feature_node` for each of two cameras, with one `odometry_node` and one `mapping_node`."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from rigs import FRONT, REAR, Sensor, along_the_wall, arriving, bare_wall
from ros_graph import LATCHED, image_message, info_message, pose_of
from ros_rig import Rig, assert_near, retaken
from sensor_msgs.msg import CameraInfo, Image

from ssl_slam.core import se3
from ssl_slam.export.saved_map import load_map
from ssl_slam.sim.simulation import EPOCH
from ssl_slam.sources.messages.arrays import stamp_of


def test_two_cameras_give_one_pose_and_one_map(ros):
    front, rear = Sensor("front", FRONT), Sensor("rear", REAR, rate=10, start=0.016)
    scans = arriving(*(each.scans(bare_wall(), along_the_wall, 2.0) for each in (front, rear)))
    remap = ["__node:=rear_features", "depth/image:=rear/image", "depth/camera_info:=rear/info"]
    ros.start("feature_node", *(word for each in remap for word in ("-r", each)))
    rig = Rig(ros)
    images = {"front": rig.images, "rear": ros.node.create_publisher(Image, "rear/image", 10)}
    info = ros.node.create_publisher(CameraInfo, "rear/info", LATCHED)
    info.publish(info_message(scans[0].camera))
    ros.wait(lambda: rig.statuses("rear_features") and images["rear"].get_subscription_count())

    rig.mount(*(("base_link", each.frame, each.T_base_sensor) for each in (front, rear)))
    for scan in scans:
        images[scan.frame].publish(image_message(scan))
        ros.spin(0.03)
    ros.wait(lambda: rig.odom and stamp_of(rig.odom[-1]) > EPOCH + 1.85)

    assert {each.status[0].message for each in rig.verdicts} == {"good"}
    assert {each.child_frame_id for each in rig.odom} == {"base_link"}
    T_world_odom = along_the_wall(stamp_of(rig.odom[0]) - EPOCH)
    for each in rig.odom:
        assert_near(T_world_odom @ pose_of(each), along_the_wall(stamp_of(each) - EPOCH))
    folder = Path(ros.call("save_map").message)
    assert json.loads((folder / "summary.json").read_text())["segments"] == 1
    points = se3.apply(T_world_odom, load_map(folder).surface_points()[::20])
    assert np.percentile(np.min([s.distance(points) for s in bare_wall()], axis=0), 95) < 0.02
    assert points[:, 0].min() < -1.9 < 1.2 < points[:, 0].max()

    # A camera that TF does not place is left out, and the map is not given up for it.
    stamps = iter(scans[-1].stamp + np.arange(1, 600) / 10)

    def is_refused():
        stamp = next(stamps)
        images["front"].publish(image_message(retaken(scans[-1], stamp)))
        images["rear"].publish(image_message(replace(retaken(scans[1], stamp), frame="side")))
        ros.spin(0.1)
        return "TF does not link side to front" in rig.statuses("odometry_node")[-1].message

    ros.wait(is_refused)
    assert rig.value("odometry_node", "restarts") is None
