import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssl_slam.core.small_matrices import eigh, least_scatter, solve


@pytest.mark.parametrize("size", range(7))
def test_a_solution_satisfies_its_equations(size):
    random = np.random.default_rng(size)
    A, b = random.normal(size=(size, size)), random.normal(size=(size, 3))
    assert_allclose(A @ solve(A, b), b, atol=1e-9)


def test_a_singular_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        solve(np.ones((2, 2)), np.ones(2))


def test_eigenvectors_are_columns_in_rising_order():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    values, vectors = eigh(axes * np.arange(6) @ axes.T)
    assert_allclose(values, np.arange(6), atol=1e-12)
    assert_allclose(np.abs(axes.T @ vectors), np.eye(6), atol=1e-9)


def test_the_closed_form_agrees_with_lapack_for_flat_long_and_round_scatters():
    random = np.random.default_rng(0)
    points = random.normal(size=(500, 3, 8)) * 10 ** random.uniform(-3, 1, (500, 3, 1))
    points = np.linalg.qr(random.normal(size=(500, 3, 3)))[0] @ points
    scatter = points @ points.swapaxes(1, 2)
    (values, normals), (true, vectors) = least_scatter(scatter.T), np.linalg.eigh(scatter)

    assert_allclose(values.T / true[:, 2:], true / true[:, 2:], atol=1e-7)
    is_distinct = true[:, 1] - true[:, 0] > 1e-5 * true[:, 2]
    assert is_distinct.mean() > 0.8
    assert_allclose(np.abs((normals * vectors[..., 0]).sum(axis=1))[is_distinct], 1, atol=1e-6)
