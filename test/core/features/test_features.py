import numpy as np
import pytest
from geometry import CAMERA, board_before_wall, image, plane, points_of, rays
from numpy.testing import assert_allclose

from ssl_slam.core.errors import InputError
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.features.features import sample
from ssl_slam.core.scan import R_BODY_OPTICAL, Camera, Cloud, DepthImage

PARAMS = FeatureParams()


def as_image(scan):
    return scan, np.eye(3)


def as_organised(scan):
    return Cloud(0.0, points_of(scan)), np.eye(3)


def as_shuffled_body_cloud(scan):
    points = np.random.default_rng(0).permutation(points_of(scan).reshape(-1, 3))
    return Cloud(0.0, points @ R_BODY_OPTICAL.T), R_BODY_OPTICAL


every_form = pytest.mark.parametrize("form", [as_image, as_organised, as_shuffled_body_cloud])


@every_form
def test_a_slanted_floor_is_all_planes_with_its_normal(form):
    normal = np.array([0.0, np.cos(0.4), np.sin(0.4)])
    scan, R = form(image(plane(normal, 0.8)))
    features = extract(scan, PARAMS).features

    assert (len(features.planes), len(features.edges)) == (PARAMS.planes, 0)
    assert_allclose(features.planes.points @ R @ normal, 0.8, atol=1e-4)
    assert_allclose(features.planes.directions @ R @ normal, -1, atol=1e-6)


@every_form
def test_edges_run_along_the_near_side_of_a_jump(form):
    scan, R = form(image(board_before_wall()))
    edges = extract(scan, PARAMS).features.edges
    points, directions = edges.points @ R, edges.directions @ R

    assert len(edges) > 60
    assert_allclose(points[:, 2], 1.5, atol=1e-4)
    assert_allclose(np.abs(points[:, :2]).max(axis=1), 0.3, atol=0.01)
    outward = np.abs(points[:, :2]).argmax(axis=1)
    assert np.median(np.abs(directions[np.arange(len(edges)), outward])) < 0.05


def test_on_average_a_rim_is_found_within_a_third_of_a_sample():
    errors = []
    for half_width in np.linspace(0.3, 0.35, 23):
        points = extract(image(board_before_wall(half_width)), PARAMS).features.edges.points
        errors.append(np.median(np.abs(points[:, :2]).max(axis=1)) - half_width)
    assert abs(np.mean(errors)) < 0.002


def test_mixed_pixels_reach_neither_the_features_nor_the_cloud():
    depth = board_before_wall()
    depth[board_before_wall(half_width=0.306) != depth] = 2.2
    result = extract(image(depth), PARAMS)
    for points in (result.cloud, result.features.edges.points, result.features.planes.points):
        assert len(points) > 0
        assert not ((points[:, 2] > 1.51) & (points[:, 2] < 2.99)).any()


def test_a_small_face_is_not_outvoted():
    side = plane(np.array([1.0, 0, 0]), 1.1)
    depth = np.where(side > 0, np.minimum(side, 2.0), 2.0)
    assert (depth < 2).mean() < 0.11
    normals = extract(image(depth), FeatureParams(planes=600)).features.planes.directions
    assert (normals[:, 0] < -0.9).mean() > 0.3


@pytest.mark.parametrize("value", [0, np.nan, np.inf, -np.inf, 0.1, 250])
@every_form
def test_no_reading_gives_nothing(value, form):
    with np.errstate(invalid="ignore"):
        scan, _ = form(image(np.full((480, 640), float(value))))
    result = extract(scan, PARAMS)
    assert len(result.cloud) == len(result.features.planes) == len(result.features.edges) == 0


def test_negative_depth_is_no_reading():
    assert len(extract(image(np.full((480, 640), -1.0)), PARAMS).cloud) == 0


def test_65535_is_no_reading_even_when_it_would_be_in_range():
    scan = DepthImage(0.0, np.full((480, 640), 65535, np.uint16), 1e-4, CAMERA)
    assert len(extract(scan, PARAMS).cloud) == 0


@pytest.mark.parametrize("size", [(1, 1), (3, 700), (700, 3), (9, 9)])
def test_a_tiny_image_gives_no_features(size):
    scan = DepthImage(0.0, np.ones(size), 1.0, Camera(size[1], size[0], 460, 460, 0, 0))
    assert len(extract(scan, PARAMS).features.planes) == 0


def test_ranges_that_leave_nothing_are_refused():
    with pytest.raises(InputError, match="min_range"):
        FeatureParams(min_range=3.0, max_range=2.0)


@pytest.mark.parametrize("behind", ["nothing", "a wide shadow"])
def test_a_rim_that_ends_at_a_hole_is_an_edge(behind):
    depth = board_before_wall()
    depth[board_before_wall(half_width=0.5 if behind == "nothing" else 0.36) != depth] = 0
    points = extract(image(depth), PARAMS).features.edges.points
    assert len(points) > 60
    assert_allclose(points[:, 2], 1.5, atol=1e-4)
    assert_allclose(np.abs(points[:, :2]).max(axis=1), 0.3, atol=0.015)


@pytest.mark.parametrize("limit", ["depth", "range", "a round view"])
def test_the_end_of_the_range_or_of_the_view_is_no_edge(limit):
    depth = plane(np.array([0.5, 0.3, 0.81]), 2.0)
    ray_lengths = np.linalg.norm(rays(), axis=2)
    cut = {"depth": depth > 3, "range": depth * ray_lengths > 3, "a round view": ray_lengths > 1.12}
    assert 0.15 < cut[limit].mean() < 0.6
    assert len(extract(image(depth * ~cut[limit]), PARAMS).features.edges) == 0


def test_stray_readings_reach_neither_the_features_nor_the_cloud():
    rng = np.random.default_rng(0)
    depth = np.where(rng.random((480, 640)) < 0.02, rng.uniform(0.3, 8, (480, 640)), 2.0)
    result = extract(image(depth), PARAMS)
    assert (len(result.features.planes), len(result.features.edges)) == (PARAMS.planes, 0)
    assert_allclose(result.features.planes.points[:, 2], 2, atol=0.03)
    assert np.mean(np.abs(result.cloud[:, 2] - 2) > 0.1) < 0.001


def test_a_sparse_cloud_gives_planes_and_an_image_with_wider_cells():
    points = points_of(image(np.full((480, 640), 2.0))).reshape(-1, 3)
    result = extract(Cloud(0.0, np.random.default_rng(0).permutation(points)[:4000]), PARAMS)
    assert result.features.is_sparse and len(result.features.planes) > 500
    assert 2 < np.degrees(result.samples.cell_angle) < 3


@pytest.mark.parametrize("order", ["organised", "in rows", "in columns", "shuffled"])
@pytest.mark.parametrize("is_even_in_angle", [False, True])
def test_skipping_through_a_dense_cloud_leaves_no_gap(order, is_even_in_angle):
    v, u = np.mgrid[-0.4:0.4:0.0015, -0.6:0.6:0.0015]
    rays = np.dstack([*(np.tan([u, v]) if is_even_in_angle else (u, v)), np.ones(u.shape)])
    points = 2 * (rays.swapaxes(0, 1) if order == "in columns" else rays)
    points = points if order == "organised" else points.reshape(-1, 3)
    if order == "shuffled":
        points = np.random.default_rng(0).permutation(points)

    samples = sample(Cloud(0.0, points), FeatureParams())

    assert samples.is_dense
    assert_allclose(samples.w[:-1, :-1], 0.5)
    named = points.reshape(-1, 3)[samples.source[:-1, :-1]]
    assert_allclose(named[..., :2] / 2, np.dstack([samples.u, samples.v])[:-1, :-1], atol=1e-6)
