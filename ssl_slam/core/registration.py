"""Scan-to-map registration: Gauss-Newton on SE(3), from a guess with an uncertainty."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.local_map import LocalMap
from ssl_slam.core.residuals import Residuals, point_to_line, point_to_plane
from ssl_slam.core.se3 import Pose

MAX_SEARCHES = 12
STEPS_PER_SEARCH = 3  # A step is cheap, and a search for neighbours is not.
SETTLED = 0.01  # m: features that moved less than this would find the same neighbours again
LEAST_REACH, MOST_REACH = 0.15, 0.5  # m
TYPICAL_RANGE = 2.0  # m: the lever by which a turn moves a feature
KERNEL_WIDTH = 2.0  # in standard deviations
INDEPENDENT = 0.3  # Neighbouring features share their errors, so each counts for this much.


@dataclass(frozen=True)
class Alignment:
    """Where a scan fits best, and how well."""

    T_guess_sensor: Pose
    information: np.ndarray  # 6 × 6: what the scan alone says of ξ, in the axes of the guess
    inliers: float  # the share of the features that lie on the map


def align(
    features: Features, local_map: LocalMap, T_map_guess: Pose, covariance: np.ndarray
) -> Alignment:
    """Minimise the residuals, and the departure from the guess, by T ← exp(δξ^) T.

    T is the sensor's pose relative to the guess. It stays near the identity however far the map's
    origin is, which keeps rotation and translation apart in the normal equations.
    """
    T, prior = np.eye(4), np.linalg.inv(covariance)
    doubt = _displacement(np.sqrt(covariance.diagonal()))
    for _ in range(MAX_SEARCHES):
        reach = min(LEAST_REACH + doubt, MOST_REACH)
        residuals = _match(features, local_map, T_map_guess, T, reach)
        travel = np.zeros(6)
        for iteration in range(STEPS_PER_SEARCH):
            r, J = residuals.linearise(T)
            # Until the first step, a residual may be large only because the guess is poor.
            slack = 3 * float(np.median(np.abs(r))) if iteration == 0 and len(r) else 0.0
            weighted = J.T * _weights(r, residuals.sigmas, slack)
            information = weighted @ J
            step = -np.linalg.solve(information + prior, weighted @ r + prior @ se3.log(T))
            T = se3.exp(step) @ T
            travel += step
        if (doubt := _displacement(travel)) < SETTLED:
            break
    on_map = np.count_nonzero(np.abs(r) < 0.02 + 3 * residuals.sigmas)
    return Alignment(T, information, on_map / (len(features.planes) + 2 * len(features.edges)))


def _match(
    features: Features, local_map: LocalMap, T_map_guess: Pose, T: Pose, reach: float
) -> Residuals:
    T_map_sensor, T_guess_map = T_map_guess @ T, se3.inverse(T_map_guess)
    edges = local_map.edges.pair(features.edges, T_map_sensor, reach)
    planes = local_map.planes.pair(features.planes, T_map_sensor, reach)
    to_lines = point_to_line(edges.scan, edges.map.transformed(T_guess_map))
    return to_lines + point_to_plane(planes.scan, planes.map.transformed(T_guess_map))


def _weights(r: np.ndarray, sigmas: np.ndarray, slack: float) -> np.ndarray:
    """Inverse variances under a Geman-McClure kernel, which leaves an outlier no pull at all."""
    return INDEPENDENT / (sigmas * (1 + (r / (KERNEL_WIDTH * sigmas + slack)) ** 2)) ** 2


def _displacement(twist: np.ndarray) -> float:
    """About how far a twist moves a feature, in metres."""
    return float(np.sqrt(twist[:3] @ twist[:3] + TYPICAL_RANGE**2 * twist[3:] @ twist[3:]))
