"""Refining a saved map as a whole, and drawing it again."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ssl_slam.core import se3
from ssl_slam.core.graph.consistency import Consistency, consistency
from ssl_slam.core.graph.factors import NO_FACTORS, odometry_factor
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.pruning import graph_to_save
from ssl_slam.core.graph.refinement import refined
from ssl_slam.core.mapping.clouds import StoredCloud
from ssl_slam.core.mapping.editing.resampling import copy_free_space
from ssl_slam.core.mapping.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.saved_graph import reference_keyframes
from ssl_slam.core.places.keyframe import PROBES
from ssl_slam.core.scan import optical_axes
from ssl_slam.core.sensor.calibration import Calibration, Viewing


@dataclass(frozen=True)
class Rebuilt:
    """The new map, and how it differs from the saved one."""

    mapping: Mapping
    before: Consistency | None = None  # None if the saved map has no graph
    after: Consistency | None = None  # None if it was not refined
    moved: float = 0.0  # m: the farthest that a keyframe moved
    is_recalibrated: bool = False


def rebuild(saved: Mapping, params: MappingParams, calibrate: bool) -> Rebuilt:
    """Refine the poses, and the calibration if asked, as far as the keyframes then agree better.

    No one change of calibration is right for a map whose parts have had different ones.
    """
    rebuilt = _refined(saved, params, calibrate)
    # The rays that ended in erased space are gone, but all that they passed through is still free.
    if any(each.erases for each in saved.edits) and rebuilt.moved < 2 * saved.octree.resolution:
        copy_free_space(rebuilt.mapping.octree, saved.octree, np.eye(4))
    return rebuilt


def _refined(saved: Mapping, params: MappingParams, calibrate: bool) -> Rebuilt:
    if not (old := saved.graph):
        return Rebuilt(saved.rebuilt(params))
    new, before = _unfixed(old), consistency(old)
    after = before
    # Features are paired at the poses so far, so a badly bent map takes more than one round.
    for _ in range(3):
        # The error model is a camera's. Only sparse scans have no edges at all.
        is_camera = any(len(each.features.edges) for each in old.keyframes)
        if not (better := _improved(new, after, calibrate and is_camera and not old.is_mixed)):
            break
        new, after = better
    if after is before:
        return Rebuilt(saved.rebuilt(params), before)
    moved = float(np.linalg.norm((new.poses - old.poses)[:, :3, 3], axis=1).max())
    mapping = _redrawn(saved, params, old, new)
    return Rebuilt(mapping, before, after, moved, new.calibration != old.calibration)


def _improved(
    graph: PoseGraph, before: Consistency, calibrate: bool
) -> tuple[PoseGraph, Consistency] | None:
    """The graph refined with its calibration, or else without. None if neither is better."""
    for start in [graph.calibration, None] if calibrate else [None]:
        new = refined(graph, start)
        if _is_better(after := consistency(new), before):
            return new, after
        if new.calibration == graph.calibration:
            break
    return None


def _unfixed(graph: PoseGraph) -> PoseGraph:
    """A saved graph that is free to move, in one piece. Its first keyframe holds the map's frame.

    Merging or extending may leave pieces that no factor joins. They are tied as they lie.
    """
    count, older, newer = len(graph), graph.factors["older"], graph.factors["newer"]
    joined = coo_matrix((np.ones(len(older)), (older, newer)), (count, count))
    pieces = connected_components(joined, directed=False)[1]
    ties = []
    for first in np.sort(np.unique(pieces, return_index=True)[1])[1:].tolist():
        T_previous_first = se3.inverse(graph.poses[first - 1]) @ graph.poses[first]
        ties.append(odometry_factor(first - 1, T_previous_first, np.zeros((6, 6)), 0.0))
        ties[-1]["newer"] = first
    return replace(graph, fixed=0).with_factors(np.hstack([NO_FACTORS, *ties]))


def _is_better(after: Consistency, before: Consistency) -> bool:
    """Whether the keyframes agree better on the whole, and in no stretch of them plainly worse.

    A merged map may be of two sensors, and what corrects the one would distort the other.
    """
    ratios = (after.by_keyframe + 1e-6) / (before.by_keyframe + 1e-6)
    if not len(ratios := np.log(ratios[np.isfinite(ratios)])):
        return False
    stretches = np.array_split(ratios, 2 * len(ratios) // PROBES + 1)
    # Refining a refined map changes the mean by under 1%, and a stretch by up to 3%.
    return bool(ratios.mean() < -0.03 and max(map(np.median, stretches)) < 0.1)


def _redrawn(saved: Mapping, params: MappingParams, old: PoseGraph, new: PoseGraph) -> Mapping:
    """The map of the saved clouds, each moved with its keyframe and corrected as that now is."""
    T_new_old = new.poses @ np.linalg.inv(old.poses)
    references = reference_keyframes(old, saved.viewpoints, saved.sizes.scale)
    poses = T_new_old[references] @ saved.viewpoints
    clouds = saved.clouds.contents
    if new.calibration != old.calibration:
        clouds = [_corrected(each, new.calibration, old.calibration) for each in clouds]
    mapping = Mapping(params)
    mapping.edits = saved.edits.carried(saved.viewpoints, poses)
    mapping.take_over(saved, poses, clouds=clouds)
    mapping.graph, mapping.knows_up = graph_to_save(new), saved.knows_up
    mapping.T_map_truth = saved.T_map_truth
    return mapping


def _corrected(stored: StoredCloud, new: Calibration, old: Calibration) -> StoredCloud:
    """Twists are not saved, so the correction of a rolling shutter stays as it was."""
    cloud = stored.cloud
    cloud = new.corrected(cloud, Viewing(optical_axes(cloud), np.zeros(6)), instead_of=old)
    return replace(StoredCloud.of(cloud, stored.colors), stamp=stored.stamp)
