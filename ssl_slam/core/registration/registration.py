"""Scan-to-map registration: Gauss-Newton on SE(3), from a guess with an uncertainty."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.registration.observability import (
    Subspace,
    displacement,
    seen_directions,
)
from ssl_slam.core.registration.residuals import Residuals, point_to_line, point_to_plane
from ssl_slam.core.registration.target import Target
from ssl_slam.core.registration.weights import RobustKernel
from ssl_slam.core.se3 import Pose

MAX_SEARCHES = 12
STEPS_PER_SEARCH = 4  # A step is cheap, and a search for neighbours is not.
# m: features that moved less would find the same neighbours again. A good guess is soon believed.
SETTLED, SETTLED_AT_ONCE = 0.01, 0.03
LEAST_REACH, MOST_REACH = 0.2, 0.9  # m
# The kernel starts as wide as so many standard deviations of the guess move each residual, and the
# square of that slack shrinks with each step. So the few features that fix a turn over a bare floor
# are not taken for outliers before they have been heard.
SLACK, ANNEALING = 3.0, 0.6
TAUT = 0.02  # m: the slack that may be left at the end


@dataclass(frozen=True)
class Guess:
    """Where the sensor is expected."""

    T_map_sensor: Pose
    covariance: np.ndarray  # 6 × 6, in the sensor's axes
    known: Subspace | None = None  # the directions that other features have fixed


@dataclass(frozen=True)
class Alignment:
    """Where a scan fits best, and how well. Twists and directions are in the axes of the guess."""

    T_map_sensor: Pose
    twist: np.ndarray  # from the guess to that pose
    information: np.ndarray  # 6 × 6: what the scan alone says of it
    seen: Subspace  # the directions that the scan fixes
    inliers: float  # the share of the features that lie on the map
    plane_points: np.ndarray  # (n, 3), in the scan's frame: those that found a partner
    plane_residuals: np.ndarray  # (n,) m

    @property
    def is_weak(self) -> bool:
        """Whether any direction was left to the guess."""
        return len(self.seen) < 6


def align(
    features: Features,
    target: Target,
    guess: Guess,
    start: Alignment | None = None,
) -> Alignment:
    """Minimise the residuals, and the departure from the guess, by T ← exp(δξ^) T.

    T is the sensor's pose relative to the guess. It stays near the identity however far the map's
    origin is, which keeps rotation and translation apart in the normal equations. To refine an
    earlier alignment from the same guess, give it as `start`; that takes twice the steps.
    """
    T_map_guess, covariance = guess.T_map_sensor, guess.covariance
    T, twist, doubt = np.eye(4), np.zeros(6), displacement(np.sqrt(covariance.diagonal()))
    slack2 = SLACK**2
    if start:
        T, twist, doubt, slack2 = se3.exp(start.twist), start.twist, 0.0, 0.0
    for search in range(MAX_SEARCHES):
        reach = min(LEAST_REACH + 2 * doubt, MOST_REACH)
        edges, planes = _match(features, target, T_map_guess, T, reach)
        residuals = edges + planes
        r, J = residuals.linearise(T)
        kernel, step = RobustKernel(residuals), np.zeros(6)
        variances = np.einsum("ij,ij->i", J @ covariance, J)
        for iteration in range(STEPS_PER_SEARCH * (2 if start else 1)):
            weights = kernel.weights(r + J @ step, slack2 * variances, iteration == 0)
            weighted = J.T * weights.information
            information = weighted @ J
            if iteration == 0:
                seen = seen_directions(information, residuals, T, weights.trust, guess.known)
                prior = seen.inverse_of(covariance)
            step = -seen.solve(information + prior, weighted @ r + prior @ twist)
            slack2 *= ANNEALING
        T = se3.exp(step) @ T
        twist, doubt = se3.log(T), displacement(step)
        is_taut = slack2 * variances.sum() <= TAUT**2 * len(r)
        if is_taut and doubt < (SETTLED if search else SETTLED_AT_ONCE):
            break
    r = r + J @ step
    on_map = np.count_nonzero(np.abs(r) < TAUT + 3 * residuals.sigmas)
    inliers = on_map / (len(features.planes) + 2 * len(features.edges))
    on_planes = r[len(edges.points) :]
    return Alignment(T_map_guess @ T, twist, information, seen, inliers, planes.points, on_planes)


def _match(
    features: Features, target: Target, T_map_guess: Pose, T: Pose, reach: float
) -> tuple[Residuals, Residuals]:
    T_map_sensor, T_guess_map = T_map_guess @ T, se3.inverse(T_map_guess)
    edges = target.edges.pair(features.edges, T_map_sensor, reach)
    planes = target.planes.pair(features.planes, T_map_sensor, reach)
    to_lines = point_to_line(edges.scan, edges.map.transformed(T_guess_map))
    return to_lines, point_to_plane(planes.scan, planes.map.transformed(T_guess_map))
