"""The back end's threads: a reset while they are busy, and their spare time."""

import time
from concurrent.futures import wait
from dataclasses import replace
from functools import cache
from threading import Event
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from ros_rig import walk

from ssl_slam.config import Config
from ssl_slam.core.features import extract
from ssl_slam.core.mapping.backlog import Backlog
from ssl_slam.core.odometry.odometry import Odometry
from ssl_slam.ros.maps.back_end import BackEndThreads
from ssl_slam.ros.maps.mapping_run import Frame
from ssl_slam.ros.runtime.health import Health


@cache
def frames():
    """Far enough apart that each is a keyframe of the map."""
    odometry, made = Odometry(Config().odometry), []
    for scan in walk():
        extraction = extract(scan, Config().features)
        local = odometry.step(extraction.features)
        made.append(Frame("", local, lambda each=extraction: each.features, extraction))
    return made[::13]


class Gate:
    """Holds the thread that calls `give`, until it is opened."""

    def __init__(self, value):
        self.value, self.reached, self.opened = value, Event(), Event()

    def give(self):
        self.reached.set()
        assert self.opened.wait(30)
        return self.value


@pytest.fixture
def back_end(ros):
    config = Config().updated({"output_dir": str(ros.folder / "maps")})
    node = SimpleNamespace(config=config, health=Health(ros.node), every=Mock(), get_logger=Mock())
    threads = BackEndThreads(node, lambda *_: None)
    yield threads
    threads.close()


def finish(back_end):
    """Wait until both threads have done all that is queued."""
    done = Event()
    back_end.when_drawn(lambda _: done.set())
    assert done.wait(30)


def test_a_correction_of_the_old_run_does_not_outlive_a_reset(back_end):
    gate = Gate(frames()[0].features())
    back_end.add(replace(frames()[0], features=gate.give))
    back_end.hand_over()
    assert gate.reached.wait(30)

    back_end.start_afresh()
    gate.opened.set()
    finish(back_end)

    assert back_end.run.correction is None


def test_the_node_sees_nothing_of_the_old_run_while_that_is_being_saved(back_end):
    gate = Gate(frames()[-1].features())  # far enough from the first to be a keyframe of the graph
    back_end.add(frames()[0])
    back_end.add(replace(frames()[-1], features=gate.give))
    back_end.hand_over()
    assert gate.reached.wait(30)

    back_end.start_afresh()
    seen = back_end.run
    gate.opened.set()

    assert seen is None


def test_clouds_of_the_old_run_stay_out_of_the_new_map_when_its_save_fails(ros, back_end):
    (ros.folder / "maps").rmdir()
    (ros.folder / "maps").write_text("not a folder")  # A save that works waits for the drawing.
    gate, maps = Gate(None), []
    first = SimpleNamespace(cloud=frames()[0].cloud.cloud, paint=gate.give)
    for frame in [replace(frames()[0], cloud=first), *frames()[1:]]:
        back_end.add(frame)
    back_end.hand_over()
    back_end.when_drawn(maps.append)
    assert gate.reached.wait(30)

    back_end.start_afresh()
    wait([back_end.save()], timeout=1)  # Let the graph's thread go as far as it will.
    gate.opened.set()
    finish(back_end)

    assert back_end.run.builder.current.keyframe_count == 0
    assert maps[0].keyframe_count == len(frames())


def test_each_run_is_saved_with_its_own_frames_and_drops(ros, back_end):
    gate = Gate(frames()[0].features())
    back_end.add(replace(frames()[0], features=gate.give))
    back_end.start_afresh()
    back_end.add(frames()[1])
    back_end.add(replace(frames()[2], cloud=None, is_whole=False))
    back_end.hand_over()
    gate.opened.set()

    new = back_end.save().result(30)

    (old,) = set(new.parent.iterdir()) - {new}
    assert [len(np.loadtxt(each / "trajectory.tum", ndmin=2)) for each in (old, new)] == [1, 2]
    assert "fell behind" not in (old / "summary.json").read_text()
    assert "left out 1 scans" in (new / "summary.json").read_text()


def test_spare_time_goes_to_the_far_parts_of_a_corrected_map(back_end):
    def correct(mapping):
        mapping.backlog, poses = Backlog(at_once=1), np.tile(np.eye(4), (3, 1, 1))
        poses[:, 0, 3] = 0, 30, 60
        for stamp, T in enumerate(poses):
            mapping.step(stamp, frames()[0].cloud.cloud[::20], T)
        poses[:, 1, 3] = 20
        mapping.move(poses, np.ones(3, bool), may_lag=True)

    back_end.when_drawn(correct).result().result()
    builder, deadline = back_end.run.builder, time.monotonic() + 30
    assert builder.current.surface_points()[:, 1].min() < 10
    while builder.is_lagging and time.monotonic() < deadline:
        back_end.hand_over()
        time.sleep(0.01)

    assert builder.current.surface_points()[:, 1].min() > 10
