"""The part of a graph that is saved with a map, so that it grows with space and not with visits.

A saved keyframe stays for as long as it is true, since it holds the map's frame: were each visit to
replace the last, their errors would add up. One that is out of date gives way to newer ones.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.geometry.voxels import pack, voxel_of
from ssl_slam.core.graph.covisibility import covisible
from ssl_slam.core.graph.factors import NO_FACTORS, is_measured, odometry_factor
from ssl_slam.core.graph.loop_closure import EXCUSED_VIOLATION, WITNESSES
from ssl_slam.core.graph.pose_graph import KEYFRAME_SPACING, PoseGraph
from ssl_slam.core.places.keyframe import Keyframe, PosedKeyframe, room_scale
from ssl_slam.core.registration.registration import MIN_FEATURES

IsGone = Callable[[np.ndarray], np.ndarray]  # a mask of (n, 3) points of the map frame


def graph_to_save(graph: PoseGraph, number: int = 0, is_gone: IsGone | None = None) -> PoseGraph:
    """One map of a graph. If that extends a saved one, less what is gone and what is redundant."""
    kept, keyframes = graph.maps == number, list(graph.keyframes)
    if kept[: graph.fixed].any():
        if is_gone:
            keyframes = [
                _remaining(graph[i], is_gone) if kept[i] else each
                for i, each in enumerate(keyframes)
            ]
        kept = _needed(graph, keyframes, kept)
    factors, index = graph.factors, kept.cumsum() - 1
    factors = factors[kept[factors["older"]] & kept[factors["newer"]] & is_measured(factors)]
    factors["older"], factors["newer"] = index[factors["older"]], index[factors["newer"]]
    keyframes, poses = [keyframes[i] for i in kept.nonzero()[0]], graph.poses[kept]
    factors = np.append(factors, _ties(poses, factors)) if graph.fixed else factors
    part = PoseGraph.saved(keyframes, poses, factors, graph.calibration)
    return replace(part, is_mixed=graph.is_mixed)


def _remaining(view: PosedKeyframe, is_gone: IsGone) -> Keyframe:
    """A keyframe without the features that are gone. The same one, if it has them all."""
    keyframe, T_map_sensor = view
    features = keyframe.features
    if not len(features) or not (gone := is_gone(se3.apply(T_map_sensor, features.points))).any():
        return keyframe
    count = len(features.edges)
    edges, planes = features.edges.where(~gone[:count]), features.planes.where(~gone[count:])
    return replace(keyframe, features=replace(features, edges=edges, planes=planes))


def _needed(graph: PoseGraph, remaining: list[Keyframe], in_map: np.ndarray) -> np.ndarray:
    """A mask of the keyframes to keep, given what remains of each.

    Those that are still true stay, as do those in new ground. Any other, from the newest back, goes
    if WITNESSES kept ones see nearly all that it does: the culling of Mur-Artal and Tardós (2017).
    """
    saved, new = np.split(np.flatnonzero(in_map), [graph.fixed])
    views = [PosedKeyframe(*each) for each in zip(remaining, graph.poses, strict=True)]
    spacing = KEYFRAME_SPACING.distance * room_scale([views[i] for i in saved])
    kept, positions = np.zeros(len(graph), bool), graph.poses[:, :3, 3]
    kept[new] = cKDTree(positions[saved]).query(positions[new])[0] > WITNESSES * spacing
    kept[saved] = [_is_true(graph, i, views[i], new) for i in saved.tolist()]

    points = [se3.apply(T, each.features.planes.points) for each, T in views]
    keys, cell = np.unique(pack(voxel_of(np.vstack(points), spacing)), return_inverse=True)
    cells, counts = np.split(cell, np.cumsum(list(map(len, points)))), np.zeros(len(keys), int)
    for i in [*np.flatnonzero(kept), *np.flatnonzero(in_map & ~kept)[::-1]]:
        if not kept[i] and len(cells[i]) >= MIN_FEATURES:
            # Sparse features never cover one another, so a viewpoint also has a limit.
            same = graph.spacing(i).duplicates(graph.poses[kept], graph.poses[i])
            kept[i] = len(same) < 2 and np.mean(counts[cells[i]] < WITNESSES) > EXCUSED_VIOLATION
        counts[cells[i]] += kept[i]
    return kept


def _is_true(graph: PoseGraph, index: int, remaining: PosedKeyframe, new: np.ndarray) -> bool:
    """Whether a saved keyframe has kept nearly all its planes, and new ones contradict few."""
    before, after = graph.keyframes[index].features, remaining.keyframe.features
    if len(after.planes) < (1 - EXCUSED_VIOLATION) * len(before.planes):
        return False
    others = [graph[i] for i in covisible(graph, remaining, new).tolist()]
    return remaining.violation(others, with_grazing=False) <= EXCUSED_VIOLATION


def _ties(poses: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """For each keyframe that no factor fixes to an older one, a factor from the nearest, as is.

    It stands in for the factors of the keyframes that were dropped, and keeps the graph connected.
    """
    ties, fixed = [NO_FACTORS], factors["newer"][np.isfinite(factors["variance"])]
    for newer in np.setdiff1d(np.arange(1, len(poses)), fixed).tolist():
        older = int(KEYFRAME_SPACING.gaps(poses[:newer], poses[newer]).argmin())
        T_older_newer = se3.inverse(poses[older]) @ poses[newer]
        ties.append(odometry_factor(older, T_older_newer, np.zeros((6, 6)), 0.0))
        ties[-1]["newer"] = newer
    return np.concatenate(ties)
