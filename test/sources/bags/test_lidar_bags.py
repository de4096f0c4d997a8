"""LiDARs' messages as their drivers lay them out, serialised by rosbags."""

import sqlite3
from contextlib import closing
from functools import cache

import lidars
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings import ROOT, ROS1, ROS2, Messages, write_bag
from rosbags.typesys import get_types_from_msg

from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuBurst, ImuSample
from ssl_slam.core.scan import Cloud
from ssl_slam.sources import open_recording
from ssl_slam.sources.messages.arrays import cloud_from_message
from ssl_slam.sources.messages.livox import is_noise, read_custom

COUNT, SECOND = 60, 1_700_000_000
POINTS = lidars.sweep("mid360", 0, count=COUNT)
POINTS[5] = 0
OFFSETS = np.linspace(0, 0.099, COUNT)  # s
NANOSECONDS = np.rint(1e9 * OFFSETS).astype(int)
TAGS = np.zeros(COUNT, int)
TAGS[10:16] = 0b010000, 0b100000, 0b11, 0b01, 0b1000, 0b010110  # Only the last three are noise.
KEPT = np.where((np.arange(COUNT) >= 13) & (np.arange(COUNT) < 16), 0, POINTS.T).T
IS_READ = KEPT.any(axis=1)


@cache
def builder(is_ros1, package):
    store, folder = ROS1 if is_ros1 else ROS2, ROOT / "test/ros/support/messages/livox_ros_driver2"
    for name in ("CustomPoint", "CustomMsg"):
        text = (folder / f"msg/{name}.msg").read_text()
        store.register(get_types_from_msg(text, f"{package}/msg/{name}"))
    return Messages(store)


def custom(build, package, second=SECOND, frame="livox_frame", count=COUNT):
    rows = zip(NANOSECONDS, *POINTS.T, range(COUNT), TAGS, [3] * COUNT, strict=True)
    points = [build.make(f"{package}/CustomPoint", *row) for row in rows][:count]
    fields = second * 10**9 + 250_000_000, count, 1, np.zeros(3, np.uint8), points
    return build.make(f"{package}/CustomMsg", build.header(second, frame), *fields)


def imu(build, seconds):
    header = build.header(frame="livox_frame")
    header.stamp.sec, header.stamp.nanosec = divmod(SECOND * 10**9 + round(seconds * 1e9), 10**9)
    rate, force = (build.make("geometry_msgs/Vector3", *v) for v in [(0.1, 0.2, 0.3), (0, 0, 1)])
    turn, zeros = build.make("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
    return build.make("sensor_msgs/Imu", header, turn, zeros, rate, zeros, force, zeros)


@pytest.mark.parametrize(
    ("storage", "package"),
    [
        ("ros1", "livox_ros_driver"),
        ("ros1", "livox_ros_driver2"),
        ("sqlite3", "livox_ros_driver2"),
        ("mcap", "livox_ros_driver2"),
        ("mcap message", "livox_interfaces"),
    ],
)
def test_a_livox_bag_gives_its_imu_up_to_the_last_point_and_then_the_points(
    tmp_path, storage, package
):
    build = builder(storage == "ros1", package)
    stored = [("/livox/lidar", custom(build, package))]
    stored += [("/livox/imu", imu(build, 0.2 + i / 100)) for i in range(25)]
    bag = write_bag(tmp_path / "bag", storage, stored)
    if storage == "sqlite3":  # as Humble records it
        with closing(sqlite3.connect(bag / "bag.db3")) as database:
            database.executescript("DROP TABLE message_definitions")
    recording = open_recording(bag)
    events = list(recording.events())

    (at,) = (i for i, each in enumerate(events) if isinstance(each, Cloud))
    scan = events[at]
    assert (scan.stamp, scan.frame) == (SECOND + 0.25, "livox_frame")
    assert_array_equal(scan.points, KEPT)
    assert_array_equal(scan.intensity, range(COUNT))
    assert_allclose(scan.times[IS_READ], OFFSETS[IS_READ], atol=1e-7)
    assert events[at - 1].stamp - SECOND == pytest.approx(0.36, abs=1e-5)
    assert_allclose(events[0].angular_velocity, [0.1, 0.2, 0.3])
    assert not recording.notes


@pytest.mark.parametrize("little_endian", [True, False])
@pytest.mark.parametrize("count", [0, 1, COUNT])
def test_cdr_is_read_at_every_alignment_and_refused_if_cut_short(count, little_endian):
    build = builder(False, "livox_ros_driver2")
    for frame in ("f" * length for length in range(9)):
        message = custom(build, "livox_ros_driver2", frame=frame, count=count)
        data = bytes(ROS2.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))
        scan = cloud_from_message(read_custom(data))
        assert (scan.frame, scan.points.tolist()) == (frame, KEPT[:count].tolist())
        for cut in (data[:-1], data[:10], b""):
            with pytest.raises(InputError, match="not a whole Livox"):
                read_custom(cut)


def test_noise_is_a_doubt_of_one_or_two_in_either_low_pair_of_bits():
    expected = [tag % 4 in (1, 2) or tag // 4 % 4 in (1, 2) for tag in range(256)]
    assert is_noise(np.arange(256, dtype=np.uint8)).tolist() == expected


STAMP = SECOND + 0.25
LAYOUTS = {  # the fields after x, y and z with their offsets; a point's size; the times
    "livox": (
        "intensity f4 12, tag u1 16, line u1 17, timestamp f8 18",
        26,
        1e9 * (STAMP + OFFSETS),
    ),
    "hesai": ("intensity f4 12, ring u2 16, timestamp f8 18", 26, STAMP + OFFSETS),
    "seyond": ("timestamp f8 16, intensity f4 24", 32, STAMP + OFFSETS),
    "microseconds": ("timestamp f8 16, intensity f4 24", 32, 1e6 * (STAMP + OFFSETS)),
    "ouster": ("intensity f4 16, t u4 20, reflectivity u2 24, ring u2 26", 48, NANOSECONDS),
    "velodyne": ("intensity f4 12, ring u2 16, time f4 18", 22, OFFSETS),
}


@pytest.mark.parametrize("maker", LAYOUTS)
def test_each_makers_point_cloud_gives_its_times(maker):
    fields, size, times = LAYOUTS[maker]
    names, formats, offsets = zip(
        *map(str.split, f"x f4 0, y f4 4, z f4 8, {fields}".split(",")), strict=True
    )
    layout = {"names": names, "formats": formats, "offsets": [*map(int, offsets)], "itemsize": size}
    records, build = np.zeros(COUNT, np.dtype(layout)), Messages()
    columns = dict(zip("xyz", POINTS.T, strict=True), tag=TAGS, intensity=np.arange(COUNT))
    for name in names:
        records[name] = times if name in ("t", "time", "timestamp") else columns.get(name, 0)
    codes = {"u1": 2, "u2": 4, "u4": 6, "f4": 7, "f8": 8}
    described = [
        build.make("sensor_msgs/PointField", name, int(offset), codes[code], 1)
        for name, code, offset in zip(names, formats, offsets, strict=True)
    ]
    shape = 1, COUNT, described, False, size, size * COUNT, records.view(np.uint8), True
    scan = cloud_from_message(build.make("sensor_msgs/PointCloud2", build.header(SECOND), *shape))

    assert_array_equal(scan.points, KEPT if maker == "livox" else POINTS)
    assert_allclose(scan.times[IS_READ], OFFSETS[IS_READ], atol=2e-6)
    assert_array_equal(scan.intensity, range(COUNT))


@pytest.mark.parametrize("in_bulk", [False, True])
def test_a_folders_imu_comes_before_a_sweep_up_to_its_last_point(tmp_path, in_bulk):
    rows = np.c_[POINTS, OFFSETS].astype("f4")
    header = f"FIELDS x y z time\nSIZE 4 4 4 4\nTYPE F F F F\nWIDTH {COUNT}\nHEIGHT 1\n"
    for i in (1, 2, 3):
        data = f"VERSION 0.7\n{header}POINTS {COUNT}\nDATA binary\n".encode() + rows.tobytes()
        (tmp_path / f"5.{i}.pcd").write_bytes(data)
    np.savetxt(tmp_path / "imu.txt", np.c_[5 + np.arange(600) / 1000, np.ones((600, 6))])
    recording, latest, leads = open_recording(tmp_path), 0, []
    for event in recording.events_in_bulk() if in_bulk else recording.events():
        if isinstance(event, ImuSample | ImuBurst):
            latest = event.rows[-1, 0] if in_bulk else event.stamp
        else:
            leads.append(latest - event.stamp)
    assert len(leads) == 3
    assert 0.099 + 0.0199 < min(leads) <= max(leads) < 0.099 + 0.021 + 0.032 * in_bulk
