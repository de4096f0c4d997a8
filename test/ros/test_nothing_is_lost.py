"""Whatever ends or overloads the nodes, the map and the poses are kept, and losses are told."""

import json
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from ros_graph import BEST_EFFORT, image_message
from ros_rig import NODES, Rig, walk
from sensor_msgs.msg import PointCloud2

from ssl_slam.export.saved_map import load_map
from ssl_slam.pipeline import Pipeline
from ssl_slam.ros.messages.common import header


def test_a_killed_mapper_leaves_a_map_that_opens(ros):
    ros.listen("cloud", PointCloud2)  # So every scan has one, as in the pipeline.
    rig, pipeline = Rig(ros), Pipeline()
    rig.play(walk()[:20])
    folder = Path(ros.call("save_map").message)
    whole = (folder / "map.npz").read_bytes()
    rig.play(walk()[20:])
    for scan in walk():
        pipeline.step(scan)

    def poses():
        return sum(len(each.read_text().splitlines()) for each in folder.glob("journal/*.tum"))

    ros.wait(lambda: poses() == 20)
    ros.spin(3)
    rig.nodes["mapping_node"].kill()
    np.testing.assert_allclose(load_map(folder).viewpoints, pipeline.mapping.viewpoints, atol=0.02)
    assert (folder / "map.npz").read_bytes() == whole


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTERM])
def test_a_signal_saves_every_pose_even_of_scans_whose_clouds_were_lost(ros, number):
    heard = ros.listen("features", PointCloud2)
    features = ros.node.create_publisher(PointCloud2, "features", 100)
    rig = Rig(ros)
    rig.play(walk()[:5])
    ros.wait(lambda: heard and features.get_subscription_count() == 3)

    def without_cloud(scan):
        heard[-1].header.stamp = header(scan.stamp, "").stamp
        features.publish(heard[-1])

    with rig.nodes["mapping_node"].paused():
        still = (replace(walk()[4], stamp=walk()[4].stamp + i / 30) for i in range(1, 91))
        rig.play(still, without_cloud)
    ros.wait(lambda: int(rig.value("mapping_node", "processed")) == 95)
    rig.nodes["mapping_node"].send_signal(number)

    assert rig.nodes["mapping_node"].wait(60) == 0
    (folder,) = rig.saved()
    assert len(np.loadtxt(folder / "trajectory.tum")) == 95
    assert "Mapping fell behind" in json.loads((folder / "summary.json").read_text())["warnings"][0]


def test_frames_that_are_lost_on_the_way_are_counted(ros):
    rig, count = Rig(ros, NODES[:1], qos=BEST_EFFORT), 1500
    ros.wait(rig.images.get_subscription_count)
    image = image_message(walk()[0])

    def send(i):
        image.header.stamp = header(1 + i / 30, "").stamp
        rig.images.publish(image)

    ros.wait(lambda: send(0) or ros.spin(0.2) or int(rig.value("feature_node", "processed")))
    with rig.nodes["feature_node"].paused():
        for i in range(1, count):  # more than the shared memory holds
            send(i)
    ros.wait(lambda: send(count) or ros.spin(0.2) or rig.value("feature_node", "undelivered"))
    assert rig.says("feature_node", "are lost on the way")
    assert int(rig.value("feature_node", "dropped")) > count / 2
