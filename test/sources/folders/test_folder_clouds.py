import io
import random

import numpy as np
import pytest
from cloud_files import PCD_FORMATS, PLY_FORMATS, lzf, pcd, ply, view
from fuzz.folders import TARGETS
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from ssl_slam.core.errors import InputError
from ssl_slam.sources import open_recording
from ssl_slam.sources.folders.lzf import decompress
from ssl_slam.sources.folders.pcd import read_pcd
from ssl_slam.sources.folders.ply import read_ply

FORMS = [(ply, read_ply, form) for form in PLY_FORMATS]
FORMS += [(pcd, read_pcd, form) for form in PCD_FORMATS]


def binary_ply(points):
    return ply(points, view(0, len(points))[1], "binary_little_endian", random.Random(0))


@pytest.mark.parametrize(("write", "read", "form"), FORMS)
def test_any_layout_gives_the_same_cloud(write, read, form):
    for seed in range(25):
        points, colors = view(seed, count=1 + seed)
        points[seed // 2, seed % 3] = [np.nan, np.inf, 0][seed % 3]
        cloud = read(io.BytesIO(write(points, colors, form, random.Random(seed))))

        assert_array_equal(cloud.points, points)
        assert_array_equal(cloud.colors, colors)


@pytest.mark.parametrize(("write", "read", "form"), FORMS)
def test_a_file_that_is_cut_off_is_refused_or_has_all_its_points(write, read, form):
    points, colors = view(0)
    data = write(points, colors, form, random.Random(1))
    for size in range(0, len(data), 23):
        try:
            cloud = read(io.BytesIO(data[:size]))
        except InputError:
            continue
        assert_array_equal(cloud.points[:-1], points[:-1])


def test_lzf_gives_back_what_was_packed():
    assert decompress(b"\x01ab\xe0\x01\x01\x00c\x20\x02", 16) == b"ab" * 6 + b"cabc"
    for seed in range(30):
        plain = bytes(random.Random(seed).choices(b"a" * seed**2 + b"bcd", k=40 * seed))
        assert decompress(lzf(plain), len(plain)) == plain


def test_an_organised_pcd_keeps_its_shape():
    cloud = read_pcd(io.BytesIO(pcd(*view(0), "binary", random.Random(0), height=4)))

    assert cloud.points.shape == cloud.colors.shape == (4, 6, 3)


@pytest.mark.parametrize(
    ("names", "stamps"),
    [
        ("scan_2 Scan_9 scan_10", [0, 1 / 30, 2 / 30]),
        ("5.125 5.25 5.5", [5.125, 5.25, 5.5]),
        ("l515_1700000000100.5 l515_1700000000200.5", [1700000000.1005, 1700000000.2005]),
        ("1700000000100000000 1700000000200000000", [1700000000.1, 1700000000.2]),
        ("1700000000_100000000 1700000000_200000000", [1700000000.1, 1700000000.2]),
        ("20240101120000 20240101120001", [0, 1 / 30]),
        ("v1.2_9 v1.2_10", [0, 1 / 30]),
    ],
)
def test_the_names_give_the_order_and_perhaps_the_stamps(tmp_path, names, stamps):
    for seed, name in enumerate([*names.split(), "map", "._scan_1"]):
        (tmp_path / f"{name}.ply").write_bytes(binary_ply(view(seed)[0]))
    recording = open_recording(tmp_path)
    scans = list(recording)

    assert_allclose([scan.stamp for scan in scans], stamps, rtol=0, atol=1e-6)
    assert_array_equal([s.points for s in scans], [view(i)[0] for i in range(len(stamps))])
    assert ("30 Hz" in str(recording.notes)) == (stamps[0] == 0)


@pytest.mark.parametrize("in_world", [False, True])
@pytest.mark.parametrize("turn", [0, 0.1, 0.8])
def test_either_meaning_of_viewpoint_gives_the_sensors_frame(tmp_path, in_world, turn):
    for i in range(3):
        points, colors = view(i, 1500)
        rotation, t = Rotation.from_rotvec([0, turn * i, 0]), [0, 0, 0.3 * i]
        saved = rotation.apply(points) + t if in_world else points
        pose = [*t, *np.roll(rotation.as_quat(), 1).tolist()]
        (tmp_path / f"{i}.pcd").write_bytes(pcd(saved, colors, "binary", random.Random(0), pose))

    assert_allclose(list(open_recording(tmp_path))[-1].points, points, atol=1e-5)


def test_a_realsense_export_is_turned_into_optical_axes(tmp_path):
    points, _ = view(0)
    (tmp_path / "1.ply").write_bytes(binary_ply(points * [1, -1, -1]))

    assert_array_equal(next(iter(open_recording(tmp_path))).points, points)


def test_bad_files_are_skipped_by_kind(tmp_path):
    good = pcd(*view(0), "binary", random.Random(0))
    for i, data in enumerate([good, b"", good[:-9], good.replace(b" 24\n", b" 9000000\n"), good]):
        (tmp_path / f"{i}.pcd").write_bytes(data)
    recording = open_recording(tmp_path)

    assert (len(list(recording)), recording.skipped) == (2, 3)
    assert all(word in str(recording.notes) for word in ("empty", "cut-off", "over the limit"))


@pytest.mark.parametrize("target", TARGETS)
def test_random_damage_raises_nothing_but_input_errors(tmp_path, target):
    for seed in range(25):
        TARGETS[target](tmp_path, random.Random(seed))
