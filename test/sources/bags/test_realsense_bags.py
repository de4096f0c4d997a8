"""Bags of the RealSense Viewer and SDK."""

import subprocess
import sys
from itertools import islice

import numpy as np
import pytest
from fuzz.bags import sdk_entries
from libraries import needs_librealsense
from numpy.testing import assert_allclose, assert_array_equal
from recordings import ROOT, real_data, write_bag
from software_l515 import COLOR_IN_DEPTH, R_DEPTH_COLOR, RAW_DEPTH

from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample
from ssl_slam.limits import InputParams
from ssl_slam.sources import open_recording

RECORD = """
import sys, time, pyrealsense2 as rs, software_l515
device, sensors = software_l515._build(rs, "3.2")
recorder = rs.recorder(sys.argv[1], device)
recorded = recorder.query_sensors()
for sensor in recorded:
    sensor.open(list({p.stream_type(): p for p in sensor.get_stream_profiles()}.values()))
    sensor.start(lambda frame: None)
for i in range(4):
    for sensor in sensors:
        for profile in sensor.get_active_streams():
            software_l515._emit(rs, sensor, profile, 1000 + 33 * i)
    time.sleep(0.05)
for sensor in recorded:
    sensor.stop()
    sensor.close()
del sensor, recorded, recorder
"""


@needs_librealsense
def test_what_librealsense_records_has_depth_infrared_colour_and_imu(tmp_path):
    subprocess.run(
        [sys.executable, "-c", RECORD, tmp_path / "a.bag"], cwd=ROOT / "test", check=True
    )
    recording = open_recording(tmp_path / "a.bag")

    scan, *_ = recording
    imu = next(event for event in recording.events() if isinstance(event, ImuSample))

    assert (scan.depth == RAW_DEPTH).all()
    assert (scan.stamp, scan.metres_per_unit, scan.camera.fy) == (1, 0.00025, 231)
    assert (scan.picture.load() == [10, 20, 30]).all()
    assert (scan.infrared.load() == 77).all() and scan.infrared.camera == scan.camera
    T_depth_color = np.linalg.inv(scan.picture.T_color_scan)
    assert_allclose(T_depth_color[:3], np.c_[R_DEPTH_COLOR, COLOR_IN_DEPTH], atol=1e-6)
    assert_allclose([imu.angular_velocity, imu.acceleration], [[0.5, 0, 0], [0, -9.75, 0]])
    assert not recording.notes


def test_the_imu_is_turned_into_the_depth_frame(tmp_path):
    entries = [entry for entry in sdk_entries() if "Depth_0/tf" not in entry[0]]
    identity = dict(sdk_entries())["/device_0/sensor_0/Depth_0/tf/0"]
    identity.rotation.y = 0.0
    entries.append(("/device_0/sensor_0/Depth_0/tf/0", identity))

    imu, _ = open_recording(write_bag(tmp_path / "a", "ros1", entries)).events()

    assert_allclose(imu.angular_velocity, [0.28 - 3 * 0.96, 2, 0.96 + 3 * 0.28])


def test_a_missing_unit_is_never_guessed(tmp_path):
    bag = write_bag(tmp_path / "a", "ros1", sdk_entries()[1:])

    with pytest.raises(InputError, match=r"Set input\.depth_unit"):
        open_recording(bag)
    (scan,) = open_recording(bag, params=InputParams(depth_unit=0.0005))
    assert scan.metres_per_unit == 0.0005


def test_an_old_bag():
    scans = list(open_recording(real_data("bags/librealsense_old_d435.bag")))

    assert [(s.depth.shape, s.metres_per_unit) for s in scans] == [((480, 640), 0.001)] * 2


def test_a_new_bag_holds_the_frames_that_it_was_made_from():
    bag = open_recording(real_data("bags/librealsense_2.54_fr1_xyz.bag"))
    folder = islice(open_recording(real_data("tum_fr1_xyz")), 30)

    for scan, source in zip(bag, folder, strict=True):
        assert scan.stamp == pytest.approx(source.stamp, abs=1e-5)
        error = scan.depth * scan.metres_per_unit - source.depth * source.metres_per_unit
        assert_array_equal(np.abs(error) < 0.0003, True)
