"""The three kinds of edge: a step of odometry, a fit between two views, and a mere guess.

Each is an array of one EDGE, from an older keyframe to the view that is being added.
"""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.mapping.skeleton import EDGE
from ssl_slam.core.registration.observability import LEVER, displacement
from ssl_slam.core.registration.registration import Alignment
from ssl_slam.core.se3 import Pose
from ssl_slam.core.small_matrices import eigh, solve

# No residual shows an error of calibration. It is at least so many metres, and grows with the way.
STEP_SIGMA, STEP_DRIFT = 0.003, 0.002
FIT_SIGMA, FIT_DRIFT = 0.001, 0.04
NO_EDGES = np.zeros(0, EDGE)


def from_step(older: int, T: Pose, covariance: np.ndarray, variance: float) -> np.ndarray:
    """A weak stretch gives little information, and so takes up the error when a loop closes."""
    edge = from_guess(older, T, variance)
    edge["information"] = np.linalg.inv(covariance + _unseen(edge, STEP_SIGMA, STEP_DRIFT))
    return edge


def from_guess(older: int, T: Pose, variance: float) -> np.ndarray:
    """Across a break. It moves nothing, and only says where to look."""
    return np.array([(older, -1, T, 0, displacement(se3.log(T)), variance)], EDGE)


def from_fit(older: int, fit: Alignment) -> np.ndarray:
    """It speaks only of the directions that the fit saw."""
    basis = fit.seen.basis
    covariance = basis @ solve(basis.T @ fit.information @ basis, basis.T)
    edge = from_guess(older, fit.T_map_sensor, np.inf if fit.is_weak else widest(covariance))
    edge["information"] = fit.seen.inverse_of(covariance + _unseen(edge, FIT_SIGMA, FIT_DRIFT))
    return edge


def is_firm(edges: np.ndarray) -> bool:
    """Whether any of them fixes all six directions."""
    return bool(np.isfinite(edges["variance"]).any())


def is_measured(edges: np.ndarray) -> np.ndarray:
    """A mask of those that are no guesses."""
    return np.einsum("nii->n", edges["information"]) > 0


def widest(covariance: np.ndarray) -> float:
    """The variance along the least sure direction, by how far that would move a feature."""
    return float(abs(eigh(covariance * LEVER * LEVER[:, None])[0][-1]))


def _unseen(edge: np.ndarray, least: float, drift: float) -> np.ndarray:
    return np.diag(((least + drift * edge["length"]) / LEVER) ** 2)
