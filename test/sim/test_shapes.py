import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.scan import Camera
from ssl_slam.sim.furniture import GREY, at
from ssl_slam.sim.render import pixel_rays, render
from ssl_slam.sim.shapes import Box, Cylinder, Sphere

CAMERA = Camera(41, 31, 30.0, 30.0, 20.0, 15.0)
SOLIDS = [(Box, (1.0, 2.0, 3.0)), (Cylinder, (1.0, 1.0, 3.0)), (Sphere, (2.0, 2.0, 2.0))]


@pytest.mark.parametrize(
    ("kind", "size", "points", "expected"),
    [
        (*SOLIDS[0], [(0, 0, 0), (0, 1, 0), (2, 0, 0), (1.5, 3, 3.5)], [-0.5, 0, 1.5, 3]),
        (*SOLIDS[1], [(0, 0, 1.4), (3, 4, 0), (0, 3.5, 5.5)], [-0.1, 4.5, 5]),
        (*SOLIDS[2], [(0, 0, 0), (3, 0, 4)], [-1, 4]),
    ],
)
def test_distances_to_faces_rims_and_corners(kind, size, points, expected):
    T = at(1, 2, 3, yaw=40)
    shape, points = kind(T, size, GREY), se3.apply(T, np.array(points))

    assert_allclose(shape.signed_distance(points), expected, atol=1e-12)
    assert_allclose(shape.distance(points), np.abs(expected), atol=1e-12)


@pytest.mark.parametrize(("kind", "size"), SOLIDS)
@pytest.mark.parametrize("seed", range(6))
def test_rendering_agrees_with_marching_along_the_rays(kind, size, seed):
    rng = np.random.default_rng(seed)
    # Near enough to reach behind the camera, where culling is hardest.
    centre = [0.9, 0.3, 0.8] if seed % 2 else [0.2, -0.4, 3.0]
    turn = Rotation.from_rotvec(rng.normal(size=3) * (0.2 if seed % 2 else 2)).as_matrix()
    shape = kind(se3.pose(turn, centre), size, GREY)
    x, y = np.broadcast_arrays(*pixel_rays(CAMERA))
    rays = np.column_stack([x.ravel(), y.ravel(), np.ones(x.size)])
    depth = np.zeros(len(rays))
    for _ in range(200):
        gap = shape.signed_distance(rays * depth[:, None])
        depth = np.minimum(depth + gap / np.linalg.norm(rays, axis=1), 20)
    hit, missed = gap < 1e-6, depth == 20

    image = render([shape], CAMERA, np.eye(4)).inverse_depth.ravel()

    assert image.dtype == np.float32
    assert hit.sum() > 50
    assert (hit | missed).mean() > 0.97
    assert_allclose(1 / image[hit], depth[hit], atol=1e-3)
    assert not image[missed].any()


def test_a_moving_shape_hides_what_it_passes():
    wall = Box(at(0, 0, 4.5), (20, 20, 1), GREY)
    ball = Sphere(at(-5, 0, 2.5), (1, 1, 1), GREY, motion=lambda t: at(t, 0))

    before, during = (render([wall, ball], CAMERA, np.eye(4), t) for t in (0, 5))

    assert_allclose(before.inverse_depth, 1 / 4, rtol=1e-6)
    assert during.inverse_depth[15, 20] == pytest.approx(1 / 2)
    assert_array_equal(during.shape_index, during.inverse_depth > 0.26)
