from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssl_slam.core import se3
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.registration.residuals import point_to_line, point_to_plane


def problem(seed):
    rng = np.random.default_rng(seed)
    points, anchors, directions = rng.normal(size=(3, 20, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    scan, target = (Patches(each, directions, np.ones(20)) for each in (points, anchors))
    return scan, target, se3.exp(rng.normal(size=6))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [point_to_line, point_to_plane])
def test_the_jacobian_matches_central_differences(kind, seed):
    scan, patches, T = problem(seed)
    residuals, h = kind(scan, patches), 1e-6
    numeric = [
        residuals.linearise(se3.exp(h * axis) @ T)[6]
        - residuals.linearise(se3.exp(-h * axis) @ T)[6]
        for axis in np.eye(6)
    ]
    assert_allclose(residuals.linearise(T)[:6], np.array(numeric) / (2 * h), atol=1e-7)


def test_an_edges_two_rows_make_its_distance_from_the_line():
    scan, lines, T = problem(0)
    *_, r = point_to_line(scan, lines).linearise(T)
    distance = np.linalg.norm(
        np.cross(se3.apply(T, scan.points) - lines.points, lines.directions), axis=1
    )
    assert_allclose(np.hypot(*r.reshape(2, -1)), distance)


def test_a_plane_residual_is_the_height_over_the_plane():
    floor = Patches(np.array([[5.0, 6, 1]]), np.array([[0.0, 0, 1]]), np.ones(1))
    *_, r = point_to_plane(replace(floor, points=np.array([[0.0, 0, 3]])), floor).linearise(
        se3.pose(np.eye(3), 0.5)
    )
    assert_allclose(r, [2.5])
