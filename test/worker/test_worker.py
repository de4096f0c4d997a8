import json
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from itertools import islice
from pathlib import Path
from weakref import WeakSet

import numpy as np
import pytest

from ssl_slam.cli.main import main
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import Extraction, FeatureParams, extract
from ssl_slam.core.readings import ImuSample
from ssl_slam.core.scan import Camera, Cloud, DepthImage, Picture, Scan
from ssl_slam.pipeline import Pipeline
from ssl_slam.sources import Recording
from ssl_slam.sources.recording import Unreadable
from ssl_slam.worker import worker
from ssl_slam.worker.child import AHEAD

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="the worker is Linux's"),
    pytest.mark.filterwarnings("ignore:.*use of fork"),
]
CAMERA, PARAMS = Camera(80, 60, 60, 60, 39.5, 29.5), FeatureParams()
may_fork = worker._may_fork


@pytest.fixture(autouse=True)
def despite_threads(monkeypatch):
    """pytest-xdist has one, which holds no lock that the worker needs."""
    monkeypatch.setattr(worker, "_may_fork", lambda: True)


def children():
    return set(Path(f"/proc/self/task/{os.getpid()}/children").read_text().split())


def scan(number, **others):
    depth = 2000 + 8 * np.arange(80) + np.random.default_rng(number).normal(0, 2, (60, 80))
    return DepthImage(number / 30, depth.astype(np.uint16), 0.001, CAMERA, **others)


def cloud(number):
    rays = np.random.default_rng(number).normal(size=(3000, 3))
    points = 3 * rays / np.abs(rays).max(axis=1, keepdims=True)  # the walls of a cube
    return Cloud(number / 10, points, times=np.linspace(0, 0.1, 3000), intensity=rays[:, 0] ** 2)


def picture(number):
    stripes = 50 + 100 * (np.arange(80) // 10 % 2) + number
    return Picture(lambda: np.tile(stripes[:, None], (60, 1, 3)).astype("u1"), CAMERA, np.eye(4))


def recording_of(events):
    return Recording("made up", None, events)


def wait_until_ahead(reader):
    """Until its ring is half full, by when it has extracted some features."""
    deadline = time.monotonic() + 30
    while AHEAD - reader._stream.backlog() < AHEAD // 2 and time.monotonic() < deadline:
        time.sleep(0.005)


@pytest.mark.parametrize("make", [lambda n: scan(n, picture=picture(n)), cloud])
def test_features_are_extracted_there_once_it_is_ahead_and_are_the_same_to_the_bit(make):
    recording = recording_of(lambda: map(make, range(AHEAD)))
    with worker.forked(recording, PARAMS) as reader:
        wait_until_ahead(reader)
        events = list(reader.events())
        ours, theirs = extract(make(6), PARAMS), events[6]
        assert isinstance(events[0], Scan) and isinstance(theirs, Extraction)
        for part in (lambda f: f.planes), (lambda f: f.edges), (lambda f: f.intensity_edges()):
            np.testing.assert_equal(vars(part(theirs.features)), vars(part(ours.features)))
        np.testing.assert_equal([theirs.cloud, theirs.paint()], [ours.cloud, ours.paint()])
    assert len(events) == AHEAD and len(ours.features.planes) > 50 and reader.cpu_seconds > 0


def test_a_picture_that_is_held_loads_however_late_and_others_are_let_go():
    def events():
        for number in range(5 * AHEAD):
            held.add(load := picture(number).load)
            yield scan(number, picture=Picture(load, CAMERA, np.eye(4)))
        yield scan(5 * AHEAD, picture=Picture(lambda: np.array([len(held)]), CAMERA, np.eye(4)))

    held = WeakSet()
    with worker.forked(recording_of(events), None) as reader:
        first, *_, last = (each for each in reader.events() if each.stamp in (0, 5 * AHEAD / 30))
        assert np.array_equal(first.picture.load(), picture(0).load())
        assert last.picture.load()[0] <= AHEAD + 5


@pytest.mark.parametrize(
    ("error", "raised"), [(InputError, InputError), (OSError, InputError), (KeyError, RuntimeError)]
)
def test_notes_and_errors_come_in_their_turn(error, raised):
    def events():
        yield from [scan(0), scan(1), Unreadable("It is torn."), scan(3)]
        yield ImuSample(0.11, np.ones(3), np.zeros(3))
        raise error("cut off")

    recording, seen = recording_of(events), []
    recording.tell = seen.append
    with worker.forked(recording, None) as reader, pytest.raises(raised, match="cut off"):
        seen.extend(round(30 * each.stamp, 1) for each in reader.events())
    assert seen == [0, 1, "Skipping unreadable frames. The first: It is torn.", 3, 3.3]
    assert recording.skipped == 1


def test_its_death_is_one_message_and_it_never_outlives_its_use():
    def events():
        yield from map(scan, range(3))
        os.kill(os.getpid(), signal.SIGKILL)

    before = children()
    with worker.forked(recording_of(events), None) as reader:
        assert len(children() - before) == 1
        with pytest.raises(OSError, match=r"has died.*taskset"):
            list(reader.events())
    with worker.forked(recording_of(lambda: map(scan, range(999))), None) as reader:
        assert len(list(islice(reader.events(), 2))) == 2
    assert children() == before


def test_a_report_that_fails_there_is_drawn_here(monkeypatch):
    parent = os.getpid()
    monkeypatch.setattr(
        "ssl_slam.export.report.encode_report", lambda name: {parent: name.encode()}[os.getpid()]
    )
    with worker.forked(recording_of(list), None) as reader:
        assert reader.draw_report("a run") == b"a run"


def test_there_is_none_beside_a_thread_or_if_the_system_refuses(monkeypatch):
    def refuse():
        raise BlockingIOError

    with ThreadPoolExecutor(1) as thread:
        assert not thread.submit(may_fork).result()
    monkeypatch.setattr(os, "fork", refuse)
    with worker.forked(recording_of(list), PARAMS) as reader:
        assert reader is None


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "folder"
    words = "simulate demo --resolution qvga --seconds 0.5 --color --imu --out"
    assert main([*words.split(), str(path)]) == 0
    return path


def test_the_command_writes_the_same_files_with_it_as_without(folder, tmp_path, monkeypatch):
    def step(pipeline, scan, step=Pipeline.step):
        kinds.add(type(scan))
        return step(pipeline, scan)

    def events(reader, events=worker.Worker.events):
        wait_until_ahead(reader)
        return events(reader)

    def files(has_worker):
        monkeypatch.setattr(worker, "_may_fork", lambda: has_worker)
        assert main(["run", str(folder), "--out", str(tmp_path)]) == 0
        return {each.name: each.read_bytes() for each in tmp_path.glob("[!.]*")}

    kinds = set()
    monkeypatch.setattr(Pipeline, "step", step)
    monkeypatch.setattr(worker.Worker, "events", events)
    monkeypatch.setattr(worker, "draw_report", None)  # so that only the worker can draw
    import_module("ssl_slam.export.report")  # once for both
    two, one = files(has_worker=True), files(has_worker=False)

    summaries = [json.loads(each.pop("summary.json")) for each in (one, two)]
    times = [each.pop("cpu_ms")["features"] for each in summaries]
    assert kinds == {DepthImage, Extraction}
    assert one == two and "report.png" in one and summaries[0] == summaries[1]
    assert min(times) > 0


def test_ctrl_c_to_both_processes_keeps_the_results(folder, tmp_path, monkeypatch):
    def step(pipeline, scan, step=Pipeline.step):
        if len(pipeline.builder.trajectory) == 2:
            for pid in *(children() - before), os.getpid():
                os.kill(int(pid), signal.SIGINT)
        return step(pipeline, scan)

    before = children()
    monkeypatch.setattr(Pipeline, "step", step)
    monkeypatch.setattr(worker, "draw_report", None)
    monkeypatch.setattr("ssl_slam.export.report.encode_report", lambda *_: b"%d" % os.getppid())

    assert main(["run", str(folder), "--out", str(tmp_path)]) == 130
    assert json.loads((tmp_path / "summary.json").read_text())["frames"] == 3
    assert int((tmp_path / "report.png").read_bytes()) == os.getpid()
