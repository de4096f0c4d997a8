"""The part of a graph that is saved with a map."""

from dataclasses import replace

from ssl_slam.core.graph.factors import is_measured
from ssl_slam.core.graph.pose_graph import PoseGraph


def graph_to_save(graph: PoseGraph, number: int = 0) -> PoseGraph:
    """One map of a graph. A fixed keyframe gives way to a newer one from its viewpoint."""
    kept = graph.maps == number
    new_poses = graph.poses[graph.fixed :][kept[graph.fixed :]]
    for i in kept[: graph.fixed].nonzero()[0]:
        kept[i] = not len(graph.spacing(i).duplicates(new_poses, graph.poses[i]))
    factors, index = graph.factors, kept.cumsum() - 1
    factors = factors[kept[factors["older"]] & kept[factors["newer"]] & is_measured(factors)]
    factors["older"], factors["newer"] = index[factors["older"]], index[factors["newer"]]
    keyframes = [graph.keyframes[i] for i in kept.nonzero()[0]]
    part = PoseGraph.saved(keyframes, graph.poses[kept], factors, graph.calibration)
    return replace(part, is_mixed=graph.is_mixed)
