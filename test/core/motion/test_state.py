import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ssl_slam.core import se3
from ssl_slam.core.motion import state as model
from ssl_slam.core.motion.state import CRUISE, POSE, TWIST, State
from ssl_slam.core.registration.observability import Subspace

ALL = Subspace.spanned_by(np.eye(6))
START = State.at(0.0, np.eye(4))


def predicted(state, t):
    return state.stepped(t).taken(steered=0.0)


def seen_at(guess, T):
    return guess.corrected(se3.log(se3.inverse(guess.T_odom_sensor) @ T), 1e10 * np.eye(6), ALL)


def test_a_steady_velocity_is_learnt_and_carried_over_a_gap():
    state, twist = START, np.array([0.1, -0.2, 0.8, 0, 0, 0])
    for t in np.arange(1, 60) / 30:
        state = seen_at(predicted(state, t), se3.exp(twist * t))
    assert_allclose(state.mean[TWIST], twist, atol=1e-3)
    assert_allclose(predicted(state, 4.0).T_odom_sensor, se3.exp(4 * twist), atol=5e-3)


def test_the_noise_of_a_step_is_that_of_the_continuous_model():
    dt, rate, power = 0.2, 1 / model.TIME_CONSTANT[0], model.PROCESS_NOISE[TWIST][0] ** 2
    A, noise = np.array([[0, 1], [0, -rate]]), np.diag([0, power])
    van_loan = expm(dt * np.block([[-A, noise], [np.zeros((2, 2)), A.T]]))
    certain = State(0.0, np.eye(4), START.mean, 0 * START.covariance, START.drift)
    P = predicted(certain, dt).covariance
    assert_allclose(P[np.ix_([0, 6], [0, 6])], van_loan[2:, 2:].T @ van_loan[:2, 2:])


def test_a_full_correction_is_the_information_form_of_the_kalman_update():
    guess = predicted(START, 0.1)
    J = 100 * np.random.default_rng(0).normal(size=(9, 6))
    information = np.linalg.inv(guess.covariance)
    information[POSE, POSE] += J.T @ J
    corrected = guess.corrected(np.zeros(6), J.T @ J, ALL)
    assert_allclose(corrected.covariance, np.linalg.inv(information), atol=1e-9)


def test_an_unseen_direction_is_left_alone():
    guess, all_but_x = predicted(START, 0.1), Subspace.spanned_by(np.eye(6)[:, 1:])
    after = guess.corrected(np.array([0.1, 0.1, 0, 0, 0, 0]), 1e12 * np.eye(6), all_but_x)
    assert_allclose(after.T_odom_sensor[:3, 3], [0, 0.1, 0])
    assert after.mean[CRUISE][0] == 0
    assert_allclose(after.covariance[0, 0], guess.covariance[0, 0])


def test_a_new_local_map_inherits_the_poses_uncertainty_as_drift():
    guess = predicted(START.with_mean(TWIST, np.arange(6) / 5), 0.5)
    anew = guess.reanchored()
    assert anew.covariance[POSE, POSE].max() < 1e-6
    assert_allclose(anew.pose_covariance, guess.pose_covariance, atol=1e-6)
