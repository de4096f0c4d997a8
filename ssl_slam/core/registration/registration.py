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
LEAST_STEPS, MOST_STEPS = 4, 16  # for each search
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
        residuals, planes = _match(features, target, T_map_guess, T, reach)
        kernel, rows = RobustKernel(residuals), residuals.linearise(T)
        J, r, step = rows[:6], rows[6], np.zeros(6)
        variances = (covariance @ J * J).sum(axis=0)
        for iteration in range(MOST_STEPS):
            squares = r * r
            trust = kernel.trust(squares, slack2 * variances)
            equations = (J * (trust * kernel.precision(squares, iteration == 0))) @ rows.T
            information = equations[:, :6]
            if iteration == 0:
                seen = seen_directions(information, residuals, T, trust, guess.known)
                prior = seen.inverse_of(covariance)
                pull, most_slack2 = prior @ twist, TAUT**2 * len(r) / (variances.sum() + 1e-30)
            step = -seen.solve(information + prior, equations[:, 6] + pull)
            r, slack2 = rows[6] + step @ J, slack2 * ANNEALING
            is_done, doubt = slack2 <= most_slack2, displacement(step)
            # A step is cheap, and a search for neighbours is not.
            if iteration + 1 >= LEAST_STEPS * (2 if start else 1) and (is_done or doubt > SETTLED):
                break
        T = se3.exp(step) @ T
        twist = se3.log(T)
        if is_done and doubt < (SETTLED if search else SETTLED_AT_ONCE):
            break
    on_map = np.count_nonzero(np.abs(r) < TAUT + 3 * np.sqrt(residuals.variances))
    inliers = on_map / (len(features.planes) + 2 * len(features.edges))
    on_planes = r[len(r) - len(planes) :]
    return Alignment(T_map_guess @ T, twist, information, seen, inliers, planes.points, on_planes)


def _match(
    features: Features, target: Target, T_map_guess: Pose, T: Pose, reach: float
) -> tuple[Residuals, Residuals]:
    """All the rows, and the last of them, which are the planes'."""
    T_map_sensor, T_guess_map = T_map_guess @ T, se3.inverse(T_map_guess)
    planes = target.planes.pair(features.planes, T_map_sensor, reach)
    to_planes = point_to_plane(planes.scan, planes.map.transformed(T_guess_map))
    if not len(features.edges):
        return to_planes, to_planes
    edges = target.edges.pair(features.edges, T_map_sensor, reach)
    return point_to_line(edges.scan, edges.map.transformed(T_guess_map)) + to_planes, to_planes
