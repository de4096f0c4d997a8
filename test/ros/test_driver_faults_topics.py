from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import serialize_message
from ros_graph import image_message
from ros_rig import NODES, SIMULATION, Rig
from sensor_msgs.msg import PointCloud2

from ssl_slam.ros.messages.scans import features_in, read_cloud
from ssl_slam.sim.simulation import EPOCH


def test_feature_node_mends_or_skips_what_a_faulty_driver_sends_and_names_it(ros):
    heard, rig = ros.listen("features", PointCloud2), Rig(ros, NODES[:1])
    scans = [SIMULATION[i] for i in range(8)]
    clip = round(np.percentile(scans[0].depth, 80) / 4) * 4
    stamps = [EPOCH + i // 4 * 4 / 30 + i % 4 / 1000 for i in range(8)]
    for scan, stamp in zip(scans, stamps, strict=True):
        scan, count = replace(scan, stamp=stamp, depth=scan.depth.clip(max=clip)), len(heard)
        rig.images.publish(image_message(scan))
        ros.wait(lambda count=count: len(heard) > count)
    rig.images.publish(image_message(replace(scan, stamp=EPOCH + 0.3, frame="rear")))
    ros.spin(0.1)
    rig.images.publish(image_message(replace(scan, stamp=EPOCH + 0.3)))

    words = "pile up", "times of arrival", "second sensor", "frozen"
    ros.wait(lambda: all(each in rig.nodes["feature_node"].log for each in words))
    features = [features_in(read_cloud(serialize_message(each))) for each in heard]
    assert [each.stamp for each in features] == pytest.approx(stamps, abs=1e-6, rel=0)
    times = [each.stamp - each.lag for each in features]
    assert np.diff(times) == pytest.approx(1 / 30, abs=0.008)
    assert max(each.planes.points[:, 2].max() for each in features) < clip / 4000 - 1e-4
