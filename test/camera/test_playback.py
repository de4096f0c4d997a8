"""Recordings and scenes, played as if live."""

import time
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import Messages, depth_images, real_data, write_bag, write_folder

from ssl_slam.camera import playback
from ssl_slam.camera.records import Status
from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Cloud, Scan
from ssl_slam.node_params import SensorParams
from ssl_slam.sources import Recording


class NeverStop:
    """An event whose waits return at once, and are noted."""

    def __init__(self):
        self.waits = []

    def wait(self, seconds):
        self.waits.append(seconds)
        return False

    def is_set(self):
        return False


def play(source, stop=None, has_audience=lambda: True, **params):
    params = SensorParams(source=str(source), **params)
    return playback.playback(playback.open_scans(params), params, has_audience, stop or NeverStop())


def scans(records):
    return (record for record in records if isinstance(record, Scan))


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "walk", depth_images(3))


def test_it_waits_for_a_subscriber_keeps_the_pace_and_says_when_it_has_ended(folder, monkeypatch):
    monkeypatch.setattr(playback.time, "monotonic", lambda: 0.0)
    stop, answers, before = NeverStop(), iter([False, False, True]), time.time()

    records = list(play(folder, stop, lambda: next(answers), rate=2.0))

    assert_allclose(stop.waits, [0.1, 0.1, playback.HEAD_START, 0, 0.125, 0.25])
    stamps = np.array([scan.stamp for scan in scans(records)])
    assert before <= stamps[0] <= time.time()
    assert_allclose(np.diff(stamps), 0.25, atol=1e-6)
    assert records[-1] == Status("Playback has ended after 3 scans.")


def test_readings_keep_their_time_and_a_wild_one_halts_nothing(folder, monkeypatch):
    monkeypatch.setattr(playback.time, "monotonic", lambda: 0.0)
    (folder / "imu.txt").write_text("100.1 1 2 3 4 5 6\n9e9 1 2 3 4 5 6\n")
    stop = NeverStop()

    _, _, _, scan, sample, *rest = play(folder, stop)

    assert sample.stamp - scan.stamp == pytest.approx(0.1, abs=1e-6)
    assert_allclose(stop.waits[1:], [0, 0.1, 0.25, 0.5, 0.5])
    assert len(rest) == 3


def test_a_loop_keeps_its_stamps_rising(folder):
    stamps = [scan.stamp for scan in islice(scans(play(folder, loop=True)), 6)]

    assert stamps[3] > stamps[2]
    assert np.diff(stamps[3:]) == pytest.approx(np.diff(stamps[:3]), abs=1e-5)


def test_a_recording_with_nothing_readable_does_not_loop(folder):
    for image in (folder / "depth").iterdir():
        image.write_bytes(b"")

    assert not list(play(folder, loop=True))[-1].ok


def test_a_scene_is_rendered_at_the_resolution_asked_for():
    assert next(scans(play("sim:room", resolution="qvga"))).depth.shape == (240, 320)


@pytest.mark.parametrize(
    ("point", "frame"),
    [([2, 0, 0.1], "camera_depth_frame"), ([0.1, 0, 2], "camera_depth_optical_frame")],
)
def test_a_cloud_gets_the_frame_that_has_its_axes(point, frame):
    clouds = [Cloud(0.0, np.full((4, 3), np.nan), "lidar"), Cloud(1.0, np.array([point]), "lidar")]

    records = playback.playback(
        Recording("", 2, clouds.__iter__), SensorParams(), lambda: True, NeverStop()
    )

    assert list(scans(records))[-1].frame == frame


def test_a_real_organised_cloud_is_played():
    (cloud,) = scans(play(real_data("bags/ros1_organised_cloud.bag")))

    assert (cloud.points.ndim, cloud.frame) == (3, "camera_depth_optical_frame")


def test_a_choice_of_topics_names_the_parameter(tmp_path):
    cloud = Messages().cloud(np.ones((2, 2, 3)))
    bag = write_bag(tmp_path / "two", "mcap", [("/a", cloud), ("/b", cloud)])

    with pytest.raises(InputError, match=r"Give sensor\.topic one of: /a, /b"):
        play(bag)
    assert len(list(scans(play(bag, topic="/b")))) == 1
