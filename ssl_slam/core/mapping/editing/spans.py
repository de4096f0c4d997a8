"""Dropping what was seen in a span of time."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ssl_slam.core.graph.pose_graph import KEYFRAME_SPACING, PoseGraph
from ssl_slam.core.mapping.editing.removal import subgraph
from ssl_slam.core.mapping.mapping import Mapping
from ssl_slam.core.mapping.saved_graph import in_spacings, keyframe_of, reference_keyframes


def cloud_stamps(mapping: Mapping, stamps: np.ndarray, poses: np.ndarray) -> np.ndarray:
    """When each stored cloud was taken, or NaN. A trajectory has `stamps` and (n, 4, 4) `poses`.

    A cloud that was saved with no stamp takes that of the pose or the keyframe at its viewpoint.
    If there is none, it takes that of the keyframe that it moves with.
    """
    found = np.array([each.stamp for each in mapping.clouds.contents], float)
    viewpoints, graph = mapping.viewpoints, mapping.graph
    if graph and (has_times := _stamps(graph).any()):
        stamps, poses = np.append(stamps, _stamps(graph)), np.concatenate([poses, graph.poses])
    if np.isnan(found).any() and len(stamps):
        tree = KDTree(in_spacings(poses, KEYFRAME_SPACING))
        gaps, nearest = tree.query(in_spacings(viewpoints, KEYFRAME_SPACING))
        is_there = gaps * KEYFRAME_SPACING.distance < 2 * mapping.fused.voxel
        found = np.where(np.isnan(found) & is_there, stamps[nearest], found)
    if np.isnan(found).any() and graph and has_times:
        references = reference_keyframes(graph, viewpoints, mapping.sizes.scale)
        found = np.where(np.isnan(found), _stamps(graph)[references], found)
    return found


def is_during(stamps: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """A mask of the stamps that lie in any of (m, 2) spans, ends included."""
    return np.asarray(((stamps >= spans[:, :1]) & (stamps <= spans[:, 1:])).any(axis=0))


def drop(mapping: Mapping, stamps: np.ndarray, spans: np.ndarray, poses: np.ndarray) -> None:
    """Drop the clouds and keyframes of some spans, in which the sensor had (n, 4, 4) `poses`.

    Frames that were not stored have been drawn too. So all that is in view from those poses is
    drawn again, or the whole map if there are none.
    """
    viewpoints, is_near = mapping.viewpoints, np.ones(len(stamps), bool)
    if len(poses):
        gaps = KDTree(poses[:, :3, 3]).query(viewpoints[:, :3, 3])[0]
        is_near = gaps < 2 * KEYFRAME_SPACING.distance * mapping.sizes.scale
    clouds = zip(mapping.clouds.contents, is_near, strict=True)
    renewed = [replace(each) if near else each for each, near in clouds]
    mapping.move(viewpoints, stay := ~is_during(stamps, spans), clouds=renewed)
    if not (old := mapping.graph):
        return
    is_gone = is_during(_stamps(old), spans)
    graph = subgraph(old, ~is_gone)
    # The graph has one keyframe of a viewpoint. A cloud from another visit takes its place.
    for i, (T_map_sensor, stamp) in enumerate(zip(mapping.viewpoints, stamps[stay], strict=True)):
        spacing = old.spacing(0)
        was_covered = len(spacing.duplicates(old.poses[is_gone], T_map_sensor))
        if was_covered and not len(spacing.duplicates(graph.poses, T_map_sensor)):
            new = keyframe_of(mapping, i)
            new = replace(new, features=replace(new.features, stamp=float(np.nan_to_num(stamp))))
            poses = np.concatenate([graph.poses, T_map_sensor[None]])
            graph = PoseGraph.saved([*graph.keyframes, new], poses, graph.factors, old.calibration)
    mapping.graph = replace(graph, is_mixed=old.is_mixed)


def _stamps(graph: PoseGraph) -> np.ndarray:
    return np.array([each.features.stamp for each in graph.keyframes])
