"""The live producer, its child process and the real pyrealsense2, on a software device."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from threading import Event, Timer

import pytest
import software_l515
from libraries import needs_librealsense
from numpy.testing import assert_allclose
from recordings import ROOT
from software_l515 import interpreter, seen

from ssl_slam.camera import child, live
from ssl_slam.camera.records import ColorImage, InfraredImage, Rig, Status
from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample
from ssl_slam.core.scan import Camera, DepthImage
from ssl_slam.node_params import SensorParams


@pytest.fixture
def connect(monkeypatch):
    monkeypatch.setattr(live, "RETRY", 0.01)
    stop, producers = Event(), []
    deadline = Timer(60, stop.set)
    deadline.start()

    def connect(python, **params):
        producers.append(live.live(SensorParams(python=python, **params), stop))
        return producers[-1]

    yield connect
    deadline.cancel()
    for producer in producers:
        producer.close()


def first(records, kind):
    return next(record for record in records if isinstance(record, kind))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@needs_librealsense
def test_every_stream_arrives_with_the_devices_calibration(connect, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", "/built/for/another/python")
    before = time.time()
    records = connect(interpreter(tmp_path), preset="short_range", serial="00F0123456")

    rig, status = first(records, Rig), first(records, Status)
    depth, color, imu = (first(records, kind) for kind in (DepthImage, ColorImage, ImuSample))

    infrared = first(records, InfraredImage)
    assert infrared.camera == depth.camera and (infrared.pixels == 77).all()
    assert status.ok and software_l515.SERIAL in status.text
    assert depth.camera == Camera(640, 480, 230.0, 231.0, 320.0, 240.0)
    assert_allclose(depth.depth * depth.metres_per_unit, 1.00075, rtol=1e-6)
    assert color.rgb.shape == (54, 96, 3) and (color.rgb == [10, 20, 30]).all()
    assert color.camera.distortion == (0.125, -0.5, 0, 0, 0.25)
    assert_allclose([imu.angular_velocity, imu.acceleration], [[0.5, 0, 0], [0, -9.75, 0]])
    assert_allclose(rig.T_depth_stream["color"][:3, :3], software_l515.R_DEPTH_COLOR)
    assert_allclose(rig.T_depth_stream["color"][:3, 3], software_l515.COLOR_IN_DEPTH)
    # The device stamps by its own clock, which starts at zero.
    assert all(before < record.stamp < time.time() for record in (depth, color, imu))
    device = seen(tmp_path)
    assert (device["preset"], device["global_time"], device["pythonpath"]) == (5, [1, 1, 1], None)
    records.close()
    assert not is_running(device["pid"])


@needs_librealsense
def test_colour_and_imu_can_be_left_off(connect, tmp_path):
    records = connect(interpreter(tmp_path), color=False, infrared=False, imu=False)

    assert list(first(records, Rig).T_depth_stream) == ["depth"]


@needs_librealsense
@pytest.mark.parametrize(
    ("refused", "lacking"), [("gyro", "imu"), ("color", "color"), ("infrared", "infra")]
)
def test_a_stream_that_will_not_open_costs_a_warning_and_not_the_depth(
    connect, tmp_path, refused, lacking
):
    records = connect(interpreter(tmp_path, refused=[refused]))

    assert set(first(records, Rig).T_depth_stream) == {"depth", "infra", "color", "imu"} - {lacking}
    status = first(records, Status)
    assert (
        not status.ok and "Permission denied" in status.text and f"sensor.{lacking}" in status.text
    )
    assert first(records, DepthImage).depth.shape == (480, 640)


@needs_librealsense
def test_usb_2_gives_small_images_and_a_warning(connect, tmp_path):
    records = connect(interpreter(tmp_path, usb="2.1"), resolution="qvga")

    status = first(records, Status)

    assert not status.ok and "USB 3" in status.text
    assert first(records, DepthImage).depth.shape == (240, 320)


@needs_librealsense
@pytest.mark.parametrize(
    ("story", "params", "message"),
    [
        ({"plugged": False}, {}, "No L515 found. Plug it"),
        ({"plugged": False, "version": "2.55.1"}, {}, "2.55.1 is too new"),
        ({"plugged": False}, {}, "HID sensor driver"),
        ({"refused": ["depth"]}, {}, "The L515 failed"),
        ({"missing": True}, {}, "Install pyrealsense2==2.54.2"),
        ({"usb": "2.1"}, {}, "Use a USB 3 port"),
        ({}, {"serial": "f9"}, f"Set sensor.serial to: {software_l515.SERIAL}"),
        ({}, {"resolution": "xga"}, "no depth at 1024×768"),
    ],
)
def test_a_problem_comes_with_its_remedy(connect, tmp_path, story, params, message):
    status = next(connect(interpreter(tmp_path, **story), **params))

    assert not status.ok and message in status.text


@pytest.mark.parametrize("python", ["/no/such/python", "false", "echo"])
def test_a_wrong_interpreter_is_named(connect, python):
    assert "sensor.python" in next(connect(python)).text


def test_a_lasting_problem_is_told_once(monkeypatch):
    stop, attempts = Event(), []

    def wait(_):
        attempts.append(None)
        if len(attempts) == 5:
            stop.set()

    monkeypatch.setattr(stop, "wait", wait)

    assert len(list(live.live(SensorParams(python="/no/such/python"), stop))) == 1


@needs_librealsense
@pytest.mark.parametrize(
    ("ending", "message"),
    [({}, "stopped sending"), ({"signal": "SIGSTOP"}, "hangs"), ({"signal": "SIGKILL"}, "ended")],
)
def test_it_reconnects(connect, tmp_path, monkeypatch, ending, message):
    monkeypatch.setattr(live, "PATIENCE", 1.0)
    monkeypatch.setattr(child, "GRACE", 0.1)
    records = connect(interpreter(tmp_path, frames=5, **ending), resolution="qvga")
    before, pid = first(records, DepthImage), seen(tmp_path)["pid"]

    with monkeypatch.context() as impatient:
        if message == "hangs":
            impatient.setattr(child, "SILENCE", 0.3)
        assert message in first(records, Status).text
    assert not is_running(pid)
    interpreter(tmp_path)

    assert first(records, Status).ok
    assert first(records, DepthImage).stamp > before.stamp


@needs_librealsense
def test_a_hung_child_dies_with_its_parent(tmp_path):
    program = f"""
import threading
from ssl_slam.camera.live import DepthImage, SensorParams, live
for record in live(SensorParams(python={interpreter(tmp_path)!r}), threading.Event()):
    if isinstance(record, DepthImage):
        print(flush=True)
"""
    parent = subprocess.Popen([sys.executable, "-c", program], cwd=ROOT, stdout=subprocess.PIPE)
    with closing(parent.stdout):
        try:
            parent.stdout.readline()
            pid = seen(tmp_path)["pid"]
            os.kill(pid, signal.SIGSTOP)
        finally:
            parent.kill()
            parent.wait()

    deadline = time.monotonic() + 30
    while is_running(pid) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not is_running(pid)


@pytest.mark.parametrize("setting", [{"source": ""}, {"resolution": "hd"}, {"preset": "sun"}])
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(InputError, match=f"sensor.{next(iter(setting))}"):
        SensorParams(**setting)
