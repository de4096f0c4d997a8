"""What `nav2.launch.py` asks of `launch`. That cannot be installed, so stand-ins take note."""

import math
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from recordings import ROOT

from ssl_slam.config import Config
from ssl_slam.core.errors import InputError

OURS = ["ssl_slam.ros.runtime.launching", "ssl_slam.ros.runtime.nav2_launching"]


@pytest.fixture
def shares():
    return {"ssl_slam": str(ROOT), "nav2_bringup": "/nav2_bringup"}


@pytest.fixture
def launch(monkeypatch, shares):
    """Gives the nodes by name, the arguments of Nav2's launch file, and Nav2's parameters."""
    modules = {
        "ament_index_python.packages": {
            "PackageNotFoundError": KeyError,
            "get_package_prefix": None,
            "get_package_share_directory": shares.__getitem__,
        },
        "launch": {},
        "launch.action": {"Action": object},
        "launch.actions": {
            "DeclareLaunchArgument": lambda name, default_value, description: (name, default_value),
            "GroupAction": list,
            "IncludeLaunchDescription": lambda file, launch_arguments: dict(
                launch_arguments, file=file
            ),
            "LogInfo": None,
            "OpaqueFunction": SimpleNamespace,
        },
        "launch.events.process": {"ProcessExited": object},
        "launch.launch_context": {"LaunchContext": object},
        "launch.launch_description": {"LaunchDescription": list},
        "launch.launch_description_sources": {"PythonLaunchDescriptionSource": str},
        "launch_ros.actions": {"Node": SimpleNamespace},
        "launch_ros.parameter_descriptions": {"ParameterValue": lambda value, value_type: value},
    }
    for name, members in modules.items():
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(**members))
    file = runpy.run_path(str(ROOT / "launch/nav2.launch.py"))
    for name in OURS:
        del sys.modules[name]
    *arguments, opaque = file["generate_launch_description"]()

    def launch(**given):
        texts = dict(arguments, rviz="false", **{key: str(v) for key, v in given.items()})
        *nodes, (nav2,) = opaque.function(SimpleNamespace(launch_configurations=texts))
        params = yaml.safe_load(Path(nav2["params_file"]).read_text())
        return {node.name: node for node in nodes}, nav2, params

    return launch


def costmaps(params):
    return [params[name][name]["ros__parameters"] for name in ("local_costmap", "global_costmap")]


def test_by_default_it_maps_and_starts_nav2_on_the_file_as_it_is(launch):
    nodes, nav2, params = launch()

    assert list(nodes) == ["feature_node", "odometry_node", "mapping_node"]
    assert nav2["file"] == "/nav2_bringup/launch/navigation_launch.py"
    assert nav2["use_sim_time"] == "false"
    assert params == yaml.safe_load((ROOT / "config/nav2_params.yaml").read_text())
    config = Config().updated(nodes["feature_node"].parameters[0])
    assert (config.ros.base_frame, config.obstacles.robot_radius) == ("base_link", 0.22)


def test_the_base_its_size_and_the_scans_topic_reach_both_sides(launch):
    nodes, _, params = launch(base_frame="chassis", robot_radius=1, scan_topic="depth_scan")
    ours, text = nodes["feature_node"], yaml.safe_dump(params)

    assert ("scan", "depth_scan") in ours.remappings
    assert ours.parameters[0].items() >= {("base_frame", "chassis"), ("obstacles.robot_radius", 1)}
    assert "base_link" not in text
    assert text.count("topic: /depth_scan") == 3
    assert text.count("robot_radius: 1.0") == 2  # Nav2 refuses a whole number.


def test_a_footprint_in_nav2s_file_is_left_out_of_the_scan(launch, tmp_path):
    *_, params = launch()
    costmaps(params)[0]["footprint"] = "[ [0.4, 0.2], [0.4, -0.2], [-0.3, 0.0] ]"
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(params))
    nodes, *_ = launch(nav2_params_file=tmp_path / "own.yaml")

    corners = Config().updated(nodes["feature_node"].parameters[0]).obstacles.corners
    assert corners.tolist() == [[0.4, 0.2], [0.4, -0.2], [-0.3, 0.0]]


def test_a_saved_map_brings_its_keepout_mask_and_takes_a_start_pose(launch, tmp_path):
    for name in "map.yaml", "keepout.yaml":
        (tmp_path / name).touch()
    nodes, _, params = launch(map=tmp_path / "map.yaml", pose="4,-1.5,90", resume="true")
    ours = nodes["odometry_node"].parameters[0]
    mask, info = (nodes[f"keepout_{each}_server"].parameters[0] for each in ("mask", "info"))

    assert [ours[f"initial_pose.{each}"] for each in ("x", "y", "yaw")] == [4, -1.5, math.pi / 2]
    assert ours["set_initial_pose"] is ours["resume"] is True
    assert mask["yaml_filename"] == str(tmp_path / "keepout.yaml")
    assert mask["topic_name"] == info["mask_topic"]
    for costmap in costmaps(params):
        assert costmap[costmap["filters"][0]]["filter_info_topic"] == info["filter_info_topic"]
    assert len(launch(map=tmp_path, keepout="false")[0]) == 3


@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        ({"pose": "1,2"}, "give X,Y,YAW"),
        ({"robot_radius": "-1"}, "a length in metres"),
        ({"namespace": "robot"}, "ROS_DOMAIN_ID"),
        ({"keepout": "/nowhere.yaml"}, "there is no"),
        ({"nav2_params_file": ROOT / "config/ssl_slam.yaml"}, "Start from a copy"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(launch, given, remedy):
    with pytest.raises(InputError, match=remedy):
        launch(**given)


def test_without_nav2_it_says_how_to_install_it(launch, shares):
    del shares["nav2_bringup"]
    with pytest.raises(InputError, match="apt install"):
        launch()
