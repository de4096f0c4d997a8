import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from recordings import (
    BAG_KINDS,
    CAMERA,
    CLOUD_FORMS,
    DEPTH_FORMS,
    ROS1,
    ROS2,
    Messages,
    depth_images,
    png,
    real_data,
    small_scans,
    write_bag,
    write_scans,
)

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Camera
from ssl_slam.limits import InputParams
from ssl_slam.sources import open_recording

DEPTHS = depth_images(3)
POINTS = np.random.default_rng(0).normal((0, 0, 3), 0.3, size=(6, 8, 3)).astype(np.float32)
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
    entries = [*camera_topics(), ("/rear/points", Messages().cloud(POINTS))]
    bag = write_bag(tmp_path / "bag", "mcap", entries)

    for wrong in (None, "/colour/image"):
        with pytest.raises(InputError, match="--topic one of: /depth/image, /rear/points"):
            open_recording(bag, wrong)
    assert_array_equal([scan.points for scan in open_recording(bag, "rear/points")], [POINTS])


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


def test_a_bag_that_shrinks_after_it_was_opened_says_so(tmp_path):
    bag = write_bag(tmp_path / "bag", "ros1", camera_topics("ros1"))
    recording = open_recording(bag)
    bag.write_bytes(bag.read_bytes()[:5000])

    assert len(list(recording)) < 3
    assert recording.skipped == 0
    assert "changed while it was read" in recording.notes[-1]


def test_missing_rosbags_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ssl_slam.sources.bags.playback", None)
    (tmp_path / "a.bag").touch()

    with pytest.raises(InputError, match="pip install -U rosbags"):
        open_recording(tmp_path / "a.bag")


def test_a_real_organised_cloud():
    (scan,) = open_recording(real_data("bags/ros1_organised_cloud.bag"))

    assert scan.points.shape == (480, 640, 3)
    assert np.isnan(scan.points).mean() == pytest.approx(0.24, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "form"),
    [*((k, "16UC1") for k in BAG_KINDS), *(("ros1", f) for f in DEPTH_FORMS + CLOUD_FORMS)],
)
def test_every_kind_of_bag_and_message_gives_the_same_geometry(tmp_path, kind, form):
    written = small_scans(12)
    recording = open_recording(write_scans(tmp_path / "bag", written, kind, form))

    for scan, expected in zip(recording, written, strict=True):
        assert scan.stamp == expected.stamp
        assert_allclose(ranges(scan), ranges(expected), atol=0.003)
    assert not recording.notes


def ranges(scan):
    if hasattr(scan, "points"):
        points = scan.points
    else:
        (v, u), c = np.indices(scan.depth.shape), scan.camera
        rays = np.dstack([(u - c.cx) / c.fx, (v - c.cy) / c.fy, np.ones(u.shape)])
        points = rays * scan.depth[..., None] * scan.metres_per_unit
    lengths = np.linalg.norm(points, axis=-1)
    return np.sort(lengths[np.isfinite(lengths) & (lengths > 0)])


def test_a_cameras_raw_depth_is_the_obvious_topic(tmp_path):
    build, depth = Messages(), DEPTHS[0]
    entries = [
        ("/camera/aligned_depth_to_color/image_raw", build.image(depth)),
        ("/camera/depth/color/points", build.cloud(POINTS)),
        ("/camera/depth/image_rect_raw/compressedDepth", build.depth(depth / 1e3, "16UC1 png")),
        ("/camera/depth/image_rect_raw", build.image(depth)),
        ("/camera/infra/image_raw", build.image(depth, "mono16")),
        ("/camera/depth/camera_info", build.info(fx=0.0)),
        ("/camera/depth/camera_info", build.info()),
    ]
    recording = open_recording(write_bag(tmp_path / "bag", "mcap", entries))

    assert recording.facts["scans"] == "/camera/depth/image_rect_raw"
    assert "--topic can choose" in recording.notes[0]
    assert "infra" not in recording.notes[0]


def test_a_setting_stands_in_for_camera_info_and_the_bags_times_for_stamps(tmp_path):
    images = [Messages().image(depth, second=0) for depth in [*DEPTHS, DEPTHS[0, :3]]]
    for image in images:
        image.header.stamp.nanosec = 0
    times = [10**9 + i * 125_000_000 for i in range(4)]
    bag = write_bag(tmp_path / "bag", "mcap", [("/depth", each) for each in images], times=times)
    recording = open_recording(bag, params=InputParams(fx=7.0, fy=7.5))

    assert [(s.stamp, s.camera) for s in recording] == [
        (stamp, Camera(**CAMERA)) for stamp in (1, 1.125, 1.25)
    ]
    assert "bag's times" in recording.notes[0]
    assert "wrongly sized" in recording.notes[1]


@every_storage
def test_the_nearest_picture_is_attached_though_it_is_stored_much_later(tmp_path, storage):
    build = Messages(ROS1 if storage == "ros1" else ROS2)
    pictures = [build.compressed("png", png(np.full((6, 8, 3), i, np.uint8))) for i in range(20)]
    depths = [build.image(DEPTHS[0], second=i) for i in range(1, 22)]
    for second, picture in enumerate(pictures, 1):
        picture.header = build.header(second, "rgb")
    offset = build.make("geometry_msgs/Vector3", 0.5, 0, 0)
    T = build.make("geometry_msgs/Transform", offset, build.pose(0, 0).pose.orientation)
    link = build.make("geometry_msgs/TransformStamped", build.header(frame="rgb"), "optical", T)
    entries = [
        *(("/depth/image", each) for each in depths),
        *(("/rgb/image/compressed", each) for each in pictures),
        ("/depth/camera_info", build.info()),
        ("/rgb/camera_info", build.info("rgb")),
        ("/tf_static", build.make("tf2_msgs/TFMessage", [link])),
    ]
    times = [10**9 * second for second in (*range(1, 22), *range(1, 21), 1, 1, 1)]

    *scans, last = open_recording(write_bag(tmp_path / "bag", storage, entries, times=times))

    assert [scan.picture.load()[0, 0, 0] for scan in scans] == list(range(20))
    assert_allclose(scans[0].picture.T_color_scan[0], [0.28, 0, 0.96, 0.5])
    assert last.picture is None


def test_an_oversized_image_is_refused_at_once(tmp_path):
    entries = camera_topics()
    entries[0][1].width = 50_000

    with pytest.raises(InputError, match="over the limit"):
        open_recording(write_bag(tmp_path / "bag", "mcap", entries))
