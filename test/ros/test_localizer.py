"""The nodes in AMCL's place, on a robot whose base is on the floor. Its clock is `/clock`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import MapMetaData
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from ros_graph import LATCHED
from ros_robot import STEP, SUNK, numbers, office, on_floor, pose_in, robot, sigmas
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import SetBool, Trigger

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.export.results import write_map
from ssl_slam.sources.messages.arrays import cloud_from_message, stamp_of

SURE = [0.01, 0.01, 0.01]  # the variances of x, y and yaw


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    """The same office twice, 10 m apart."""
    folders = [tmp_path_factory.mktemp("map") for _ in range(2)]
    for folder, shift in zip(folders, [0, 10], strict=True):
        write_map(folder, office(shift))
    return folders


def assert_at(T_map_base, frame, shift=0.0, within=0.07):
    truth = se3.pose(np.eye(3), [shift, 0, 0]) @ on_floor(frame)
    assert np.less(se3.separation(T_map_base, truth), [within, 1.5]).all()


def assert_honest(message, frame):
    """In x, y and yaw, by the χ² test at 99%."""
    error = np.subtract(numbers(pose_in(message)), numbers(on_floor(frame)))
    error[2] = np.angle(np.exp(1j * error[2]))
    covariance = np.reshape(message.pose.covariance, (6, 6))[np.ix_([0, 1, 5], [0, 1, 5])]
    assert error @ np.linalg.solve(covariance, error) < 11.3


def latched(ros, topic, kind):
    heard = ros.listen(topic, kind, LATCHED)
    return ros.wait(lambda: heard)[-1]


def test_a_robot_starts_at_its_dock_stands_on_the_grid_and_goes_on_without_scans(ros, maps):
    dock = dict(zip(["x", "y", "yaw"], numbers(on_floor(0)), strict=True))
    parameters = {f"initial_pose.{name}": value for name, value in dock.items()}
    parameters |= {"set_initial_pose": True, "publish_odom_tf": False, "transform_tolerance": 0.5}
    with robot(ros, ["feature", "odometry"], map_dir=maps[0] / "map.yaml", **parameters) as bot:
        bot.drive(range(0, 60, 6))  # It sets off before `mapping_node` is up.
        bot.start("mapping")
        bot.until(lambda: bot.poses)
        assert_at(pose_in(bot.poses[0]), bot.frame)
        bot.drive(range(60, 96, 6))
        bot.until(lambda: bot.state == "good" and sigmas(bot.poses[-1])[0] < 0.05)
        ros.wait(lambda: stamp_of(bot.poses[-1]) > bot.now - STEP / 2)
        assert_honest(bot.poses[-1], bot.frame)
        assert_at(bot.in_tf(), bot.frame)

        ros.wait(lambda: bot.grids[-1].info.origin.position.z > -SUNK / 2)
        assert -0.15 < bot.grids[-1].info.origin.position.z < 0
        assert latched(ros, "map_metadata", MapMetaData) == bot.grids[-1].info
        heights = cloud_from_message(latched(ros, "map_cloud", PointCloud2)).points[:, 2]
        assert np.percentile(heights, 3) == pytest.approx(bot.in_tf()[2, 3], abs=0.02)

        # The sensor is covered, and then it falls silent, while the robot drives on.
        first = len(bot.poses)
        bot.drive(range(93, 108, 3), is_blind=True)
        assert bot.state == "lost"
        for frame in range(108, 150, 3):
            bot.tick(frame)
            ros.wait(lambda: bot.corrections[-1] > bot.now + 0.5 - STEP / 2, 10)
            assert_at(bot.in_tf(), frame, within=0.1)
        assert bot.corrections[-1] == pytest.approx(bot.now + 0.5, abs=0.01)
        assert (np.diff(bot.corrections) > 0).all()
        ros.wait(lambda: stamp_of(bot.poses[-1]) > bot.now - STEP / 2)
        assert_honest(bot.poses[-1], bot.frame)
        assert 1.5 * sigmas(bot.poses[first - 1])[0] < sigmas(bot.poses[-1])[0] < 0.3
        assert_at(pose_in(latched(ros, "amcl_pose", PoseWithCovarianceStamped)), 147, within=0.1)


def test_the_last_pose_outlasts_a_kill_and_a_restart_of_either_node(ros, maps, capfd):
    with robot(ros, map_dir=maps[0], resume=True, map_start_pose=numbers(on_floor(30))) as bot:
        bot.drive(range(30, 66, 6))
        start = bot.nodes["odometry"]._localization.start  # While on offer, it would be used again.
        bot.until(lambda: bot.value("odometry", "place") != "searching" and not start.is_offered)
        bot.stop("mapping")
        ros.spin(0.2)
        bot.poses.clear()
        bot.start("mapping")
        bot.until(lambda: bot.poses and bot.value("odometry", "place") != "searching")
        assert_at(pose_in(bot.poses[-1]), 60)
        kept, x = ros.folder / "out/last_pose/pose.json", numbers(on_floor(60))[0]
        ros.wait(lambda: kept.exists() and abs(json.loads(kept.read_text())["x"] - x) < 0.03, 10)
        shutil.copytree(ros.folder / "out", ros.folder / "killed")  # as a kill would leave it

    with robot(ros, map_dir=maps[0], resume=True, output_dir=ros.folder / "killed") as bot:
        bot.frame = 60
        bot.until(lambda: bot.poses)
        assert_at(pose_in(bot.poses[0]), 60)
    log = capfd.readouterr().err
    assert log.count("as the last pose") == 2
    assert "another map" not in log

    with robot(ros, map_dir=maps[1], resume=True) as bot:
        bot.frame = 60
        bot.until(lambda: "was in another map" in capfd.readouterr().err)
        bot.until(lambda: bot.poses)
        assert_at(pose_in(bot.poses[0]), 60, shift=10)


def test_another_map_is_loaded_and_a_bad_one_changes_nothing(ros, maps):
    load_map = pytest.importorskip("nav2_msgs.srv").LoadMap
    lone = ros.folder / "map.yaml"
    shutil.copy(maps[0] / "map.yaml", lone)
    with robot(ros, map_dir=maps[0]) as bot:
        bot.drive([0])
        bot.suggest(on_floor(0), SURE)
        bot.until(lambda: bot.poses)
        (ros.folder / "map.npz").write_bytes(b"PK not a map")
        for url, result in [("package://none/map.yaml", 1), ("x" * 300, 1), (str(ros.folder), 2)]:
            assert ros.call("load_map", load_map, map_url=url).result == result
        (ros.folder / "map.npz").unlink()
        request = [Parameter("map_dir", value=str(lone)).to_parameter_msg()]
        (answer,) = ros.call(
            "mapping_node/set_parameters", SetParameters, parameters=request
        ).results
        assert not answer.successful
        assert "no map.npz beside it" in answer.reason
        bot.drive(range(4))
        assert_at(bot.in_tf(), 3)

        old = bot.grids[-1].info.origin.position.x
        answer = ros.call("map_server/load_map", load_map, map_url=f"file://{maps[1]}/map.yaml")
        assert (answer.result, answer.map.info.origin.position.x) == (0, pytest.approx(old + 10))
        assert sigmas(latched(ros, "amcl_pose", PoseWithCovarianceStamped))[0] > 10
        bot.suggest(se3.pose(np.eye(3), [10, 0, 0]) @ on_floor(3), SURE)
        bot.until(lambda: sigmas(bot.poses[-1])[0] < 1 and bot.state != "lost")
        assert_at(pose_in(bot.poses[-1]), 3, shift=10)
        (value,) = ros.call("mapping_node/get_parameters", GetParameters, names=["map_dir"]).values
        assert value.string_value == f"{maps[1]}/map.yaml"


def test_the_runs_own_folder_is_saved_whole_before_it_is_loaded_and_never_after(ros):
    with robot(ros) as bot:
        bot.drive([0])
        folder = Path(ros.call("save_map", Trigger).message)
        bot.drive(range(6, 72, 6))
        request = [Parameter("map_dir", value=str(folder)).to_parameter_msg()]
        answer = ros.call("mapping_node/set_parameters", SetParameters, parameters=request)
        assert answer.results[0].successful
        loaded = bot.nodes["mapping"]._back_end.saved.mapping
    with np.load(folder / "map.npz") as arrays:
        assert_array_equal(loaded.viewpoints, arrays["keyframe_poses"])
        assert len(loaded.graph) == len(arrays["node_stamps"]) > 1


def test_a_wrong_start_pose_is_given_up_with_a_warning(ros, maps, capfd):
    wrong = se3.exp(np.array([0, 0, 0, 0, 0, 0.6])) @ on_floor(120)
    with robot(ros, map_dir=maps[0], map_start_pose=numbers(wrong)) as bot:
        bot.drive([0])
        bot.until(lambda: bot.state == "good")
        bot.until(lambda: sigmas(bot.poses[-1])[0] < 0.05)
        assert_at(pose_in(bot.poses[-1]), 0)
    assert "Scans contradict the given start pose" in capfd.readouterr().err


def test_while_mapping_is_paused_the_pose_goes_on_and_the_map_stays(ros):
    with robot(ros, map_period=0.1) as bot:
        bot.until(lambda: bot.grids)
        assert ros.call("pause_mapping", SetBool, data=True).success
        ros.spin(0.2)
        before, keyframes = bot.grids[-1], bot.value("mapping", "keyframes")
        bot.drive(range(0, 66, 6))
        assert_allclose(bot.in_tf(), se3.inverse(on_floor(0)) @ on_floor(60), atol=0.03)
        assert (bot.grids[-1].data, bot.value("mapping", "keyframes")) == (before.data, keyframes)

        assert ros.call("pause_mapping", SetBool, data=False).success
        bot.until(lambda: int(bot.value("mapping", "keyframes")) > int(keyframes))
        bot.until(lambda: bot.grids[-1].data != before.data)


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"map_start_pose": [1.0, 2.0]}, r"Set it to \[x, y, yaw\]"),
        ({"initial_pose.theta": 1.0}, "initial_pose.yaw"),
        ({"initial_pose.yaw": 90}, "initial_pose.yaw is 90.*rad"),
        ({"map_start_pose": [0, 0, 0], "set_initial_pose": True}, "Keep one"),
    ],
)
def test_a_bad_start_pose_is_refused(ros, parameters, complaint):
    with pytest.raises(InputError, match=complaint), robot(ros, ["odometry"], **parameters):
        pass
