"""What the nodes leave undone when nobody wants it, and do again when somebody does."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

import rclpy
from ros_rig import NODES, Rig, walk
from sensor_msgs.msg import PointCloud2

from ssl_slam.sources.messages.arrays import stamp_of


def test_mapping_gets_ten_clouds_a_second_and_anyone_else_gets_them_all(ros):
    rig, thinned = Rig(ros, NODES[:2]), []
    mapper = rclpy.create_node("mapping_node", context=ros.context)
    mapper.create_subscription(PointCloud2, "cloud", thinned.append, 50)
    ros.executor.add_node(mapper)
    ros.spin(1.5)
    rig.play(walk()[:10])
    np.testing.assert_allclose(np.diff(list(map(stamp_of, thinned))), [2 / 15] * 4, atol=0.01)

    every = ros.listen("cloud", PointCloud2)
    ros.spin(1.5)
    rig.play(walk()[10:20])
    assert len(every) == 10
    mapper.destroy_node()


def test_alone_the_nodes_do_not_listen_to_tf_and_a_thinned_cloud_is_no_loss(ros):
    def listeners():
        return {each.node_name for each in ros.node.get_subscriptions_info_by_topic("/tf")}

    rig = Rig(ros)
    ros.wait(lambda: listeners() == {"tester", "odometry_node", "mapping_node"})
    ros.node.destroy_publisher(rig.dynamic)
    ros.wait(lambda: listeners() == {"tester"})
    rig.play(walk()[:20])

    assert listeners() == {"tester"}
    assert len(np.loadtxt(Path(ros.call("save_map").message, "trajectory.tum"))) == 20
    ros.wait(lambda: rig.value("mapping_node", "processed") == "20")
    assert rig.value("mapping_node", "dropped") == "0"
