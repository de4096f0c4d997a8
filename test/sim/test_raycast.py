"""The ray caster, against the shapes' own distance functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.sim import furniture as f
from ssl_slam.sim.raycast import Solids
from ssl_slam.sim.shapes import Box, Cylinder, Foliage, Sphere


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=0)


def along_x(shapes, times):
    rays = np.zeros((3, 1, len(times)))
    rays[0] = 1
    return Solids(shapes).cast(0 * rays[:, 0], rays, times, 100, np.random.default_rng(0))


def clutter(rng):
    """Rods, slabs and lumps at every attitude: all round, overhead and underfoot."""
    for i in range(36):
        kind, (a, b, c) = (Box, Cylinder, Sphere)[i % 3], np.exp(rng.uniform(-1.5, 2, 3))
        size = {Box: (a, b, c), Cylinder: (a, a, c), Sphere: (a, a, a)}[kind]
        turn = Rotation.from_quat(rng.normal(size=4)).as_matrix()
        shape = kind(se3.pose(turn, rng.uniform(-6, 6, 3)), size, f.GREY)
        if shape.signed_distance(np.zeros((1, 3)))[0] > 0.9:
            yield shape


@pytest.mark.parametrize("seed", range(3))
def test_each_ray_stops_at_the_first_surface(seed):
    rng = np.random.default_rng(seed)
    shapes, origins = list(clutter(rng)), rng.uniform(-0.5, 0.5, (3, 600))
    rays = unit(unit(rng.normal(size=(3, 1, 600))) + rng.normal(0, 0.02, (3, 2, 600)))

    ranges = Solids(shapes).cast(origins, rays, np.zeros(600), 100, rng).ranges

    def clearance(ranges):
        points = (origins[:, None] + rays * ranges).reshape(3, -1).T
        return np.min([each.signed_distance(points) for each in shapes], axis=0).reshape(2, -1)

    marched = np.zeros_like(ranges)  # by sphere tracing, which never passes a surface
    for _ in range(60):
        marched = np.minimum(marched + clearance(marched), 30)
    is_hit, has_arrived = np.isfinite(ranges), clearance(marched) < 1e-6
    assert has_arrived.sum() > 100
    assert (marched == 30).sum() > 100
    assert_allclose(ranges[has_arrived], marched[has_arrived], atol=1e-3)
    assert not is_hit[marched == 30].any()
    assert np.abs(clearance(np.where(is_hit, ranges, 0))[is_hit]).max() < 1e-4


@pytest.mark.parametrize(
    "shape",
    [
        f.box(5, 0, -1, (1, 9, 2), f.RED, yaw=30),
        f.post(5, 0.5, -1, 2, 2, f.RED),
        f.ball(5, 0, -0.5, 2, f.RED),
    ],
)
def test_an_echo_follows_lamberts_law(shape):
    expected = shape.reflectivity * np.cos(np.radians(30))
    assert along_x([shape], np.zeros(1)).albedo == pytest.approx(expected, rel=1e-4)


def test_foliage_lets_rays_in_as_beer_and_lambert_say():
    crown = Foliage(f.at(6, 0), (2, 2, 2), f.GREEN, free_path=1.5)

    ranges = along_x([crown], np.zeros(10_000)).ranges

    assert ranges.min() >= 5
    for depth in 0.5, 1, 2:
        assert np.mean(ranges > 5 + depth) == pytest.approx(np.exp(-depth / 1.5), abs=0.02)
    assert np.isinf(ranges[ranges > 7]).all()


def test_a_mover_is_met_where_it_is_at_each_rays_time():
    wall = Box(f.at(3.5, 0), (1, 9, 9), f.GREY, motion=lambda t: f.at(2 * t, 0))
    times = np.linspace(1, 1.1, 200)
    assert_allclose(along_x([wall], times).ranges[0], 3 + 2 * times, atol=0.0101)
