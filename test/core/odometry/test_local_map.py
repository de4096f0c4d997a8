import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssl_slam.core import se3
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.odometry.local_map import PatchMap
from ssl_slam.core.registration.target import PatchTree


def patch(x, direction=1.0):
    return Patches(np.array([[x, 0.01, 0.01]]), np.array([[direction, 0.0, 0.0]]), np.array([0.01]))


def test_the_window_slides_but_keeps_what_is_seen_again():
    patches = PatchMap(0.1, window=3, sided=True)
    for x in [1.05, 2.05, 1.05, 3.05, 4.05]:
        patches.add(patch(x))
    assert_allclose(sorted(patches.patches.points[:, 0]), [1.05, 3.05, 4.05])


def test_the_two_sides_of_a_board_stay_apart_but_a_line_has_none():
    planes, lines = PatchMap(0.1, 9, sided=True), PatchMap(0.1, 9, sided=False)
    for each in (planes, lines):
        each.add(patch(1.02, -1.0))
        each.add(patch(1.04, 1.0))
    assert sorted(planes.patches.directions[:, 0]) == [-1, 1]
    assert_allclose(np.abs(lines.patches.directions), [[1, 0, 0]])
    assert_allclose(lines.patches.points[:, 0], 1.03, atol=1e-3)


def test_a_partner_must_be_near_and_face_the_same_way():
    planes, T = PatchMap(0.1, 9, sided=True), se3.pose(np.eye(3), np.array([5.0, 0, 0]))
    assert len(PatchTree(planes.patches, sided=True).pair(patch(1.0), T, 0.2)[0]) == 0
    planes.add(patch(1.0).transformed(T))
    assert_allclose(
        PatchTree(planes.patches, sided=True).pair(patch(1.1), T, 0.2)[1].points, [[6, 0.01, 0.01]]
    )
    assert len(PatchTree(planes.patches, sided=True).pair(patch(1.3), T, 0.2)[0]) == 0
    assert len(PatchTree(planes.patches, sided=True).pair(patch(1.0, -1.0), T, 0.2)[0]) == 0


def test_wider_voxels_merge_by_weight_and_keep_the_younger_age():
    def patch(x, sigma):
        return Patches(np.array([[x, 0.01, 0.01]]), np.array([[0.0, 0, 1]]), np.array([sigma]))

    planes = PatchMap(0.1, window=3, sided=True)
    planes.add(patch(0.05, 0.01))
    planes.add(patch(0.35, 0.02))
    planes.resize(0.4)
    assert planes.patches.points[:, 0] == pytest.approx([(4 * 0.05 + 0.35) / 5])

    counts = [planes.add(Patches.empty()) or len(planes.patches) for _ in range(3)]
    assert counts == [1, 1, 0]
