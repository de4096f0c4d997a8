"""RViz shows nothing, and says little, when a topic's name, type or QoS is wrong."""

import yaml
from recordings import ROOT

LAYOUT = yaml.safe_load((ROOT / "rviz/ssl_slam.rviz").read_text("utf-8"))["Visualization Manager"]
TYPES = {
    "rviz_default_plugins/Map": "nav_msgs/msg/OccupancyGrid",
    "rviz_default_plugins/Path": "nav_msgs/msg/Path",
    "rviz_default_plugins/PointCloud2": "sensor_msgs/msg/PointCloud2",
}


def test_the_layout_asks_for_what_the_nodes_publish_in_a_namespace(ros):
    from nav_msgs.msg import OccupancyGrid
    from ros_graph import LATCHED

    sensor = {"sensor.source": "sim:handheld", "sensor.resolution": "qvga"}
    for name in ["sensor_node", "feature_node", "odometry_node", "mapping_node"]:
        ros.start(name, "-r", "__ns:=/robot", **sensor)
    maps = ros.listen("/robot/map", OccupancyGrid, LATCHED)
    displays = {each["Topic"]["Value"]: each for each in LAYOUT["Displays"] if "Topic" in each}

    assert set(displays) == {"map_cloud", "map", "cloud", "path"}
    assert ros.wait(lambda: maps)[0].header.frame_id == LAYOUT["Global Options"]["Fixed Frame"]
    [hint] = [tool for tool in LAYOUT["Tools"] if "Topic" in tool]
    assert hint["Topic"]["Value"] == "initialpose"
    for name, display in displays.items():
        [found] = ros.wait(
            lambda name=name: ros.node.get_publishers_info_by_topic(f"/robot/{name}")
        )
        assert found.topic_type == TYPES[display["Class"]]
        for policy in ["Reliability", "Durability"]:
            offered = getattr(found.qos_profile, policy.lower()).name
            assert display["Topic"][f"{policy} Policy"] == offered.replace("_", " ").title()
