import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.geometry.projection import equal_area, projection_for, solid_angle
from ssl_slam.core.geometry.vectors import unit
from ssl_slam.core.geometry.visibility import View
from ssl_slam.core.scan import fits_cone, optical_axes

SPHERE = unit(np.random.default_rng(0).normal(size=(30_000, 3)))
x, y, z = SPHERE.T
FIELDS = {
    "z ahead": z > 0.7,
    "x ahead": x > 0.7,
    "y ahead": y > 0.7,
    "backward": x < -0.7,
    "a ring": np.abs(z) < 0.26,
    "a Mid-360": (z > -0.12) & (z < 0.79),
    "a dome": z > 0,
    "a dome that hangs": z < 0,
    "a fisheye": z > 0.25,
    "front and rear": np.abs(z) > 0.8,
}


@pytest.mark.parametrize("name", FIELDS)
def test_the_axes_are_a_cones_own_or_else_a_bodys(name):
    R = optical_axes(3 * SPHERE[FIELDS[name]])
    ahead = {"z ahead": 2, "a fisheye": 2, "y ahead": 1}.get(name, 0)

    assert np.linalg.det(R) == pytest.approx(1)
    assert_array_equal(R[:, 2], np.eye(3)[ahead])
    assert_array_equal(R[:, 1], [0, 1, 0] if ahead == 2 else [0, 0, -1])
    assert fits_cone(SPHERE[FIELDS[name]]) == name.endswith("ahead")


@pytest.mark.parametrize("name", FIELDS)
def test_a_view_is_free_up_to_its_readings_in_every_direction_that_it_has(name):
    rays, T = SPHERE[FIELDS[name]], se3.exp(np.array([1, -2, 0.5, 0.3, -0.2, 1.0]))
    view = View(5 * rays[::2], T)
    unseen = SPHERE[:2000][(SPHERE[:2000] @ rays[::5].T).max(axis=1) < np.cos(0.35)]

    assert np.linalg.det(projection_for(rays)[1]) == pytest.approx(1)
    # A wide view claims nothing at its very rim.
    is_inside = cKDTree(SPHERE[~FIELDS[name]]).query(rays)[0] > 0.15
    assert view.sees_through(se3.apply(T, 4 * rays[is_inside])).mean() > 0.99
    assert not view.sees_through(se3.apply(T, 4.9 * rays[1::2])).any()
    assert np.isnan(view.clearance(se3.apply(T, 2 * unseen))).all()
    assert view.may_see(se3.apply(T, 4 * rays), 0.1).all()
    origins, offsets = se3.apply(T, 4.8 * rays[:50]), 0.5 * SPHERE[:20]
    lattice = view.clearance((origins[:, None] + offsets).reshape(-1, 3)) > 0
    assert np.mean(view.sees_through_lattice(origins, offsets).ravel() == lattice) > 0.995


def test_area_in_the_image_is_solid_angle():
    u, v, ranges = equal_area(2 * SPHERE.T)
    assert_allclose(ranges, 2)
    assert np.mean(np.hypot(u, v) < 1) == pytest.approx(1 / 4, abs=0.01)  # π of the sphere's 4π
    assert solid_angle(u[z > 0], v[z > 0]) == pytest.approx(2 * np.pi, rel=0.2)


def test_the_ground_just_under_a_wide_view_is_not_seen_through():
    rays = SPHERE[FIELDS["a Mid-360"]][:3000]
    cloud = rays * np.minimum(1 / np.maximum(-rays[:, 2:], 1e-3), 30)  # from 1 m over the ground
    ground = np.random.default_rng(0).uniform([-12, -12, -1], [12, 12, -1], (5000, 3))

    assert View(cloud, np.eye(4)).sees_through(ground).mean() < 0.02
