import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.geometry.vectors import unit
from ssl_slam.core.scan import Cloud


def planes_of(points, **params):
    return extract(Cloud(0.0, points), FeatureParams(**params)).features.planes


def in_a_box(seed, half=(12.0, 9.0, 1.5), noise=0.02):
    """Readings all round from the middle of a hall."""
    rng = np.random.default_rng(seed)
    rays = unit(rng.normal(size=(20_000, 3)))
    return rays * ((half / np.abs(rays)).min(axis=1) + rng.normal(0, noise, len(rays)))[:, None]


@pytest.mark.parametrize("seed", range(3))
def test_a_far_floor_is_level_on_every_side(seed):
    planes = planes_of(in_a_box(seed))
    x, y, z = planes.points.T
    far = planes.where((z < -1.4) & (np.hypot(x, y) > 4) & (np.abs(x) < 9.5) & (np.abs(y) < 6.5))
    outward = (far.directions * unit(far.points * [1, 1, 0])).sum(axis=1)

    assert len(far) > 50 and far.directions[:, 2].min() > 0.99
    assert abs(np.degrees(outward.mean())) < 0.15
    assert {(a > 0, b > 0) for a, b in far.points[:, :2]} == {(0, 0), (0, 1), (1, 0), (1, 1)}
    assert_allclose(far.points[:, 2], -1.5, atol=0.02)


def test_one_scan_line_round_a_corner_is_no_plane():
    angles = np.linspace(0, 2 * np.pi, 3000)
    rays = np.column_stack([np.cos(angles), np.sin(angles), np.full(len(angles), 0.3)])
    ring = rays * (3 / np.abs(rays[:, :2]).max(axis=1))[:, None]

    assert len(planes_of(ring)) == 0


def test_voxels_follow_the_scene_unless_the_user_has_set_the_cells():
    hall = in_a_box(0, noise=0)
    small, large = (len(planes_of(size * hall)) for size in (1, 5))
    assert small == pytest.approx(large, rel=0.05)
    fine, coarse = (len(planes_of(hall, planes=20_000, cell_angle=a)) for a in (5.0, 10.0))
    assert fine > 2.5 * coarse


@pytest.mark.parametrize("count", [0, 1, 7, 13])
def test_a_handful_of_points_gives_no_planes(count):
    assert len(planes_of(in_a_box(0)[:count])) == 0
