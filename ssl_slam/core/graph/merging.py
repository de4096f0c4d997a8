"""Joining saved maps. The first is fixed, and each other is fed to its graph like a recording."""

from collections.abc import Sequence

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.keyframes import remoteness
from ssl_slam.core.graph.edges import from_step
from ssl_slam.core.graph.graph import GraphParams, Hold, KeyframeGraph
from ssl_slam.core.graph.pose_graph import ANGLE, DISTANCE
from ssl_slam.core.graph.saved import skeleton_of
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.skeleton import Layout, Skeleton

PAUSE = 3  # keyframes between searches. Nothing waits, and the maps may share little.


def merge(first: Mapping, others: Sequence[Mapping]) -> list[int]:
    """Add the others to the first. If any share no place with it, only give their indices."""
    graph = KeyframeGraph(GraphParams(), skeleton_of(first), PAUSE)
    skeletons = [skeleton_of(each) for each in others]
    holds = [_feed(graph, each) for each in skeletons]
    layout = graph.settle()
    apart = [i for i, each in enumerate(holds) if not each or layout.maps[each[0].keyframe]]
    if not apart:
        for other, skeleton, held in zip(others, skeletons, holds, strict=True):
            first.take_over(other, _moved(other.viewpoints, skeleton, held, layout))
        first.skeleton = layout.skeletons[0]
    return apart


def _feed(graph: KeyframeGraph, skeleton: Skeleton) -> list[Hold]:
    """Its edges keep their weights, but say what its poses do: those have settled already."""
    poses, holds = skeleton.poses, list[Hold]()
    for i, features in enumerate(skeleton.features):
        if not i:
            holds.append(graph.begin(features, poses[0]))
            continue
        steps = skeleton.edges[skeleton.edges["newer"] == i]
        if not np.isfinite(steps["variance"]).any():
            steps = from_step(i - 1, se3.inverse(poses[i - 1]) @ poses[i], np.zeros((6, 6)), 0.0)
        for step in steps:
            hold, T_map_older = holds[step["older"]], poses[step["older"]]
            step["T_older_newer"] = hold.T_keyframe_view @ se3.inverse(T_map_older) @ poses[i]
            step["older"] = hold.keyframe
        holds.append(graph.add(features, steps))
    return holds


def _moved(poses: np.ndarray, skeleton: Skeleton, holds: list[Hold], layout: Layout) -> np.ndarray:
    """Each pose goes where the nearest keyframe has gone."""
    now = np.array([layout.poses[each.keyframe] @ each.T_keyframe_view for each in holds])
    nearest = [remoteness(skeleton.poses, T, DISTANCE, ANGLE).argmin() for T in poses]
    return (now @ np.linalg.inv(skeleton.poses))[nearest] @ poses
