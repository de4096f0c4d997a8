"""`sensor_node` as a real process, and the messages that it builds."""

import numpy as np
import pytest
import software_l515
from libraries import needs_librealsense
from numpy.testing import assert_allclose, assert_array_equal
from recordings import Messages, depth_images, write_bag, write_folder
from scipy.spatial.transform import Rotation

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.time import Time
from sensor_msgs.msg import CameraInfo, Image, Imu, PointCloud2
from tf2_ros import Buffer, TransformListener

from ssl_slam.core.scan import Camera, DepthImage
from ssl_slam.ros.messages.sensor import depth_message


def in_link(ros, frame):
    """The frame's rotation and position in `camera_link`."""
    buffer = Buffer()
    TransformListener(buffer, ros.node)
    ros.wait(lambda: buffer.can_transform("camera_link", frame, Time()))
    transform = buffer.lookup_transform("camera_link", frame, Time()).transform
    q, t = transform.rotation, transform.translation
    return Rotation.from_quat([q.x, q.y, q.z, q.w]), [t.x, t.y, t.z]


@pytest.mark.parametrize(
    ("depth", "unit", "encoding", "expected"),
    [
        (np.array([[0, 4001, 4003, 65535]], ">u2"), 0.00025, "16UC1", [0, 1000, 1001, 0]),
        (np.array([[0, 100, 6553, 6554]], "<u2"), 0.01, "16UC1", [0, 1000, 65530, 0]),
        (np.array([[np.nan, 1.5, np.inf, 0]]), 1.0, "32FC1", [np.nan, 1.5, np.inf, 0]),
    ],
)
def test_depth_is_in_the_units_of_rep_118(depth, unit, encoding, expected):
    image = depth_message(DepthImage(1.0, depth, unit, Camera(4, 1, 1, 1, 0, 0)))

    assert (image.encoding, image.step) == (encoding, len(image.data))
    assert_array_equal(np.frombuffer(image.data, "<u2" if unit < 1 else "<f4"), expected)


def test_a_recording_is_played_whole_to_a_late_subscriber(ros, tmp_path):
    depths = depth_images(3)
    source = write_folder(tmp_path / "walk", depths)
    node = ros.start("sensor_node", "-r", "__ns:=/left", **{"sensor.source": source})
    ros.wait(lambda: "Waiting for a subscriber" in node.log)
    infos = ros.listen("left/depth/camera_info", CameraInfo)
    images = ros.listen("left/depth/image", Image)

    ros.wait(lambda: len(images) == len(infos) == 3 and "has ended" in node.log)

    for image, info, depth in zip(images, infos, depths, strict=True):
        assert image.header == info.header
        assert_allclose(np.frombuffer(image.data, "<u2").reshape(6, 8), depth / 4, atol=0.5)
    assert_allclose(infos[0].p, [7, 0, 3.5, 0, 0, 7.5, 2.5, 0, 0, 0, 1, 0])
    rotation, _ = in_link(ros, images[0].header.frame_id)
    assert_allclose(rotation.apply([[0, 0, 1], [1, 0, 0]]), [[1, 0, 0], [0, -1, 0]], atol=1e-9)
    assert node.interrupt() == 0


def test_an_x_forward_cloud_keeps_its_rows_and_points_forward(ros, tmp_path):
    points = np.random.default_rng(0).uniform([2, -1, -1], [3, 1, 1], (4, 5, 3))
    source = write_bag(tmp_path / "bag", "mcap", [("/scan", Messages().cloud(points))])
    clouds = ros.listen("points", PointCloud2)
    node = ros.start("sensor_node", **{"sensor.source": source, "sensor.loop": True})

    ros.wait(lambda: len(clouds) >= 2)

    cloud = clouds[0]
    assert (cloud.height, cloud.width, cloud.row_step) == (4, 5, 60)
    assert_allclose(np.frombuffer(cloud.data, "<f4"), points.ravel(), rtol=1e-6)
    assert in_link(ros, cloud.header.frame_id)[0].magnitude() < 1e-9
    assert node.interrupt() == 0


@needs_librealsense
def test_a_camera_is_missed_aloud_and_published_once_it_is_plugged_in(ros, tmp_path):
    python = software_l515.interpreter(tmp_path, plugged=False)
    reports = ros.listen("/diagnostics", DiagnosticArray)
    depths, colors = ros.listen("depth/image", Image), ros.listen("color/image", Image)
    infos, imus = ros.listen("color/camera_info", CameraInfo), ros.listen("imu", Imu)
    node = ros.start("sensor_node", **{"sensor.python": python})

    ros.wait(lambda: reports and "No L515 found" in reports[-1].status[0].message)
    assert reports[-1].status[0].level != DiagnosticStatus.OK
    software_l515.interpreter(tmp_path)
    ros.wait(lambda: depths and colors and infos and imus)

    assert node.log.count("No L515 found") == 1
    assert_array_equal(np.frombuffer(depths[0].data, "<u2"), np.full(640 * 480, 1001))
    assert (colors[0].encoding, colors[0].step) == ("rgb8", 3 * 96)
    assert list(infos[0].d) == [0.125, -0.5, 0, 0, 0.25]
    assert (imus[0].angular_velocity.x, imus[0].linear_acceleration.y) == (0.5, -9.75)
    assert imus[0].orientation_covariance[0] == -1
    # The colour camera sits above the depth sensor, with its x axis down; the IMU to the right.
    rotation, position = in_link(ros, colors[0].header.frame_id)
    assert_allclose([rotation.apply([1, 0, 0]), position], [[0, 0, -1], [0, 0, 1 / 64]], atol=1e-9)
    assert_allclose(in_link(ros, imus[0].header.frame_id)[1], [0, -1 / 32, 0], atol=1e-9)
    assert node.interrupt() == 0


def test_a_source_that_does_not_exist_is_refused(ros, tmp_path):
    node = ros.start("sensor_node", **{"sensor.source": tmp_path / "nothing.bag"})

    assert node.wait(60) == 2
    assert "sensor.source" in node.log and "Traceback" not in node.log
