"""Our nodes beside nav2_bringup's `navigation_launch.py`, which has no AMCL and no map server."""

import atexit
import tempfile
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.action import Action
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description import LaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from ssl_slam.core.errors import InputError
from ssl_slam.ros.runtime.launching import (
    LOCALIZING,
    PACKAGE,
    Argument,
    Values,
    existing,
    on_topics,
)
from ssl_slam.ros.runtime.nav2_params import FILTER_INFO, MASK, Nav2Params


def _mask(text: str) -> str:
    return "" if text.lower() == "false" else existing(text)


ARGUMENTS = [
    Argument("nav2_params_file", "Nav2's parameters; ours if it is empty", parse=existing),
    Argument("keepout", "a keep-out mask's YAML, or false; empty takes the map's own", parse=_mask),
]


def with_nav2() -> LaunchDescription:
    """The three nodes on a driver's topics, and Nav2."""
    return on_topics([*LOCALIZING, *ARGUMENTS], _nav2)


def _nav2(values: Values) -> tuple[dict[str, Any], list[Action]]:
    """The parameters by which our nodes agree with Nav2, and the actions that start it."""
    try:
        bringup = Path(get_package_share_directory("nav2_bringup"), "launch/navigation_launch.py")
    except PackageNotFoundError:
        raise InputError(
            "Nav2 is not installed. Run `sudo apt install ros-$ROS_DISTRO-nav2-bringup`, or use "
            "slam.launch.py or localize.launch.py without it."
        ) from None
    if "namespace" in values:
        raise InputError(
            "nav2.launch.py takes no namespace, as Nav2 would move /tf into it. "
            "Give each robot a ROS_DOMAIN_ID of its own."
        )
    ours = Path(get_package_share_directory(PACKAGE), "config", "nav2_params.yaml")
    params = Nav2Params(Path(values.get("nav2_params_file", ours)))
    if "base_frame" in values:
        params.set_base_frame(values["base_frame"])
    if "robot_radius" in values:
        params.set_radius(values["robot_radius"])
    if values.get("publish_scan", True):
        params.set_scan_topic(values["scan_topic"])
    is_simulated = values.get("use_sim_time", False)
    servers = []
    if mask := values.get("keepout", _mask_beside(values.get("map"))):
        params.add_keepout_filter()
        servers = _keepout_servers(mask, is_simulated)

    # Launch arguments are shared by name, so all that mean something else to Nav2 are given anew.
    arguments = {"params_file": _written(params), "use_sim_time": str(is_simulated).lower()}
    source = PythonLaunchDescriptionSource(str(bringup))
    include = IncludeLaunchDescription(source, launch_arguments=list(arguments.items()))
    return params.robot, [*servers, GroupAction([include])]


def _mask_beside(saved_map: str | None) -> str:
    """The one that `ssl-slam edit` has written, if any."""
    if saved_map is None:
        return ""
    path = Path(saved_map)
    mask = (path if path.is_dir() else path.parent) / "keepout.yaml"
    return str(mask) if mask.is_file() else ""


def _keepout_servers(mask: str, is_simulated: bool) -> list[Action]:
    def node(package: str, executable: str, name: str, **parameters: Any) -> Node:
        values = [{**parameters, "use_sim_time": is_simulated}]
        return Node(
            package=package, executable=executable, name=name, parameters=values, output="screen"
        )

    names = ["keepout_mask_server", "keepout_info_server"]
    info = {"filter_info_topic": FILTER_INFO, "mask_topic": MASK}
    manager = {"autostart": True, "node_names": names}
    return [
        node("nav2_map_server", "map_server", names[0], yaml_filename=mask, topic_name=MASK),
        node("nav2_map_server", "costmap_filter_info_server", names[1], **info),
        node("nav2_lifecycle_manager", "lifecycle_manager", "keepout_manager", **manager),
    ]


def _written(params: Nav2Params) -> str:
    """The path of a copy that lasts as long as the launch."""
    with tempfile.NamedTemporaryFile("w", prefix="nav2_", suffix=".yaml", delete=False) as file:
        yaml.safe_dump(params.tree, file)
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return file.name
