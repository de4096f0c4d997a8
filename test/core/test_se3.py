import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3

ANGLES = [0.0, 1e-9, 1e-4, 9e-4, 1.1e-3, 1.0, 2.8, np.pi - 1e-6]


def twist_of(angle, seed=0):
    rho, axis = np.random.default_rng(seed).normal(size=(2, 3))
    return np.r_[rho, angle * axis / np.linalg.norm(axis)]


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_is_the_matrix_exponential(angle):
    twist, matrix = twist_of(angle), np.zeros((4, 4))
    matrix[:3, :3], matrix[:3, 3] = np.cross(np.eye(3), twist[3:]), twist[:3]
    assert_allclose(se3.exp(twist), expm(matrix), atol=1e-12)


@pytest.mark.parametrize("angle", ANGLES)
def test_log_undoes_exp(angle):
    assert_allclose(se3.log(se3.exp(twist_of(angle))), twist_of(angle), atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_adjoint_moves_a_twist_across_a_pose(seed):
    T, twist = se3.exp(twist_of(2.0, seed)), twist_of(0.7, seed + 10)
    assert_allclose(se3.inverse(T), np.linalg.inv(T), atol=1e-12)
    assert_allclose(se3.exp(se3.adjoint(T) @ twist) @ T, T @ se3.exp(twist), atol=1e-12)


def test_separation_is_metres_and_degrees():
    start, step = se3.exp(twist_of(1.0)), se3.exp(np.r_[0, 0, 0, 0, np.radians(30), 0])
    step[:3, 3] = [3, 4, 0]
    assert se3.separation(start, start @ step) == pytest.approx((5, 30))


def test_orthonormalising_removes_rounding_errors():
    T = se3.exp(twist_of(1.0))
    T[:3, :3] += 1e-8 * np.random.default_rng(0).normal(size=(3, 3))
    R = se3.orthonormalised(T)[:3, :3]
    assert_allclose(R @ R.T, np.eye(3), atol=1e-14)


@pytest.mark.parametrize("angle", [0, 1e-9, 1, 2.8, np.pi - 1e-7, np.pi])
def test_quaternions_agree_with_scipys(angle):
    for axis in Rotation.random(5, random_state=0).apply([1, 0, 0]):
        turn = Rotation.from_rotvec(angle * axis)
        assert abs(np.dot(se3.quaternion(turn.as_matrix()), turn.as_quat())) == pytest.approx(1)
        np.testing.assert_allclose(
            se3.from_quaternion(*3 * turn.as_quat()), turn.as_matrix(), atol=1e-12
        )
