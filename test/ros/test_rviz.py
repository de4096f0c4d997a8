"""RViz shows nothing, and says little, when a topic's name, type or QoS is wrong."""

from dataclasses import replace

import numpy as np
import yaml
from recordings import ROOT

LAYOUT = yaml.safe_load((ROOT / "rviz/ssl_slam.rviz").read_text("utf-8"))["Visualization Manager"]
TYPES = {
    "rviz_default_plugins/Map": "nav_msgs/msg/OccupancyGrid",
    "rviz_default_plugins/MarkerArray": "visualization_msgs/msg/MarkerArray",
    "rviz_default_plugins/Path": "nav_msgs/msg/Path",
    "rviz_default_plugins/PointCloud2": "sensor_msgs/msg/PointCloud2",
}


def test_the_layout_asks_for_what_the_nodes_publish_in_a_namespace(ros):
    from nav_msgs.msg import OccupancyGrid
    from ros_graph import LATCHED

    sensor = {"sensor.source": "sim:handheld", "sensor.resolution": "qvga"}
    names = ["sensor_node", "feature_node", "odometry_node", "mapping_node"]
    nodes = [
        ros.start(name, "-r", "__ns:=/robot", **sensor, **{"sensor.rate": 0.2}) for name in names
    ]
    maps = ros.listen("/robot/map", OccupancyGrid, LATCHED)
    displays = {each["Topic"]["Value"]: each for each in LAYOUT["Displays"] if "Topic" in each}

    assert set(displays) == {"map_cloud", "room_cloud", "map", "live_cloud", "path", "markers"}
    assert ros.wait(lambda: maps)[0].header.frame_id == LAYOUT["Global Options"]["Fixed Frame"]
    tools = [tool["Topic"]["Value"] for tool in LAYOUT["Tools"] if "Topic" in tool]
    assert tools == ["initialpose", "goal_pose"]
    for name, display in displays.items():
        [found] = ros.wait(
            lambda name=name: ros.node.get_publishers_info_by_topic(f"/robot/{name}")
        )
        assert found.topic_type == TYPES[display["Class"]]
        for policy in ["Reliability", "Durability"]:
            offered = getattr(found.qos_profile, policy.lower()).name
            assert display["Topic"][f"{policy} Policy"] == offered.replace("_", " ").title()
    assert not any("WARN" in node.log for node in nodes)


def test_markers_show_each_state_and_the_clouds_need_no_tf_and_no_ceiling(ros):
    from ros_graph import LATCHED
    from ros_rig import Rig
    from sensor_msgs.msg import PointCloud2
    from sensor_msgs_py.point_cloud2 import read_points_numpy
    from visualization_msgs.msg import MarkerArray

    from ssl_slam.sim.simulation import Simulation

    markers, live = ros.listen("markers", MarkerArray), ros.listen("live_cloud", PointCloud2)
    rig, corridor = Rig(ros), Simulation("corridor", "qvga")

    def shown(name):
        return [each for array in markers for each in array.markers if each.ns == name]

    rig.play(corridor[i] for i in range(60, 300, 3))
    rig.play([replace(corridor[300], depth=0 * corridor[300].depth)])
    ros.wait(
        lambda: shown("state")[-1].text == "no scans" and len(shown("keyframes")[-1].points) > 9
    )

    colors = {
        label.text: (m.color.r, m.color.g)
        for label, m in zip(shown("state"), shown("sensor"), strict=True)
    }
    assert list(colors) == ["good", "weak", "lost", "no scans"]
    assert len(set(colors.values())) == 4
    apex, position = shown("sensor")[-1].points[0], rig.odom[-1].pose.pose.position
    assert abs(apex.x - position.x) < 0.1
    assert {each.header.frame_id for each in live} == {"map"}
    whole, room = (ros.listen(topic, PointCloud2, LATCHED) for topic in ("map_cloud", "room_cloud"))
    tops = [
        np.max(read_points_numpy(ros.wait(lambda e=each: e)[-1])[:, 2]) for each in (whole, room)
    ]
    assert tops[1] < tops[0] - 0.1
