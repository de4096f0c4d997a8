import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
import yaml
from numpy.testing import assert_array_equal
from recordings import CAMERA, ROS1, ROS2, Messages, depth_images, real_data, write_bag

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Camera
from ssl_slam.sources import open_recording

DEPTHS = depth_images(3)
POINTS = np.random.default_rng(0).normal(size=(6, 8, 3)).astype(np.float32)
every_storage = pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])


def camera_topics(storage="mcap"):
    """Depth, whose CameraInfo comes once and last, beside a colour camera."""
    build = Messages(ROS1 if storage == "ros1" else ROS2)
    return [
        *[("/depth/image", build.image(depth, second=i)) for i, depth in enumerate(DEPTHS)],
        ("/colour/image", build.image(DEPTHS[0], "yuv422")),
        ("/colour/camera_info", build.info("colour", fx=99.0)),
        ("/ground_truth", build.pose(0, 1.0)),
        ("/ground_truth", build.pose(1, np.nan)),
        ("/depth/camera_info", build.info()),
    ]


@every_storage
def test_depth_images_come_with_their_camera_and_truth(tmp_path, storage):
    recording = open_recording(write_bag(tmp_path / "bag", storage, camera_topics(storage)))
    scans = list(recording)

    assert len(recording) == 3
    assert_array_equal([scan.depth for scan in scans], DEPTHS)
    assert [scan.stamp for scan in scans] == [0.25, 1.25, 2.25]
    assert scans[0].camera == Camera(**CAMERA)
    assert_array_equal(recording.truth, [[0.25, 1, 2, 3, 0, 0.6, 0, 0.8]])


@every_storage
def test_a_damaged_message_is_skipped(tmp_path, storage):
    bag = write_bag(tmp_path / "bag", storage, camera_topics(storage), damaged=[0])
    recording = open_recording(bag)

    assert [scan.stamp for scan in recording] == [1.25, 2.25]
    assert recording.skipped == 1


def test_a_humble_bag_needs_no_message_definitions(tmp_path):
    bag = write_bag(tmp_path / "bag", "sqlite3", camera_topics())
    with closing(sqlite3.connect(bag / "bag.db3")) as database:
        database.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;"
            "ALTER TABLE topics DROP COLUMN type_description_hash;"
        )
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    metadata["rosbag2_bagfile_information"]["version"] = 5
    for topic in metadata["rosbag2_bagfile_information"]["topics_with_message_count"]:
        del topic["topic_metadata"]["type_description_hash"]
    (bag / "metadata.yaml").write_text(yaml.safe_dump(metadata))

    for path in (bag, bag / "bag.db3"):
        assert_array_equal([scan.depth for scan in open_recording(path)], DEPTHS)


def test_the_user_chooses_among_several_topics(tmp_path):
    entries = [*camera_topics(), ("/points", Messages().cloud(POINTS))]
    bag = write_bag(tmp_path / "bag", "mcap", entries)

    for wrong in (None, "/colour/image"):
        with pytest.raises(InputError, match="--topic one of: /depth/image, /points"):
            open_recording(bag, wrong)
    assert_array_equal([scan.points for scan in open_recording(bag, "points")], [POINTS])


def test_the_camera_is_found_by_its_frame_and_never_borrowed(tmp_path):
    others = camera_topics()[:-1]
    moved = write_bag(tmp_path / "moved", "mcap", [*others, ("/info", Messages().info())])

    assert next(iter(open_recording(moved))).camera == Camera(**CAMERA)
    with pytest.raises(InputError, match="Record /depth/camera_info"):
        open_recording(write_bag(tmp_path / "missing", "mcap", others))


@pytest.mark.parametrize("content", [b"", b"not a bag" * 99], ids=["empty", "text"])
@pytest.mark.parametrize("name", ["a.bag", "a.mcap", "a.db3"])
def test_a_file_that_is_no_bag_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)

    with pytest.raises(InputError, match="Cannot read the bag"):
        open_recording(tmp_path / name)


def test_a_bag_that_fails_after_it_was_opened_counts_the_rest_as_skipped(tmp_path):
    bag = write_bag(tmp_path / "bag", "ros1", camera_topics("ros1"))
    recording = open_recording(bag)
    bag.write_bytes(bag.read_bytes()[:5000])

    assert len(list(recording)) + recording.skipped == 3


def test_missing_rosbags_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    (tmp_path / "a.bag").touch()

    with pytest.raises(InputError, match="pip install rosbags"):
        open_recording(tmp_path / "a.bag")


def test_a_real_organised_cloud():
    (scan,) = open_recording(real_data("bags/ros1_organised_cloud.bag"))

    assert scan.points.shape == (480, 640, 3)
    assert np.isnan(scan.points).mean() == pytest.approx(0.24, abs=0.01)


@pytest.mark.parametrize("name", ["librealsense_old_d435", "librealsense_2.54_fr1_xyz"])
def test_a_realsense_sdk_bag_is_refused_rather_than_misread(name):
    with pytest.raises(InputError, match="RealSense SDK"):
        open_recording(real_data(f"bags/{name}.bag"))
