import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from recordings import CAMERA, depth_images, real_data, write_folder

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Camera
from ssl_slam.sources import open_recording

DEPTHS = depth_images(6)


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "a café", DEPTHS)


def test_a_folder_gives_its_frames_in_order(folder):
    recording = open_recording(folder)
    scans = list(recording)

    assert (len(recording), recording.truth) == (6, None)
    assert_array_equal([scan.depth for scan in scans], DEPTHS)
    assert [scan.stamp for scan in scans[:2]] == [100, 100.25]
    assert scans[0].depth.dtype == np.uint16
    assert (scans[0].camera, scans[0].metres_per_unit) == (Camera(**CAMERA), 0.00025)


def test_unreadable_frames_are_skipped_and_counted_with_one_warning(folder, caplog):
    (folder / "depth/1.png").unlink()
    (folder / "depth/2.png").write_bytes((folder / "depth/2.png").read_bytes()[:70])
    Image.fromarray(DEPTHS[3, :3]).save(folder / "depth/3.png")
    Image.new("L", (8, 6)).save(folder / "depth/4.png")
    recording = open_recording(folder)

    assert [scan.stamp for scan in recording] == [100, 101.25]
    assert recording.skipped == 4
    assert len(caplog.messages) == 1
    assert "1.png" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("camera.json", None, "camera.json.*depth_units_per_metre"),
        ("camera.json", "[1, 2", "malformed"),
        ("camera.json", json.dumps(CAMERA), "lacks 'depth_units_per_metre'"),
        ("camera.json", json.dumps(CAMERA | {"depth_units_per_metre": 0}), "positive"),
        ("depth.txt", None, "not a recording"),
        ("depth.txt", "# nothing\n", "empty"),
        ("depth.txt", "1 depth/0.png\nnan depth/1.png\n", "Line 2"),
        ("groundtruth.txt", "1 2 3\n", "Line 1"),
    ],
)
def test_a_bad_folder_is_refused_with_the_cause(folder, name, text, complaint):
    if text is None:
        (folder / name).unlink()
    else:
        (folder / name).write_text(text)

    with pytest.raises(InputError, match=complaint):
        open_recording(folder)


def test_a_real_folder():
    folder = real_data("tum_fr1_xyz")
    recording = open_recording(folder)
    scan = next(iter(recording))

    assert len(recording) == 798
    assert_array_equal(recording.truth, np.loadtxt(folder / "groundtruth.txt"))
    assert 0.8 < np.median(scan.depth[scan.depth > 0]) * scan.metres_per_unit < 1.5
