"""Infrared images and intensities, in each form that holds them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from ssl_slam.sim.record import write_bag, write_folder
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import open_recording

SIMULATION = Simulation("posters", "qvga", seconds=0.1, color=True)


@pytest.mark.parametrize("write", [write_folder, write_bag])
def test_infrared_and_colour_both_come_back(tmp_path, write):
    write(SIMULATION, tmp_path / "walk")
    recording = open_recording(tmp_path / "walk")
    for ours, expected in zip(recording, SIMULATION, strict=True):
        assert_array_equal(ours.infrared.load(), expected.infrared.load())
        assert_array_equal(ours.picture.load(), expected.picture.load())
        assert_allclose(ours.infrared.T_color_scan, np.eye(4), atol=1e-9)
    assert recording.facts["infrared"] != "none" and not recording.notes


def test_an_infrared_file_may_have_16_bits_or_be_late_and_a_bad_one_is_named(tmp_path):
    write_folder(SIMULATION, folder := tmp_path / "walk")
    files, stamps = sorted(folder.glob("ir/*")), SIMULATION.truth[:, 0] + 0.01
    Image.fromarray(np.full((240, 320), 40000, np.uint16)).save(files[0])
    files[1].write_bytes(b"not an image")
    rows = (f"{stamp:.6f} ir/{file.name}\n" for stamp, file in zip(stamps, files, strict=True))
    (folder / "ir.txt").write_text("".join(rows))

    first, second, _ = recording = open_recording(folder)
    assert (first.infrared.load() == 40000).all()
    assert first.infrared.delay == pytest.approx(0.01, abs=1e-5)
    assert second.infrared.load() is None
    assert "Leaving out infrared images" in recording.notes[0]


@pytest.mark.parametrize(
    ("name", "header"),
    [
        (
            "1.pcd",
            "FIELDS x y z intensity\nSIZE 4 4 4 1\nTYPE F F F U\nWIDTH 2\nHEIGHT 1\nDATA ascii\n",
        ),
        (
            "1.ply",
            "ply\nformat ascii 1.0\nelement vertex 2\n"
            + "".join(f"property float {each}\n" for each in [*"xyz", "intensity"])
            + "end_header\n",
        ),
    ],
)
def test_a_cloud_file_keeps_its_intensity(tmp_path, name, header):
    (tmp_path / name).write_text(header + "0 0 1 7\n0.1 0 1 200\n")
    (cloud,) = open_recording(tmp_path)
    assert_array_equal(cloud.intensity, [7, 200])
