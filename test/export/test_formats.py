import io
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.graph.trajectory import Frames
from ssl_slam.core.sensor.colors import ColoredPoints
from ssl_slam.export.ply import encode_ply
from ssl_slam.export.projection import project, under_ceiling
from ssl_slam.export.report import encode_report
from ssl_slam.export.tum import encode_tum, tum_row


def test_evo_reads_the_trajectory_back():
    file_interface = pytest.importorskip("evo.tools.file_interface")
    T = se3.pose(Rotation.from_rotvec([0.3, -2, 1]).as_matrix(), np.array([1.5, -2, 30]))
    text = encode_tum(np.array([tum_row(1305031102.160407, T)]), np.zeros(1)).decode()

    trajectory = file_interface.read_tum_trajectory_file(io.StringIO(text))

    assert trajectory.timestamps[0] == 1305031102.160407
    assert_allclose(trajectory.poses_se3[0], T, atol=1e-6)


def test_ply_is_a_header_and_then_little_endian_floats():
    header, body = encode_ply(np.arange(6.0).reshape(3, 2).T).split(b"end_header\n")

    assert header.startswith(b"ply\nformat binary_little_endian 1.0\nelement vertex 2\n")
    assert struct.unpack("<6f", body) == (0, 2, 4, 1, 3, 5)


def test_the_top_view_shows_the_table_and_not_the_ceiling():
    def slab(xs, ys, z):
        x, y = np.meshgrid(np.arange(*xs, 0.05), np.arange(*ys, 0.05))
        return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, z)])

    room = [slab((0, 4), (0, 2), -1.0), slab((0, 4), (0, 2), 1.4), slab((3, 4), (0, 1), -0.25)]
    points = under_ceiling(ColoredPoints(np.vstack(room), None), path=np.zeros((1, 3))).points
    index = project(points, np.full(2, -0.01), 0.025, (80, 160)).index

    assert points[index[20, 140], 2] == -0.25
    assert points[index[60, 140], 2] == -1.0
    assert points[:, 2].max() == -0.25
    assert (index[10:-10, 20:-20] >= 0).all()


@pytest.mark.parametrize("pixel", [0.0005, 0.002, 0.01, 0.1])
def test_a_point_stays_a_dot_however_small_the_map(pixel):
    index = project(np.zeros((1, 3)), np.full(2, -50 * pixel), pixel, (100, 100)).index

    assert 1 <= (index == 0).sum() <= 9


@pytest.mark.parametrize("count", [0, 1])
def test_the_report_survives_next_to_nothing(count):
    png = encode_report(
        "$a_$",
        ColoredPoints(np.ones((count, 3), np.float32), None),
        Frames(np.zeros(1), np.array(["good"]), np.zeros(1), np.zeros((1, 8))),
        None,
        None,
    )

    assert Image.open(io.BytesIO(png)).format == "PNG"
