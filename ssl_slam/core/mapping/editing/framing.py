"""Giving a map another frame: on its floor, along its walls, or at a chosen origin."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.mapping.editing.resampling import copy_free_space, copy_occupied
from ssl_slam.core.mapping.floor.ground import LAYER
from ssl_slam.core.mapping.mapping import Mapping
from ssl_slam.core.odometry.levelling import RAMP
from ssl_slam.core.se3 import Pose


def floor_frame(mapping: Mapping, origin: np.ndarray) -> Pose:
    """`T_floor_map`, for a frame on the floor under the x and y of an `origin`.

    The plane z = a x + b y + c is fitted by iteratively reweighted least squares, from the
    commonest height. If it holds most of the floor, it is made level. But land is left to roll, and
    a slope to slope where up was known. The floor nearest the origin then comes to z = 0.
    """
    if not len(floor := mapping.floor_points()):
        raise InputError(
            "No floor was found in the map, so it cannot be put at z = 0. Say where it is: "
            "--origin X,Y,Z,YAW."
        )
    terms, z = np.column_stack([floor[:, :2] - origin[:2], np.ones(len(floor))]), floor[:, 2]
    layers, counts = np.unique(z // LAYER, return_counts=True)
    errors = z - LAYER * (layers[counts.argmax()] + 0.5)
    for _ in range(20):
        roots = 1 / (1 + (2 * errors / LAYER) ** 2)  # of Geman-McClure weights
        a, b, c = plane = np.linalg.lstsq(terms * roots[:, None], z * roots, rcond=None)[0]
        errors = z - terms @ plane
    is_flat = np.median(np.abs(errors)) < LAYER / 2 and mapping.sizes.scale == 1
    if not is_flat or (mapping.knows_up and np.hypot(a, b) > RAMP):
        a, b, c = 0.0, 0.0, np.median(z[np.hypot(*terms.T[:2]).argsort()[:25]])
    tilt = np.array([b, -a, 0]) * np.arctan(np.hypot(a, b)) / (np.hypot(a, b) or 1)
    return se3.inverse(se3.pose(Rotation.from_rotvec(tilt).as_matrix(), np.append(origin[:2], c)))


def wall_heading(graph: PoseGraph, T_level_map: Pose, voxel: float) -> float:
    """The direction of the main walls in a level frame, in radians, up to a quarter turn.

    In a Manhattan world, the headings θ of the walls' normals all have the same 4θ, so its mode
    gives the direction roughly. Their points then give it finely: it makes the histograms of their
    offsets along their normals sharpest. `voxel` is about how thick a wall is mapped.
    """
    poses = zip(graph.keyframes, T_level_map @ graph.poses, strict=True)
    planes = Patches.joined(each.features.planes.transformed(T) for each, T in poses)
    walls = planes.where(np.abs(planes.directions[:, 2]) < np.sin(np.radians(15)))
    angles = 4 * np.arctan2(walls.directions[:, 1], walls.directions[:, 0])
    counts, edges = np.histogram(angles % (2 * np.pi), 90, (0, 2 * np.pi))
    mode, width = edges[gaussian_filter1d(1.0 * counts, 2, mode="wrap").argmax()], np.radians(20)
    is_square = np.cos(angles - mode) > np.cos(width)
    if is_square.sum() <= 1.5 * len(angles) * width / np.pi:  # little more than chance would give
        raise InputError(
            "The map's walls have no main direction, so they cannot be put along the axes. Say "
            "which way x is to point: --origin X,Y,YAW."
        )
    # Each point is turned by the quarter turns that make its wall face along the rough direction.
    quarters = np.round((angles - mode) / (2 * np.pi))[is_square].astype(int) % 4
    places = (walls.points[is_square] @ [1, 1j, 0]) * (-1j) ** quarters

    def sharpness(heading: float) -> float:
        offsets = (places * np.exp(-1j * heading)).real * 8 / voxel
        bins = (offsets - offsets.min() + 32).astype(int)
        counts = np.bincount(4 * bins + quarters, minlength=4 * (bins.max() + 32)).reshape(-1, 4)
        return (gaussian_filter1d(1.0 * counts, 8, axis=0, mode="constant") ** 2).sum()

    return float(max(mode / 4 + np.radians(np.arange(-3, 3, 0.05)), key=sharpness))


def in_frame(old: Mapping, T_new_old: Pose) -> Mapping:
    """The same map in another frame. It is resampled, so it keeps what no stored cloud shows."""
    new = alike(old)
    new.clouds.drawn_at = T_new_old @ old.viewpoints
    new.edits = old.edits.carried(old.viewpoints, new.viewpoints)
    if old.graph:
        new.graph = replace(old.graph, poses=T_new_old @ old.graph.poses)
    if old.T_map_truth is not None:
        new.T_map_truth = T_new_old @ old.T_map_truth
    for tile, means in zip(old.fused.tiles.values(), old.fused.points(), strict=True):
        held = old.holds(means.points)
        colors = None if means.colors is None else means.colors[held]
        new.fused.add(se3.apply(T_new_old, means.points[held]), tile.sums[held, 3], colors)
        copy_occupied(new.octree, old.octree, T_new_old, means.points)
    for T_old_sensor, each in old.clouds:
        copy_occupied(new.octree, old.octree, T_new_old, se3.apply(T_old_sensor, each.cloud))
    copy_free_space(new.octree, old.octree, T_new_old)
    return new


def alike(old: Mapping) -> Mapping:
    """A map with the same clouds, graph and edits, of which nothing is drawn yet."""
    new = Mapping(replace(old.params, resolution=old.octree.resolution), old.sizes.scale)
    new.clouds.drawn_at, new.clouds.contents = old.viewpoints, list(old.clouds.contents)
    new.graph, new.edits, new.T_map_truth = old.graph, old.edits, old.T_map_truth
    new.keyframe_count, new.knows_up = old.keyframe_count, old.knows_up
    return new
