"""Registering a keyframe to the older ones that see the same surfaces."""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.graph.factors import NO_FACTORS, registration_factor
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.places.keyframe import MIN_OVERLAP, PosedKeyframe
from ssl_slam.core.registration.observability import isotropic
from ssl_slam.core.registration.registration import TOLERANCE, Guess

NEIGHBOURS = 4  # older keyframes that a new one is registered to


def covisible(
    graph: PoseGraph, view: PosedKeyframe, among: np.ndarray, count: int = NEIGHBOURS
) -> np.ndarray:
    """Up to `count` of some keyframes that overlap a view, spread from the oldest to the newest."""
    among = among[view.overlaps(graph.poses[among], graph.cones[among]) > MIN_OVERLAP]
    return among[np.linspace(0, len(among) - 1, min(count, len(among))).round().astype(int)]


def register(graph: PoseGraph, view: PosedKeyframe, others: np.ndarray) -> np.ndarray:
    """A factor from each of the other keyframes that `view`, the newest, can be registered to."""
    factors, scale = NO_FACTORS.copy(), view.keyframe.features.scale
    covariance = isotropic(scale * TOLERANCE, scale)
    for other in others:
        guess = Guess(se3.inverse(graph.poses[other]) @ view.T_map_sensor, covariance)
        fit = graph.keyframes[other].register(view.keyframe, guess)
        if fit and len(fit.observable) and fit.inlier_ratio >= MIN_OVERLAP:
            factors = np.append(factors, registration_factor(other, fit))
    factors["newer"] = len(graph) - 1
    return factors
