"""Bags with all that a depth camera's driver publishes, under that driver's names."""

import numpy as np
import pytest
from recordings import Messages, depth_images, write_bag

from ssl_slam.core.errors import InputError
from ssl_slam.sources import open_recording
from ssl_slam.sources.bags.index import Bag
from ssl_slam.sources.bags.topics import topics_by_sensor

BUILD, DEPTH = Messages(), depth_images(1)[0]
PIXELS = {
    "16UC1": DEPTH,
    "mono16": DEPTH,
    "32FC1": (DEPTH / 1000).astype("f4"),
    "mono8": DEPTH.astype("u1"),
    "bgra8": DEPTH.astype("u4"),
}


def entries(prefix, *streams):
    """Each is a topic, an encoding or `cloud` or `info`, a frame, and perhaps `large`."""
    made = []
    for stream in streams:
        topic, kind, frame, *large = stream.split()
        if kind == "cloud":
            message = BUILD.cloud(np.ones((6, 8, 3), "f4"))
        elif kind == "info":
            message = BUILD.info(fx=14.0 if large else 7.0)
            message.height *= 1 + len(large)
        else:
            message = BUILD.image(np.tile(PIXELS[kind], (1 + len(large), 1)), kind)
        message.header.frame_id = frame
        made.append((f"{prefix}/{topic}", message))
    return made


def linked(parent, child):
    offset = BUILD.make("geometry_msgs/Vector3", 0.03, 0, 0)
    turn = BUILD.make("geometry_msgs/Quaternion", 0, 0, 0, 1)
    T = BUILD.make("geometry_msgs/Transform", offset, turn)
    link = BUILD.make("geometry_msgs/TransformStamped", BUILD.header(frame=parent), child, T)
    return "/tf_static", BUILD.make("tf2_msgs/TFMessage", [link])


AZURE = (
    *("depth/image_raw 16UC1 depth", "depth/camera_info info depth"),
    *("depth_to_rgb/image_raw 16UC1 rgb large", "depth_to_rgb/camera_info info rgb large"),
    *("ir/image_raw mono16 depth", "ir/camera_info info depth", "points2 cloud depth"),
    *("rgb/image_raw bgra8 rgb large", "rgb/camera_info info rgb large"),
    *("rgb_to_depth/image_raw bgra8 depth", "rgb_to_depth/camera_info info depth"),
)
ORBBEC = (
    *("depth/image_raw 16UC1 rgb large", "depth/camera_info info rgb large"),
    *("depth/image_unaligned 16UC1 depth", "depth/points cloud depth"),
    *("depth_registered/points cloud rgb", "color/image_raw bgra8 rgb large"),
    "color/camera_info info rgb large",
    *("left_ir/image_raw mono16 depth", "left_ir/camera_info info depth"),
    *("right_ir/image_raw mono16 right", "right_ir/camera_info info right"),
)
ZED = (
    *("depth/depth_registered 32FC1 left", "depth/camera_info info left"),
    *("confidence/confidence_map 32FC1 left", "point_cloud/cloud_registered cloud body"),
    *("left/image_rect_color bgra8 left", "left/camera_info info left"),
    *("right/image_rect_color bgra8 right", "right/camera_info info right"),
    "mapping/fused_cloud cloud map",
)
OAK = (
    *("stereo/image_raw 16UC1 rgb", "stereo/camera_info info rgb", "points cloud rgb"),
    *("rgbd/points cloud rgb", "left/image_raw mono8 left", "left/camera_info info left"),
    *("nn/passthrough/image_raw bgra8 rgb", "nn/passthrough/camera_info info rgb"),
    *("rgb/image_raw bgra8 rgb large", "rgb/camera_info info rgb large"),
)


@pytest.mark.parametrize(
    ("prefix", "streams", "scans", "colour", "infrared"),
    [
        ("", AZURE, "depth/image_raw", "rgb/image_raw", "ir/image_raw"),
        ("/camera", ORBBEC, "depth/image_raw", "color/image_raw", "left_ir/image_raw"),
        ("/zed/zed_node", ZED, "depth/depth_registered", "left/image_rect_color", None),
        ("/oak", OAK, "stereo/image_raw", "rgb/image_raw", None),
    ],
)
def test_a_cameras_whole_bag_opens_and_names_its_choice(
    tmp_path, prefix, streams, scans, colour, infrared
):
    stored = [*entries(prefix, *streams), linked("depth", "rgb")]
    recording = open_recording(write_bag(tmp_path / "bag", "mcap", stored))
    (scan,) = recording

    facts = recording.facts
    assert (facts["scans"], facts["colour"]) == (f"{prefix}/{scans}", f"{prefix}/{colour}")
    assert facts["camera info"] == f"{prefix}/{scans.split('/')[0]}/camera_info"
    assert facts["infrared"] == (f"{prefix}/{infrared}" if infrared else "none")
    assert recording.notes[0].startswith(f"Using {prefix}/{scans}. ")
    assert scan.depth[1, 1] * scan.metres_per_unit == pytest.approx(DEPTH[1, 1] / 1000)
    assert scan.picture.load() is not None


@pytest.mark.parametrize("links", [[], [linked("depth", "other")]])
@pytest.mark.parametrize("made", ["depth/color/voxels", "cloud_obstacles"])
def test_a_cloud_made_from_the_depth_is_no_second_sensor_in_any_frame(tmp_path, made, links):
    stored = [*entries("/camera", *AZURE[:2], f"{made} cloud other"), *links]
    recording = open_recording(write_bag(tmp_path / "bag", "mcap", stored))
    assert [scan.frame for scan in recording] == ["depth"]
    assert recording.notes[0].startswith("Using /camera/depth/image_raw. ")


def test_an_image_takes_the_camera_info_of_its_size_over_the_one_beside_it(tmp_path):
    bag = write_bag(tmp_path / "bag", "mcap", entries("/camera", *ORBBEC))
    (scan,) = open_recording(bag, "/camera/depth/image_unaligned")
    assert scan.camera.fx == 7.0


def test_topics_are_grouped_by_sensor_though_their_frames_are_the_same(tmp_path):
    lidars = "livox/lidar_192_168_1_12", "livox/lidar_192_168_1_13", "points_left", "points_right"
    stored = [
        *entries("/front", *AZURE, "depth/image_decimated 16UC1 depth large"),
        *entries("/rear", *OAK),
        *entries("", *(f"{name} cloud depth" for name in lidars)),
    ]
    bag = write_bag(tmp_path / "bag", "mcap", stored)

    sensors = topics_by_sensor(Bag(bag))
    assert [each[0][1:] for each in sensors] == sorted(
        ["front/depth/image_raw", "rear/stereo/image_raw", *lidars]
    )
    assert sorted(map(len, sensors)) == [1, 1, 1, 1, 3, 4]
    with pytest.raises(InputError, match="several scan topics"):
        open_recording(bag)
