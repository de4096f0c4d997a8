"""Taking readings out of a map for good: out of its clouds, surface, octree and graph."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ssl_slam.core import se3
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.mapping.editing.edits import Edit, Edits, Kind
from ssl_slam.core.mapping.editing.resampling import voxel_centres
from ssl_slam.core.mapping.floor.ground import LAYER
from ssl_slam.core.mapping.mapping import Mapping
from ssl_slam.core.mapping.octree.octree import UNKNOWN, Octree
from ssl_slam.core.mapping.surface import Tile
from ssl_slam.core.registration.registration import MIN_FEATURES
from ssl_slam.core.se3 import Pose

Filter = Callable[[np.ndarray], np.ndarray]  # from (n, 3) points to a mask of those that stay


def clear(mapping: Mapping, edit: Edit, floor: np.ndarray) -> None:
    """Remove what is in a region, except for the floor, whose patches are at (n, 3) points."""
    patches, size, levels = KDTree(floor[:, :2]), mapping.octree.resolution, floor[:, 2]
    if len(floor):  # A median filter: the top of a low thing may have been taken for floor.
        ranks = np.arange(min(25, len(floor))) + 1
        levels = np.median(levels[patches.query(floor[:, :2], ranks)[1]], axis=1)

    def stays(points: np.ndarray, margin: float = 0.0) -> np.ndarray:
        is_gone = edit.reaches(points)
        if len(floor):
            inside = points[is_gone]
            heights = inside[:, 2] - levels[patches.query(inside[:, :2])[1]]
            is_gone[is_gone] = np.abs(heights) > LAYER * mapping.sizes.scale + margin
        return ~is_gone

    _remove_readings(mapping, stays)
    _forget_voxels(mapping, partial(stays, margin=size / 2), least=0)


def erase(mapping: Mapping, edits: Edits) -> None:
    """Remove all that some edits keep out, with the free space there."""
    if any(each.erases for each in edits):
        _remove_readings(mapping, edits.admits)
        _forget_voxels(mapping, edits.admits, least=UNKNOWN + 1)


def add(mapping: Mapping, edit: Edit, floor: np.ndarray) -> None:
    """Make an edit, and keep it with the map."""
    if edit.kind is Kind.CLEAR:
        clear(mapping, edit, floor)
    erase(mapping, Edits((edit,)))
    mapping.edits = Edits((*mapping.edits, edit))


def filtered_graph(graph: PoseGraph, stays: Filter) -> PoseGraph:
    """A saved graph with only the features that stay. A keyframe that is left too few goes."""

    def left(T_map_sensor: Pose, patches: Patches) -> Patches:
        return patches.where(stays(se3.apply(T_map_sensor, patches.points)))

    keyframes, kept = list(graph.keyframes), np.ones(len(graph), bool)
    for i, old in enumerate(graph.keyframes):
        features = old.features.changed(partial(left, graph.poses[i]))
        if len(features) < len(old.features):
            keyframes[i] = replace(old, features=features)
            kept[i] = len(features.planes) >= MIN_FEATURES
    return subgraph(replace(graph, keyframes=tuple(keyframes)), kept)


def subgraph(graph: PoseGraph, kept: np.ndarray) -> PoseGraph:
    """The keyframes of a mask, and the factors among them."""
    factors, index = graph.factors, kept.cumsum() - 1
    factors = factors[kept[factors["older"]] & kept[factors["newer"]]]
    factors["older"], factors["newer"] = index[factors["older"]], index[factors["newer"]]
    keyframes = [graph.keyframes[i] for i in np.flatnonzero(kept)]
    part = PoseGraph.saved(keyframes, graph.poses[kept], factors, graph.calibration)
    return replace(part, is_mixed=graph.is_mixed)


def _remove_readings(mapping: Mapping, stays: Filter) -> None:
    store, surface = mapping.clouds, mapping.fused
    store.contents = [
        each.take(np.flatnonzero(stays(se3.apply(T, each.cloud)))) for T, each in store
    ]
    store.keep(np.array([len(each.steps) > 0 for each in store.contents], bool))
    masks = [stays(each.points) for each in surface.points()]
    surface.tiles = {
        place: Tile(tile.keys[kept], tile.sums[kept])
        for (place, tile), kept in zip(surface.tiles.items(), masks, strict=True)
        if kept.any()
    }
    if mapping.graph:
        mapping.graph = filtered_graph(mapping.graph, stays)


def _forget_voxels(mapping: Mapping, stays: Filter, least: int) -> None:
    """Make unknown those of at least so many steps of log-odds whose centres do not stay."""
    (places, steps), size = mapping.octree.bricks(), mapping.octree.resolution
    for rows, centres in voxel_centres(places, size):
        some = steps[rows]
        is_gone = some >= least
        is_gone[is_gone] = ~stays(centres[is_gone])
        some[is_gone] = UNKNOWN
    mapping.octree, is_known = Octree(size), (steps != UNKNOWN).any(axis=1)
    mapping.octree.assign(places[is_known], steps[is_known])
