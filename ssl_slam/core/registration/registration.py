"""Scan-to-map registration: Gauss-Newton on SE(3), from a guess with an uncertainty."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.registration.local_map import LocalMap
from ssl_slam.core.registration.observability import Subspace, displacement, seen_directions
from ssl_slam.core.registration.residuals import Residuals, point_to_line, point_to_plane
from ssl_slam.core.registration.weights import RobustKernel
from ssl_slam.core.se3 import Pose

MAX_SEARCHES = 12
STEPS_PER_SEARCH = 4  # A step is cheap, and a search for neighbours is not.
SETTLED = 0.03  # m: features that moved less than this would find the same neighbours again
LEAST_REACH, MOST_REACH = 0.15, 0.5  # m


@dataclass(frozen=True)
class Guess:
    """Where the sensor is expected."""

    T_map_sensor: Pose
    covariance: np.ndarray  # 6 × 6, in the sensor's axes


@dataclass(frozen=True)
class Alignment:
    """Where a scan fits best, and how well. Twists and directions are in the axes of the guess."""

    T_map_sensor: Pose
    twist: np.ndarray  # from the guess to that pose
    information: np.ndarray  # 6 × 6: what the scan alone says of it
    seen: Subspace  # the directions that the scan fixes
    inliers: float  # the share of the features that lie on the map

    @property
    def is_weak(self) -> bool:
        """Whether any direction was left to the guess."""
        return len(self.seen) < 6


def align(
    features: Features,
    local_map: LocalMap,
    guess: Guess,
    start: Alignment | None = None,
    settled: float = SETTLED,
) -> Alignment:
    """Minimise the residuals, and the departure from the guess, by T ← exp(δξ^) T.

    T is the sensor's pose relative to the guess. It stays near the identity however far the map's
    origin is, which keeps rotation and translation apart in the normal equations. To refine an
    earlier alignment from the same guess, give it as `start`; that takes twice the steps.
    """
    T_map_guess, covariance = guess.T_map_sensor, guess.covariance
    T, twist, doubt = np.eye(4), np.zeros(6), displacement(np.sqrt(covariance.diagonal()))
    if start:
        T, twist, doubt = se3.exp(start.twist), start.twist, 0.0
    for _ in range(MAX_SEARCHES):
        residuals = _match(
            features, local_map, T_map_guess, T, min(LEAST_REACH + doubt, MOST_REACH)
        )
        r, J = residuals.linearise(T)
        kernel, step = RobustKernel(residuals), np.zeros(6)
        for iteration in range(2 * STEPS_PER_SEARCH if start else STEPS_PER_SEARCH):
            weights = kernel.fine(r + J @ step) if iteration else kernel.rough(r)
            weighted = J.T * weights.information
            information = weighted @ J
            if iteration == 0:
                seen = seen_directions(information, residuals, T, weights.trust)
                prior = seen.inverse_of(covariance)
            step = -seen.solve(information + prior, weighted @ r + prior @ twist)
        T = se3.exp(step) @ T
        twist = se3.log(T)
        if (doubt := displacement(step)) < settled:
            break
    on_map = np.count_nonzero(np.abs(r + J @ step) < 0.02 + 3 * residuals.sigmas)
    inliers = on_map / (len(features.planes) + 2 * len(features.edges))
    return Alignment(T_map_guess @ T, twist, information, seen, inliers)


def _match(
    features: Features, local_map: LocalMap, T_map_guess: Pose, T: Pose, reach: float
) -> Residuals:
    T_map_sensor, T_guess_map = T_map_guess @ T, se3.inverse(T_map_guess)
    edges = local_map.edges.pair(features.edges, T_map_sensor, reach)
    planes = local_map.planes.pair(features.planes, T_map_sensor, reach)
    to_lines = point_to_line(edges.scan, edges.map.transformed(T_guess_map))
    return to_lines + point_to_plane(planes.scan, planes.map.transformed(T_guess_map))
