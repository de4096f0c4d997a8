import numpy as np
from numpy.testing import assert_allclose

from ssl_slam.core import se3
from ssl_slam.core.motion import POSE, Belief

TWIST = np.array([0.1, -0.2, 0.8, 0.3, -0.5, 0.2])


def test_a_steady_screw_motion_is_learnt_and_carried_over_a_gap():
    belief = Belief.at(0.0, np.eye(4))
    for t in np.arange(1, 20) / 30:
        guess = belief.predicted(t)
        seen = se3.inverse(guess.T_map_sensor) @ se3.exp(TWIST * t)
        belief = guess.corrected(seen, 1e8 * np.eye(6))
    assert_allclose(belief.twist, TWIST, atol=1e-4)
    assert_allclose(belief.predicted(0.9).T_map_sensor, se3.exp(0.9 * TWIST), atol=1e-4)


def test_a_correction_is_the_information_form_of_the_kalman_update():
    guess = Belief(0.0, np.eye(4), TWIST, np.eye(12) / 100).predicted(0.1)
    J = np.random.default_rng(0).normal(size=(4, 6))  # four rows leave two directions unseen
    information = np.linalg.inv(guess.covariance)
    information[POSE, POSE] += 1e4 * J.T @ J
    corrected = guess.corrected(np.eye(4), 1e4 * J.T @ J)
    assert_allclose(corrected.covariance, np.linalg.inv(information), atol=1e-10)
