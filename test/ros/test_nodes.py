"""The three nodes as real processes, fed a simulated walk."""

import json
import time
from array import array
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from diagnostic_msgs.msg import DiagnosticArray
from geometry import points_of
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from octomap_msgs.msg import Octomap
from rcl_interfaces.srv import DescribeParameters
from ros_graph import BEST_EFFORT, LATCHED, cloud_message, image_message, info_message, pose_of
from ros_rig import NODES, OPTICAL, SIMULATION, Rig, assert_near, retaken, true_pose, walk
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image, Imu, PointCloud2
from sensor_msgs_py.point_cloud2 import read_points_numpy
from staging import FEW_CLOUDS, drifting_ring

from ssl_slam.core import se3
from ssl_slam.export.saved_map import load_map
from ssl_slam.pipeline import Pipeline
from ssl_slam.ros.messages.common import (
    header,
    pose_message,
    vector_message,
)
from ssl_slam.sim.rosette import rosette_clouds
from ssl_slam.sim.simulation import OPTICAL_FRAME, Simulation
from ssl_slam.sources.messages.arrays import cloud_from_message, pose_from_message, stamp_of

ORANGE, BLUE = (250, 120, 10), (10, 20, 240)
FILES = {"trajectory.tum", "map.ply", "map.bt", "frames.csv", "summary.json", "report.png"}


def test_depth_images_become_odometry_tf_and_maps(ros):
    ros.forks = False  # These nodes start as a user's do, and import all that they need.
    rig, path = Rig(ros, path_length=5, map_period=0.2), ros.listen("path", PathMessage)
    assert not ros.call("save_map").success
    rig.mount(("camera_link", "depth", np.eye(4)), ("depth", OPTICAL_FRAME, OPTICAL))
    rig.play(walk())

    assert [m.header.stamp for m in rig.odom] == [header(s.stamp, "").stamp for s in walk()]
    assert rig.links() == {("map", "odom"), ("odom", "camera_link")}
    last, before = rig.odom[-1], rig.odom[-2]
    assert_near(pose_of(last), true_pose(last))
    speed = se3.log(se3.inverse(true_pose(before)) @ true_pose(last))[:3] * 15
    linear = last.twist.twist.linear
    np.testing.assert_allclose([linear.x, linear.y, linear.z], speed, atol=0.1)
    variances = [np.linalg.eigvalsh(m.pose.covariance.reshape(6, 6)) for m in (rig.odom[1], last)]
    assert 0 < variances[0][0] < variances[1][0] < variances[1][-1] < 0.05**2
    ros.wait(lambda: path and path[-1].header.stamp == last.header.stamp)
    assert 2 < len(path[-1].poses) <= 5
    ros.wait(lambda: rig.value("odometry_node", "good") == str(len(walk())))

    folder = Path(ros.call("save_map").message)
    assert {file.name for file in folder.iterdir()} >= FILES
    assert json.loads((folder / "summary.json").read_text())["frames"] == len(walk())
    kinds = {"map_cloud": PointCloud2, "map": OccupancyGrid, "octomap_binary": Octomap}
    late = [ros.listen(topic, kind, LATCHED) for topic, kind in kinds.items()]
    ros.wait(lambda: all(each and each[-1].header.stamp == last.header.stamp for each in late))
    cloud, grid, octomap = (each[-1] for each in late)
    T_world_map = SIMULATION.scene.pose(0) @ se3.inverse(OPTICAL)
    points = se3.apply(T_world_map, read_points_numpy(cloud)[::50, :3])
    assert np.median(SIMULATION.scene.distance(points)) < 0.02
    assert set(grid.data) == {-1, 0, 100}
    assert (folder / "map.bt").read_bytes().endswith(b"data\n" + octomap.data.tobytes())

    assert [node.interrupt() for node in rig.nodes.values()] == [0, 0, 0]
    assert not any("Traceback" in node.log for node in rig.nodes.values())
    assert not (folder / "journal").exists()


def test_a_best_effort_cloud_with_no_tf_is_tracked_in_its_own_frame(ros):
    points = ros.node.create_publisher(PointCloud2, "points", BEST_EFFORT)
    rig = Rig(ros, NODES[:2])
    ros.wait(points.get_subscription_count)

    def publish(scan):
        points.publish(cloud_message(header(scan.stamp, "eye"), points_of(scan).reshape(-1, 3)))

    rig.play(walk()[:20], publish)
    assert rig.links() == {("odom", "eye")}
    assert_near(pose_of(rig.odom[-1]), true_pose(rig.odom[-1]) @ OPTICAL)


def test_nothing_is_published_until_the_mounting_arrives(ros):
    rig = Rig(ros, base_frame="base_link", publish_odom_tf=False, publish_map_tf=False)
    # Each has a stamp of its own, since feature_node skips a repeated one.
    early = (retaken(walk()[0], walk()[0].stamp - 1 + i / 1000) for i in range(999))
    ros.wait(
        lambda: (
            rig.images.publish(image_message(next(early)))
            or ros.spin(0.2)
            or "TF from base_link" in rig.statuses("odometry_node")[-1].message
        )
    )
    assert not rig.odom

    mounting = se3.exp(np.array([0.3, 0.1, 0.5, 0, 0.3, 0.5])) @ OPTICAL
    rig.mount(("base_link", OPTICAL_FRAME, mounting))
    rig.play(walk()[:25])
    assert rig.odom[-1].child_frame_id == "base_link"
    assert_near(pose_of(rig.odom[-1]), true_pose(rig.odom[-1], mounting))
    assert not rig.tf


def test_a_loop_a_reset_and_ctrl_c_each_keep_the_map(ros):
    rig, clock = Rig(ros, use_sim_time=True), ros.node.create_publisher(Clock, "/clock", 10)

    def publish(scan):
        clock.publish(Clock(clock=header(scan.stamp, "").stamp))
        rig.images.publish(image_message(scan))

    rig.play(walk()[:20], publish)
    rig.play(walk()[10:20], publish)
    assert_near(pose_of(rig.odom[20]), OPTICAL)
    assert all("Time jumped back" in rig.nodes[name].log for name in NODES[1:])
    assert ros.call("reset").success
    rig.play(walk()[20:25], publish)
    assert rig.nodes["mapping_node"].interrupt() == 0
    assert [len(np.loadtxt(each / "trajectory.tum")) for each in rig.saved()] == [20, 10, 5]


def test_the_imu_levels_the_map_and_a_blank_frame_is_reported(ros):
    tilted, rig = Simulation("tilted", "qvga", seconds=2.5), Rig(ros)
    imu, samples = ros.node.create_publisher(Imu, "imu", 100), list(tilted.imu_samples())
    ros.wait(imu.get_subscription_count)
    ros.spin(0.5)

    def publish(scan):
        while samples and samples[0].stamp < scan.stamp + 0.01:
            sample = samples.pop(0)
            message = Imu(header=header(sample.stamp, OPTICAL_FRAME))
            message.angular_velocity = vector_message(sample.angular_velocity)
            message.linear_acceleration = vector_message(sample.acceleration)
            imu.publish(message)
        rig.images.publish(image_message(scan))

    scans = [tilted[i] for i in range(0, 75, 2)]
    scans[20] = replace(scans[20], depth=0 * scans[20].depth)
    rig.play(scans, publish)

    assert len(rig.odom) == len(scans)  # The IMU carries the pose over the blank one.
    folder = Path(ros.call("save_map").message)
    assert (folder / "frames.csv").read_text().split()[21].endswith("weak,0")
    up = Rotation.from_quat(np.loadtxt(folder / "trajectory.tum")[0, 4:]).as_matrix()[2]
    np.testing.assert_allclose(up, tilted.scene.pose(0)[2, :3], atol=0.017)


def test_a_cloud_with_times_is_deskewed_for_odometry_and_for_the_map(ros):
    turning, rig = Simulation("rotation", "qvga", seconds=3), Rig(ros)
    points = ros.node.create_publisher(PointCloud2, "points", 10)
    ros.wait(points.get_subscription_count)

    def publish(cloud):
        rows = np.column_stack([cloud.points, cloud.times])
        points.publish(cloud_message(header(cloud.stamp, "lidar"), rows, ("x", "y", "z", "time")))

    clouds, pipeline = list(rosette_clouds(turning)), Pipeline()
    rig.play(clouds, publish)
    for cloud in clouds:
        pipeline.step(cloud)

    saved = load_map(Path(ros.call("save_map").message))
    np.testing.assert_allclose(saved.viewpoints, pipeline.mapping.viewpoints, atol=0.01)
    for (_, ours), (_, expected) in zip(saved.clouds, pipeline.mapping.clouds, strict=True):
        assert np.abs(ours.cloud - expected.cloud).max() < 0.02


def test_a_closed_loop_reaches_tf_and_the_path_while_odom_goes_on(ros):
    ring = drifting_ring()
    rig, paths = Rig(ros, **FEW_CLOUDS), ros.listen("path", PathMessage)
    rig.mount(("camera_link", OPTICAL_FRAME, OPTICAL))
    corrections = ros.listen("corrections", DiagnosticArray)

    def paced():
        """On a busy computer the graph would fall behind, and leave out the frames of the loop."""
        for i in range(0, len(ring), 4):
            scan, due = ring[i], time.monotonic() + 2
            while (
                corrections
                and scan.stamp - stamp_of(corrections[-1]) > 3
                and time.monotonic() < due
            ):
                ros.spin(0.02)
            yield scan

    rig.play(paced())
    folder = Path(ros.call("save_map").message)
    last = retaken(ring[-1], ring[-1].stamp + 0.1)
    rig.play([last])

    def has_last(messages):
        return any(stamp_of(each) > last.stamp - 1e-3 for each in messages)

    # Each topic comes in its own time, and only what follows the save has the final correction.
    ros.wait(lambda: has_last(rig.odom) and paths[-1].header.stamp == rig.odom[-1].header.stamp)
    ros.wait(
        lambda: has_last(t for m in rig.tf for t in m.transforms if t.child_frame_id == "odom")
    )

    assert json.loads((folder / "summary.json").read_text())["loops"]
    steps = np.diff([pose_of(each)[:3, 3] for each in rig.odom], axis=0)
    assert np.linalg.norm(steps, axis=1).max() < 0.25
    rows, T_map_odom = np.loadtxt(folder / "trajectory.tum"), rig.latest("odom")
    assert np.linalg.norm(T_map_odom[:3, 3]) > 0.5
    np.testing.assert_allclose(
        (T_map_odom @ pose_of(rig.odom[-1]))[:3, 3], rows[-1, 1:4], atol=0.05
    )
    for each in paths[-1].poses[:-1]:
        shown = T_map_odom @ pose_from_message(each.pose.position, each.pose.orientation)
        saved = rows[rows[:, 0].searchsorted(stamp_of(each) - 1e-3), 1:4]
        np.testing.assert_allclose(shown[:3, 3], saved, atol=0.03)


def test_any_node_may_be_killed_and_started_again(ros):
    rig = Rig(ros)
    rig.play(walk()[:5])
    rig.restart("feature_node")
    rig.play(walk()[5:10])
    assert_near(pose_of(rig.odom[-1]), true_pose(rig.odom[-1]) @ OPTICAL)

    rig.restart("odometry_node")
    rig.play(walk()[10:15])
    assert len(np.loadtxt(ros.wait(rig.saved)[0] / "trajectory.tum")) == 10

    rig.restart("mapping_node")
    rig.play(walk()[15:22])
    assert len(np.loadtxt(Path(ros.call("save_map").message, "trajectory.tum"))) == 7


def test_a_backlog_is_dropped_and_counted(ros):
    rig, features = Rig(ros, NODES[:1]), ros.listen("features", PointCloud2)
    ros.spin(0.5)
    with rig.nodes["feature_node"].paused():
        for scan in walk()[:10]:
            rig.images.publish(image_message(scan))
    ros.wait(
        lambda: features and stamp_of(features[-1]) == pytest.approx(walk()[9].stamp, abs=1e-3)
    )
    ros.wait(lambda: int(rig.value("feature_node", "dropped")) == 10 - len(features) > 0)


def test_silence_is_explained(ros):
    rig = Rig(ros, ["feature_node", "mapping_node"])
    assert rig.says("feature_node", "No usable scans on /depth/image")
    assert rig.says("mapping_node", "Nothing publishes /odom")
    ros.node.destroy_publisher(rig.images)
    assert rig.says("feature_node", "Nothing publishes /depth/image or /points")


@pytest.mark.parametrize(
    ("node", "name", "value", "complaint"),
    [
        ("mapping_node", "mapping.resolution", -1.0, "mapping.resolution is -1.0"),
        ("odometry_node", "odometry.window", "long", "odometry.window is 'long'"),
        ("odometry_node", "base_fram", "base_link", "nearest is base_frame"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(ros, node, name, value, complaint):
    process = ros.start(node, **{name: value})
    assert process.wait(60) == 2
    assert complaint in process.log
    assert "Traceback" not in process.log


def test_parameters_are_described_with_their_range(ros):
    ros.start("mapping_node", **{"mapping.resolution": 1, "another_packages_setting": 3})
    reply = ros.call(
        "/mapping_node/describe_parameters", DescribeParameters, names=["mapping.resolution"]
    )
    assert "leaf size" in reply.descriptors[0].description
    assert reply.descriptors[0].floating_point_range[0].to_value == 1.0


def orange_over_blue(stamp):
    camera = SIMULATION.camera
    rgb = np.full((camera.height, camera.width, 3), BLUE, np.uint8)
    rgb[: camera.height // 2] = ORANGE
    image = Image(header=header(stamp, "color"), encoding="rgb8", step=3 * camera.width)
    image.height, image.width, image.data = camera.height, camera.width, array("B", rgb.tobytes())
    return image


def test_a_coloured_map_is_served_and_localized_in_and_left_as_it_was(ros):
    pictures = ros.node.create_publisher(Image, "color/image", 10)
    info = ros.node.create_publisher(CameraInfo, "color/camera_info", LATCHED)
    info.publish(info_message(SIMULATION.camera))
    rig, clouds = Rig(ros), ros.listen("cloud", PointCloud2)
    upside_down = se3.pose(np.diag([-1.0, -1.0, 1.0]))
    rig.mount(("camera_link", OPTICAL_FRAME, OPTICAL), (OPTICAL_FRAME, "color", upside_down))

    def publish(scan):
        pictures.publish(orange_over_blue(scan.stamp + 0.01))
        ros.spin(0.02)
        rig.images.publish(image_message(scan))

    rig.play(walk(), publish)
    cloud = cloud_from_message(ros.wait(lambda: clouds)[-1])
    slope = cloud.points[:, 1] / cloud.points[:, 2]
    assert tuple(np.median(cloud.colors[slope > 0.05], axis=0)) == ORANGE
    assert tuple(np.median(cloud.colors[slope < -0.05], axis=0)) == BLUE
    folder = Path(ros.call("save_map").message)
    files = {path: path.read_bytes() for path in folder.iterdir()}
    mapped = np.loadtxt(folder / "trajectory.tum")
    assert [node.interrupt() for node in rig.nodes.values()] == [0, 0, 0]

    rig, maps = Rig(ros, map_dir=folder), ros.listen("map_cloud", PointCloud2, LATCHED)
    assert ORANGE in map(tuple, cloud_from_message(ros.wait(lambda: maps)[0]).colors)
    rig.play(walk()[10:12])
    assert len(rig.odom) == 2
    assert rig.links() == {("odom", "camera_link")}
    ros.wait(lambda: rig.value("odometry_node", "tracking") == "searching")

    hints = ros.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    hint = PoseWithCovarianceStamped(header=header(0.0, "map"))
    hint.pose.pose = pose_message(true_pose(rig.odom[-1]))
    ros.wait(lambda: hints.publish(hint) or "as a hint" in rig.nodes["odometry_node"].log)
    rig.play(walk()[12:])
    # The graph's word is heard at the next scan, so the camera stays on.
    still = (retaken(walk()[-1], walk()[-1].stamp + i / 1000) for i in range(10, 9999, 10))
    ros.wait(lambda: rig.play([next(still)]) or rig.value("odometry_node", "place") == "localized")

    T_map_base = rig.latest("odom") @ pose_of(rig.odom[-1])
    np.testing.assert_allclose(T_map_base[:3, 3], mapped[-1, 1:4], atol=0.03)
    moved = se3.inverse(true_pose(rig.odom[0])) @ true_pose(image_message(walk()[-1]))
    assert_near(pose_of(rig.odom[-1]), moved)

    # Listeners keep `map → odom` through a reset, so it must go on being right.
    assert ros.call("reset").success
    rig.play([next(still)])
    T_map_base = rig.latest("odom") @ rig.latest("camera_link")
    np.testing.assert_allclose(T_map_base[:3, 3], mapped[-1, 1:4], atol=0.03)
    assert [node.interrupt() for node in rig.nodes.values()] == [0, 0, 0]
    assert "is lost" not in rig.nodes["odometry_node"].log
    assert list(folder.parent.iterdir()) == [folder]
    assert {path: path.read_bytes() for path in folder.iterdir()} == files


@pytest.mark.parametrize("node", ["odometry_node", "mapping_node"])
def test_a_damaged_map_stops_the_node(ros, node):
    (ros.folder / "map.npz").write_bytes(b"PK not a map")
    process = ros.start(node, map_dir=ros.folder)
    assert process.wait(60) == 2
    assert "is damaged" in process.log
    assert "Traceback" not in process.log
