import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssl_slam.core.small_matrices import eigh, solve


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
