"""The graph's main kind of factor: a measured pose of one keyframe relative to an older one.

Odometry, registration and a mere prior differ only in their information. Each is made as an
array of one FACTOR, whose `newer` end is filled in when it joins a graph.
"""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.registration.observability import displacement, isotropic, widest_variance
from ssl_slam.core.registration.registration import BASIN, Alignment
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.noise import MIN_SIGMA, TYPICAL_RANGE
from ssl_slam.core.small_matrices import solve

FACTOR = np.dtype(
    [
        ("older", "i4"),
        ("newer", "i4"),
        ("T_older_newer", "f8", (4, 4)),
        ("information", "f8", (6, 6)),  # in the newer keyframe's axes
        ("length", "f8"),  # m: the `displacement` of that pose
        ("variance", "f8"),  # m², along the least certain direction; infinite if one is degenerate
    ]
)
NO_FACTORS = np.zeros(0, FACTOR)
# A calibration error shows in no residual, so a factor's σ is widened by metres, plus a share of
# its length. Two keyframes share less of their view the farther apart they are; odometry does not.
ODOMETRY_SIGMA, ODOMETRY_DRIFT, REGISTRATION_DRIFT = 0.003, 0.002, 0.04


def prior_factor(older: int, T_older_newer: Pose, variance: float) -> np.ndarray:
    """A guess. It has no information, so moves no pose, and only bounds where a search looks."""
    length = displacement(se3.log(T_older_newer))
    return np.array([(older, -1, T_older_newer, 0, length, variance)], FACTOR)


def hint_factor(is_trusted: bool = False) -> np.ndarray:
    """The prior of a keyframe that the user has placed in a saved map, closely or roughly.

    A click in RViz is rough: it lands on z = 0, which may be far from the floor aimed at.
    """
    return prior_factor(0, np.eye(4), (BASIN if is_trusted else 3 * BASIN) ** 2)


def odometry_factor(
    older: int, T_older_newer: Pose, covariance: np.ndarray, variance: float
) -> np.ndarray:
    """A step of odometry. An uncertain one takes up most of the error when a loop closes."""
    factor = prior_factor(older, T_older_newer, variance)
    factor["information"] = np.linalg.inv(
        covariance + _bias(factor, ODOMETRY_SIGMA, ODOMETRY_DRIFT)
    )
    return factor


def registration_factor(older: int, fit: Alignment, scale: float = 1.0) -> np.ndarray:
    """An alignment of two keyframes. It has information only along its observable directions.

    However far apart they are, or turned, it errs by no more than their two lines of sight do.
    """
    basis = fit.observable.basis
    covariance = basis @ solve(basis.T @ fit.information @ basis, basis.T)
    variance = np.inf if fit.is_degenerate else widest_variance(covariance)
    factor = prior_factor(older, fit.T_target_sensor, variance)
    factor["length"] = factor["length"].clip(max=2 * TYPICAL_RANGE * scale)
    covariance += _bias(factor, MIN_SIGMA, REGISTRATION_DRIFT)
    factor["information"] = fit.observable.information_of(covariance)
    return factor


def fixes_pose(factors: np.ndarray) -> bool:
    """Whether any of them constrains all six degrees of freedom."""
    return bool(np.isfinite(factors["variance"]).any())


def is_measured(factors: np.ndarray) -> np.ndarray:
    """A mask of those that have information, as a prior has not."""
    return np.einsum("nii->n", factors["information"]) > 0


def _bias(factor: np.ndarray, metres: float, share: float) -> np.ndarray:
    return isotropic(metres + share * factor["length"].item())
