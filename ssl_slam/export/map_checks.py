"""What the arrays of a sound `map.npz` hold to. Call these under `blaming`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ssl_slam.core.errors import InputError
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.mapping.clouds import StoredCloud
from ssl_slam.core.mapping.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.octree.octree import BRICK
from ssl_slam.core.mapping.surface import COLORED, PLAIN, TILE_BITS, VOXEL
from ssl_slam.core.places.keyframe import Keyframe
from ssl_slam.export.archive import FARTHEST, Arrays, require, require_each

LONGEST_RANGE = 1e4  # m: past any sensor's
SLACK = 5.0  # m: by which a pose may miss what bears it out, as corrections are drawn late


def check_values(arrays: Arrays) -> None:
    """Each value is one that its array could hold. `decode_arrays` has checked the poses.

    The long arrays have checks of their own, for any rows from a `first` on.
    """
    scale, is_empty = int(arrays.get("scale", 1)), not len(arrays["keyframe_poses"])
    require(scale in (1, 2, 4, 8) or (is_empty and not scale), "a bad scale")
    require(_is_resolution(resolution := float(arrays["resolution"])), "a bad resolution")
    require(0 <= arrays["keyframe_count"] < 2**62, "a bad keyframe_count")
    tile = VOXEL * 2**TILE_BITS
    for name, side in ("brick_places", BRICK * resolution), ("tile_places", tile):
        require_each((np.abs(arrays[name] * side) < FARTHEST).all(axis=1), name, "is huge")
    require(arrays["voxel_sums"].shape[1] in (PLAIN, COLORED), "bad colours")
    if "node_poses" in arrays:
        _check_nodes(arrays)
        _check_edges(arrays)
    require((np.abs(arrays.get("calibration_terms", 0)) < 1).all(), "a bad calibration")


def check_keys(keys: np.ndarray, first: int) -> None:
    """Rows of `voxel_keys`."""
    require_each((keys >= 0) & (keys < 8**TILE_BITS), "voxel_keys", "is outside its tile", first)


def check_sums(side: float, sums: np.ndarray, first: int) -> None:
    """Each mean lies in its tile, but for rounding, and each colour is one."""
    is_sound = sums[:, 3] > 0
    for column in range(sums.shape[1]):
        weight, most = (3, side) if column < 3 else (column | 3, 255)
        is_sound &= np.abs(sums[:, column]) / (2 * most) <= sums[:, weight]
    require_each(is_sound, "voxel_sums", "is outside its tile, or has a bad weight", first)


def check_features(features: np.ndarray, first: int) -> None:
    """Rows of `node_features`."""
    require(np.abs(features).max(initial=0) < LONGEST_RANGE, "a feature is huge")
    squares = np.einsum("ni,ni->n", features[:, 3:6], features[:, 3:6])
    require_each(squares < 1.1**2, "node_features", "has a bad direction", first)
    require_each(features[:, 6] > 1e-9, "node_features", "has a bad σ", first)


def reaches_of(clouds: Sequence[StoredCloud], keyframes: Sequence[Keyframe]) -> dict[str, Any]:
    """How far each reaches along any one of its axes."""
    return {
        "keyframe_reaches": np.array(
            [each.unit * max(int(each.steps.max()), -int(each.steps.min())) for each in clouds]
        ),
        "node_reaches": np.array([np.abs(k.features.points).max(initial=0) for k in keyframes]),
    }


def check_places(mapping: Mapping, arrays: Arrays) -> None:
    """Each keyframe lies where the map has something within its sight.

    How far it is from the others says nothing, as given poses may jump. But a cloud was drawn
    where it was taken, so the octree's bricks bear its pose out. Mapping may have
    skipped a keyframe of the graph, so there a chain of factors to one that is borne out will do.
    """
    if not len(bricks := arrays["brick_places"]):
        return
    side = BRICK * mapping.octree.resolution
    known = KDTree((bricks + 0.5) * side, balanced_tree=False, compact_nodes=False)

    def sees_map(poses: np.ndarray, reaches: np.ndarray) -> np.ndarray:
        """A reach is the farthest along any one axis, so a range is up to √3 times that."""
        return known.query(poses[:, :3, 3])[0] < np.sqrt(3) * reaches + side + SLACK

    complaint = "lies far from all that the map holds"
    if "node_reaches" not in arrays:
        arrays = reaches_of(mapping.clouds.contents, (mapping.graph or PoseGraph()).keyframes)
    is_held = sees_map(mapping.viewpoints, arrays["keyframe_reaches"])
    require_each(is_held, "keyframe_poses", complaint)
    if graph := mapping.graph:
        reaches = arrays["node_reaches"]
        is_erased = (reaches == 0) & bool(mapping.edits)
        gaps, factors = _gaps(graph), graph.factors
        ends = factors["older"][gaps < SLACK], factors["newer"][gaps < SLACK]
        ties = coo_matrix((np.ones(len(ends[0])), ends), (len(graph),) * 2)
        pieces = connected_components(ties, directed=False)[1]
        is_held = np.isin(pieces, pieces[sees_map(graph.poses, reaches) | is_erased])
        require_each(is_held, "node_poses", complaint)
        # One uncertain factor may take up a whole loop's error, but that is less than the way.
        require_each(gaps < factors["length"].sum() + SLACK, "edge_poses", "is far from its nodes")


def _gaps(graph: PoseGraph) -> np.ndarray:
    """How far from its newer keyframe each factor ends, in metres."""
    factors = graph.factors
    errors = (
        graph.poses[factors["older"]] @ factors["T_older_newer"] - graph.poses[factors["newer"]]
    )
    return np.linalg.norm(errors[:, :3, 3], axis=1)


def _is_resolution(value: float) -> bool:
    try:
        return MappingParams(resolution=value).resolution > 0
    except InputError:
        return False


def _check_nodes(arrays: Arrays) -> None:
    require_each(np.abs(arrays["node_stamps"]) < 2**63, "node_stamps", "is huge")
    require((np.abs(arrays.get("node_cones", 0)) < 3 * LONGEST_RANGE).all(), "a cone is huge")
    ups = arrays.get("node_ups", np.zeros((0, 3))).clip(-2, 2)
    is_unit = np.abs(np.linalg.norm(ups, axis=1) - 1) < 1e-3
    require_each(is_unit | ~ups.any(axis=1), "node_ups", "is not a unit vector")


def _check_edges(arrays: Arrays) -> None:
    (older, newer), (length, variance) = arrays["edge_nodes"].T, arrays["edge_doubts"].T
    is_within = (older >= 0) & (older < newer) & (newer < len(arrays["node_poses"]))
    require_each(is_within, "edge_nodes", "leads nowhere")
    is_sound = (length >= 0) & (length < FARTHEST) & (variance < FARTHEST**2)
    require_each(is_sound, "edge_doubts", "is out of range")
    information = arrays["edge_information"]
    sizes = np.abs(information).max(axis=(1, 2), initial=0)
    require_each(sizes < 1e12, "edge_information", "is huge")  # a σ of a micrometre
    skew = np.abs(information - information.swapaxes(1, 2)).max(axis=(1, 2), initial=0)
    flaw = np.maximum(skew, -np.linalg.eigvalsh(information)[:, 0])
    require_each(flaw <= 1e-6 * sizes, "edge_information", "is not positive semi-definite")
