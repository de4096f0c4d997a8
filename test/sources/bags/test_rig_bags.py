"""Bags of several sensors."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from recordings import Messages
from rigs import FRONT, REAR, Sensor, along_the_wall, arriving, bare_wall, write_rig

from ssl_slam.cli.main import main
from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample
from ssl_slam.sim.simulation import EPOCH
from ssl_slam.sources import open_recording

SENSORS = Sensor("front", FRONT), Sensor("rear", REAR, start=0.016)
TOPICS = ["/front/depth/image", "/rear/depth/image"]


@cache
def scans():
    return arriving(*(replace(s, rate=10).scans(bare_wall(), along_the_wall, 1.6) for s in SENSORS))


def bag(folder, count=8, **options):
    return write_rig(folder / "bag", SENSORS, scans()[:count], along_the_wall, **options)


def stamped(message, seconds, frame):
    time, message.header.frame_id = round((EPOCH + seconds) * 1e9), frame
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(time, 10**9)
    return time, message


def test_all_that_tf_links_are_used_with_no_flag(tmp_path):
    assert main(["run", str(bag(tmp_path, None)), "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["ate_m"] < 0.01
    assert [summary[key] for key in ("frames", "weak_frames", "lost_frames")] == [16, 0, 0]
    assert f"Using {TOPICS[0]} and {TOPICS[1]} together" in summary["warnings"][0]
    assert summary["calibration"]["state"] == "off"


def test_the_topics_that_are_given_say_which_is_first(tmp_path, capsys):
    path = bag(tmp_path)
    both = list(open_recording(path, TOPICS[::-1]))
    assert [each.frame for each in both] == ["front", "rear"] * 4
    assert list(both[0].mountings) == ["rear", "front"]
    T_rear_front = se3.inverse(SENSORS[1].T_base_sensor) @ SENSORS[0].T_base_sensor
    np.testing.assert_allclose(both[0].mountings["front"], T_rear_front, atol=1e-9)
    assert [(s.frame, s.mountings) for s in open_recording(path, TOPICS[1])] == [("rear", None)] * 4

    assert main(["info", str(path), "--topic", TOPICS[1], "--topic", TOPICS[0]]) == 0
    printed = capsys.readouterr().out
    assert printed.count("320×240 depth image") == 2
    assert "Poses are those of rear" in printed


def test_each_sensor_is_checked_by_itself(tmp_path):
    frozen = [replace(s, depth=scans()[1].depth) if s.frame == "rear" else s for s in scans()[:12]]
    recording = open_recording(write_rig(tmp_path / "bag", SENSORS, frozen, along_the_wall))
    frames = [each.frame for each in recording]
    assert frames.count("front") == 6
    assert recording.skipped == 6 - frames.count("rear") > 0
    assert recording.notes[-1].startswith(f"{TOPICS[1]}: Skipping")


def test_an_imu_comes_once_in_the_first_sensors_axes_and_colour_stays_with_its_camera(tmp_path):
    build, more = Messages(), []

    def add(topic, message, seconds, frame):
        time, message = stamped(message, seconds, frame)
        more.append((time, topic, message))

    for t in np.arange(50) / 100:
        turn, force = (build.make("geometry_msgs/Vector3", 0, 0, z) for z in (0.5, 9.8))
        q, zeros = build.make("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
        imu = build.make("sensor_msgs/Imu", build.header(), q, zeros, turn, zeros, force, zeros)
        add("/imu", imu, t, "base")
    image = replace(build.image(np.zeros((6, 24), np.uint8), "rgb8"), width=8)
    add("/front/color/image", image, 0.0, "front")
    add("/front/color/camera_info", build.info(), 0.0, "front")

    events = list(open_recording(bag(tmp_path, more=more)).events())
    samples = [each for each in events if isinstance(each, ImuSample)]
    assert len(samples) == 50
    np.testing.assert_allclose(samples[0].angular_velocity, [0, -0.5, 0], atol=1e-9)
    taken = [(i, each) for i, each in enumerate(events) if not isinstance(each, ImuSample)]
    assert all(max(e.stamp for e in events[:i]) > scan.stamp for i, scan in taken)
    assert [scan.picture is not None for _, scan in taken[:2]] == [True, False]


def test_without_tf_the_remedy_is_given(tmp_path):
    with pytest.raises(InputError, match=r"does not link 'rear' to 'front'.*mountings.*--topic"):
        open_recording(bag(tmp_path, links=SENSORS[:1]))


def test_a_sensor_on_another_clock_is_named(tmp_path):
    build = Messages()
    time, cloud = stamped(build.cloud(np.ones((4, 4, 3))), -500, "rear")
    more = [(time + 500 * 10**9, "/lidar/points", cloud)]
    with pytest.raises(InputError, match=r"/lidar/points are -500 s from .* one clock"):
        open_recording(bag(tmp_path, more=more), [TOPICS[0], "/lidar/points"])
