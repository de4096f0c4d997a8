"""Registering a keyframe to the older ones that see the same surfaces."""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.graph.factors import NO_FACTORS, fixes_pose, registration_factor
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.places.comparison import moved
from ssl_slam.core.places.keyframe import MIN_OVERLAP, PosedKeyframe
from ssl_slam.core.places.submap import target_of
from ssl_slam.core.registration.observability import isotropic
from ssl_slam.core.registration.registration import TOLERANCE, Alignment, Guess, align

NEIGHBOURS = 4  # older keyframes that a new one is registered to


def covisible(
    graph: PoseGraph, view: PosedKeyframe, among: np.ndarray, count: int = NEIGHBOURS
) -> np.ndarray:
    """Up to `count` of some keyframes that overlap a view, spread from the oldest to the newest."""
    among = among[view.overlaps(graph.poses[among], graph.cones[among]) > MIN_OVERLAP]
    if graph.is_mixed:  # The cone round the views of several sensors holds the gaps between them.
        is_wide = graph.cones["cosine"][among] < 0.5
        shares = [view.share_seen_by(graph[i]) for i in among[is_wide].tolist()]
        among = np.setdiff1d(among, among[is_wide][np.less(shares, MIN_OVERLAP)])
    return among[np.linspace(0, len(among) - 1, min(count, len(among))).round().astype(int)]


def register(graph: PoseGraph, view: PosedKeyframe, others: np.ndarray) -> np.ndarray:
    """A factor from each of the other keyframes that `view`, the newest, can be registered to."""
    factors = NO_FACTORS.copy()
    for other in others:
        fit = graph.keyframes[other].register(view.keyframe, _guess(graph[other], view))
        factors = np.append(factors, _factors(graph, other, fit))
    return factors


def completed(
    factors: np.ndarray, graph: PoseGraph, view: PosedKeyframe, rigid: np.ndarray
) -> np.ndarray:
    """The newest keyframe's factors, or if they leave it free, one from a submap that fixes it.

    Two views that face each other share little, but a row of them shares enough with the one. The
    submap is of those `rigid` keyframes that overlap the view most, each from its own place.
    """
    if fixes_pose(factors) or not len(rigid):
        return factors
    overlaps = view.overlaps(graph.poses[rigid], graph.cones[rigid])
    chosen = rigid[np.argsort(-overlaps)[: min(np.count_nonzero(overlaps), 3 * NEIGHBOURS)]]
    if not len(chosen):
        return factors
    first = graph[chosen[0]]
    target = target_of(moved([graph[i] for i in chosen], se3.inverse(first.T_map_sensor)))
    fit = align(view.keyframe.features.thinned(2), target, _guess(first, view))
    whole = _factors(graph, chosen[0], fit)
    return whole if fixes_pose(whole) else factors


def _guess(older: PosedKeyframe, view: PosedKeyframe) -> Guess:
    scale = view.keyframe.features.scale
    T_older_view = se3.inverse(older.T_map_sensor) @ view.T_map_sensor
    return Guess(T_older_view, isotropic(scale * TOLERANCE, scale))


def _factors(graph: PoseGraph, older: int, fit: Alignment | None) -> np.ndarray:
    """One to the newest keyframe, or none if too little fits."""
    if not (fit and len(fit.observable) and fit.inlier_ratio >= MIN_OVERLAP):
        return NO_FACTORS
    factor = registration_factor(older, fit, graph.keyframes[-1].features.scale)
    factor["newer"] = len(graph) - 1
    return factor
