"""`map.npz`: a whole map as plain arrays. docs/maps.md describes the format."""

import io
import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from ssl_slam import calibration_file, swap
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph.factors import FACTOR
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.mapping.editing.removal import filtered_graph
from ssl_slam.core.mapping.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.surface import COLORED, PLAIN, Tile, with_color_columns
from ssl_slam.core.paging import Page, with_cached
from ssl_slam.core.places.keyframe import Keyframe
from ssl_slam.core.sensor.calibration import Calibration
from ssl_slam.core.sensor.field_of_view import VIEW_CONE
from ssl_slam.export import journal
from ssl_slam.export.archive import (
    CLOUD_LAYOUT,
    OPTIONAL_CLOUD_LAYOUT,
    Arrays,
    Layout,
    Rows,
    blaming,
    cloud_values,
    clouds_in,
    decode_arrays,
    parts_of,
    require,
    write_arrays,
)
from ssl_slam.export.map_checks import (
    check_features,
    check_keys,
    check_places,
    check_sums,
    check_values,
    reaches_of,
)
from ssl_slam.export.saved_edits import EDIT_LAYOUT, edit_values, edits_in
from ssl_slam.export.saved_octree import brick_values, octree_in
from ssl_slam.export.saved_sketches import SKETCH_LAYOUT, adopt_sketches, sketch_values
from ssl_slam.export.stored_rows import StoredRows

NAME = "map.npz"
# A map with lasting edits has the next version, so that no release opens it and ignores them.
VERSION, EDITED_VERSION = 3, 4
MAP_LAYOUT: Layout = {
    "version": ("<i8", ()),
    "resolution": ("<f8", ()),
    "keyframe_count": ("<i8", ()),
    "brick_places": ("<i8", ("b", 3)),
    "brick_steps": ("|i1", ("b", 512)),
    **CLOUD_LAYOUT,
    "tile_places": ("<i8", ("t", 3)),
    "tile_sizes": ("<i8", ("t",)),
    "voxel_keys": ("<i4", ("v",)),
    "voxel_sums": ("<f4", ("v", "w")),
}
GRAPH_LAYOUT: Layout = {  # since version 2
    "knows_up": ("|b1", ()),
    "node_poses": ("<f8", ("n", 4, 4)),
    "node_stamps": ("<f8", ("n",)),
    "node_sizes": ("<i8", ("n", 2)),
    "node_features": ("<f4", ("f", 7)),
    "edge_nodes": ("<i8", ("e", 2)),
    "edge_poses": ("<f8", ("e", 4, 4)),
    "edge_information": ("<f8", ("e", 6, 6)),
    "edge_doubts": ("<f8", ("e", 2)),
}
SENSOR_LAYOUT: Layout = {  # since version 3
    "node_ups": ("<f8", ("n", 3)),
    "calibration_names": ("|S16", ("a",)),
    "calibration_terms": ("<f8", ("a",)),
    "calibration_is_mixed": ("|b1", ()),
}
LAYOUT = MAP_LAYOUT | GRAPH_LAYOUT | SENSOR_LAYOUT
# Only in some maps. Releases that do not know one pass over it.
OPTIONAL_LAYOUT: Layout = {
    "truth_frame": ("<f8", (4, 4)),
    "scale": ("<i8", ()),
    **OPTIONAL_CLOUD_LAYOUT,
}
OTHER_LAYOUTS = {1: MAP_LAYOUT, 2: MAP_LAYOUT | GRAPH_LAYOUT, EDITED_VERSION: LAYOUT | EDIT_LAYOUT}

LARGE = swap.BUDGET  # bytes: of a larger map, the long arrays stay in the file until they are used
PAGED = "keyframe_points", "keyframe_colors", "voxel_keys", "voxel_sums", "node_features"
# Only in a large map. It has all that opening and searching would read the whole of those for.
INDEX_LAYOUT: Layout = {
    **{f"{name}_crcs": ("<u4", (name,)) for name in PAGED},
    "keyframe_reaches": ("<f8", ("ik",)),
    "node_reaches": ("<f8", ("in",)),
    "node_cones": ("<f8", ("in", 5)),
    **SKETCH_LAYOUT,
}


def encode_map(mapping: Mapping) -> bytes:
    """The file, of a map that is small enough to be in memory twice."""
    write_map_to(mapping, file := io.BytesIO())
    return file.getvalue()


def write_map_to(mapping: Mapping, file: IO[bytes]) -> None:
    """Write the file, a cloud, a tile or a keyframe at a time."""
    graph = PoseGraph() if mapping.graph is None else mapping.graph
    if any(each.erases for each in mapping.edits):  # A run's keyframes have all that it saw.
        graph = filtered_graph(graph, mapping.edits.admits)
    values = {
        "version": VERSION,
        "resolution": mapping.octree.resolution,
        "keyframe_count": mapping.keyframe_count,
        "knows_up": mapping.knows_up,
        **brick_values(mapping.octree),
        **cloud_values(mapping.viewpoints, mapping.clouds.contents),
        **_surface_values(mapping),
        **_graph_values(graph),
    }
    if mapping.edits:
        values |= {"version": EDITED_VERSION, **edit_values(mapping.edits)}
    if mapping.T_map_truth is not None:
        values["truth_frame"] = mapping.T_map_truth
    if not (len(mapping.viewpoints) or mapping.params.resolution):
        values["scale"] = 0  # Its journal will tell.
    elif mapping.sizes.scale > 1:
        values["scale"] = mapping.sizes.scale
    layout = LAYOUT | EDIT_LAYOUT | OPTIONAL_LAYOUT
    shapes = {name: each.shape for name, each in values.items() if isinstance(each, Rows)}
    if sum(math.prod(s) * np.dtype(layout[n][0]).itemsize for n, s in shapes.items()) > LARGE:
        cones = structured_to_unstructured(np.array([k.cone for k in graph.keyframes], VIEW_CONE))
        values |= reaches_of(mapping.clouds.contents, graph.keyframes) | {"node_cones": cones}
        values |= sketch_values(graph)
        layout |= INDEX_LAYOUT
    write_arrays(file, values, layout)


def load_map(folder: Path, params: MappingParams | None = None) -> Mapping:
    """The map in an output folder, with any journal. It keeps its own resolution.

    The folder's `map.npz` or `map.yaml` names it too. A large one is read and checked as it is
    used. But one that is to be extended is verified now, before any work is put into it.
    """
    path, params = _file_in(folder), params or MappingParams()
    arrays = _read_arrays(folder)
    with blaming(path):
        if params.extend or not _has_index(arrays):
            arrays = {name: each for name, each in arrays.items() if name not in INDEX_LAYOUT}
        mapping = _assemble(arrays, params)
        if len(arrays.get("node_poses", ())):
            mapping.graph = _graph(arrays, _calibration(path, arrays))
        check_places(mapping, arrays)
    if path.name == NAME:
        journal.recover(mapping, path.parent)
    if mapping.graph is None and (calibration := _latest_calibration(path, arrays)):
        mapping.graph = PoseGraph(calibration=calibration)
    return mapping


def folder_of(saved: Path) -> Path:
    """That of a map which is named by its folder, or by a file in it."""
    path = Path(saved).expanduser()
    return path.parent if path.is_file() else path


def read_calibration(folder: Path) -> Calibration:
    """That of the map in an output folder. Its `map.npz` is checked on the way."""
    return _latest_calibration(_file_in(folder), _read_arrays(folder))


def _read_arrays(folder: Path) -> Arrays:
    """Those of `map.npz`, checked."""
    if not (path := _file_in(folder)).is_file():
        raise InputError(f"{path} does not exist. Give the output folder of an earlier run.")
    with blaming(path):
        if (
            version := int(decode_arrays(path, {"version": LAYOUT["version"]})["version"])
        ) > EDITED_VERSION:
            raise InputError(
                f"{path} is in version {version} of the map format, and this release reads up to "
                f"{EDITED_VERSION}. Upgrade ssl_slam."
            )
        layout = OTHER_LAYOUTS.get(version, LAYOUT)
        if Page.swap and path.stat().st_size > LARGE:
            left = "brick_steps", *PAGED
            arrays = decode_arrays(path, layout, OPTIONAL_LAYOUT | INDEX_LAYOUT, left)
        else:
            arrays = decode_arrays(path, layout, OPTIONAL_LAYOUT)
        check_values(arrays)
    return arrays


def _has_index(arrays: Arrays) -> bool:
    """Whether it has one, and no other program has changed the long arrays since."""
    return INDEX_LAYOUT.keys() <= arrays.keys() and all(
        isinstance(rows := arrays.get(name), StoredRows)
        and rows.is_vouched_by(arrays[f"{name}_crcs"])
        for name in PAGED
    )


def _file_in(saved: Path) -> Path:
    path = Path(saved).expanduser()
    if path.suffix == ".npz":
        return path
    if path.is_file() and not path.with_name(NAME).is_file():
        raise InputError(
            f"{path} has no {NAME} beside it, and a 2-D map alone is too little to work with. Give "
            "the output folder of an earlier run, or map the place with `ssl-slam run`."
        )
    if path.is_file() and path.suffix not in (".yaml", ".yml"):
        raise InputError(f"{path} does not name a map. Give its folder, {path.parent}.")
    if path.suffix in (".yaml", ".yml") and not path.exists():
        raise InputError(f"{path} does not exist. Give the output folder of an earlier run.")
    return folder_of(path) / NAME


def _assemble(arrays: Arrays, params: MappingParams) -> Mapping:
    scale, is_empty = int(arrays.get("scale", 1)), not len(arrays["keyframe_poses"])
    resolution = float(arrays["resolution"]) if scale else 0.0
    mapping = Mapping(replace(params, resolution=resolution), None if is_empty else scale)
    mapping.keyframe_count = int(arrays["keyframe_count"])
    mapping.knows_up = bool(arrays.get("knows_up", False))
    mapping.T_map_truth, mapping.edits = arrays.get("truth_frame"), edits_in(arrays)
    mapping.octree = octree_in(arrays, mapping.octree.resolution, may_wait=not params.extend)
    mapping.clouds.drawn_at, mapping.clouds.contents = arrays["keyframe_poses"], clouds_in(arrays)

    sizes = arrays["tile_sizes"]
    keys = parts_of(arrays, "voxel_keys", sizes, check_keys)
    sums = parts_of(arrays, "voxel_sums", sizes, partial(check_sums, mapping.fused.side))
    tiles = map(partial(with_cached, "size"), map(Tile, keys, sums), sizes.tolist())
    places = map(tuple, (arrays["tile_places"] // mapping.sizes.scale).tolist())
    mapping.fused.tiles = dict(zip(places, tiles, strict=True))
    return mapping


def _surface_values(mapping: Mapping) -> dict[str, Any]:
    tiles = list(mapping.fused.tiles.values())
    sizes, is_colored = [t.size for t in tiles], any(t.sums.shape[1] == COLORED for t in tiles)
    sums = (with_color_columns(each.sums) if is_colored else each.sums for each in tiles)
    return {
        "tile_places": np.reshape(list(mapping.fused.tiles), (-1, 3)) * mapping.sizes.scale,
        "tile_sizes": sizes,
        "voxel_keys": Rows((sum(sizes),), (each.keys for each in tiles)),
        "voxel_sums": Rows((sum(sizes), COLORED if is_colored else PLAIN), sums),
    }


def _calibration(path: Path, arrays: Arrays) -> Calibration:
    names = [each.decode("ascii", "replace") for each in arrays.get("calibration_names", ())]
    terms = dict(zip(names, arrays.get("calibration_terms", ()), strict=True))
    if (calibration := calibration_file.from_names(terms)) is None:
        raise InputError(
            f"{path} is calibrated by terms that this release lacks. Upgrade ssl_slam."
        )
    return calibration


def _latest_calibration(path: Path, arrays: Arrays) -> Calibration:
    """A run that left a journal has kept its calibration file newer than `map.npz`."""
    file = path.with_name(calibration_file.NAME)
    if path.name == NAME and path.with_name(journal.FOLDER).is_dir() and file.is_file():
        return calibration_file.load_calibration(file)
    return _calibration(path, arrays)


def _graph_values(graph: PoseGraph) -> dict[str, Any]:
    factors, stamps, sizes = graph.factors, [], np.zeros((len(graph), 2), int)
    for i, features in enumerate(each.features for each in graph.keyframes):
        stamps.append(features.stamp)
        sizes[i] = len(features.edges), len(features.planes)
    patches = (Patches.joined([k.features.edges, k.features.planes]) for k in graph.keyframes)
    rows = (np.column_stack([each.points, each.directions, each.sigmas]) for each in patches)
    variances = np.nan_to_num(factors["variance"], posinf=-1)
    ups = [np.zeros(3) if each.up is None else each.up for each in graph.keyframes]
    terms = calibration_file.by_name(graph.calibration)
    return {
        "node_poses": graph.poses,
        "node_stamps": stamps,
        "node_sizes": sizes,
        "node_features": Rows((int(sizes.sum()), 7), rows),
        "edge_nodes": np.column_stack([factors["older"], factors["newer"]]),
        "edge_poses": factors["T_older_newer"],
        "edge_information": factors["information"],
        "edge_doubts": np.column_stack([factors["length"], variances]),
        "node_ups": np.reshape(ups, (-1, 3)),
        "calibration_names": list(terms),
        "calibration_terms": list(terms.values()),
        "calibration_is_mixed": graph.is_mixed,
    }


def _graph(arrays: Arrays, calibration: Calibration) -> PoseGraph:
    poses, (older, newer) = arrays["node_poses"], arrays["edge_nodes"].T
    length, variance = arrays["edge_doubts"].T
    factors = np.zeros(len(older), FACTOR)
    factors["older"], factors["newer"], factors["length"] = older, newer, length
    factors["T_older_newer"], factors["information"] = (
        arrays["edge_poses"],
        arrays["edge_information"],
    )
    factors["variance"] = np.where(variance < 0, np.inf, variance)

    graph = PoseGraph.saved(_keyframes(arrays), poses, factors, calibration)
    if "sketch_bits" in arrays:
        adopt_sketches(graph, arrays)
    return replace(graph, is_mixed=bool(arrays.get("calibration_is_mixed", False)))


def _keyframes(arrays: Arrays) -> list[Keyframe]:
    stamps, sizes = arrays["node_stamps"].tolist(), arrays["node_sizes"]
    require((sizes >= 0).all(), "its sizes do not add up")

    def features_of(index: int, rows: np.ndarray) -> Features:
        edges, planes = (
            Patches(*(each[:, columns].astype(float) for columns in (np.s_[:3], np.s_[3:6], 6)))
            for each in (rows[: sizes[index, 0]], rows[sizes[index, 0] :])
        )
        return Features(stamps[index], edges, planes)

    parts = parts_of(arrays, "node_features", sizes.sum(axis=1), check_features, features_of, 0)
    ups = arrays.get("node_ups", np.zeros((len(sizes), 3)))
    keyframes = list(map(Keyframe, parts, [up if up.any() else None for up in ups]))
    if "node_cones" not in arrays:
        return keyframes
    cones = unstructured_to_structured(arrays["node_cones"], VIEW_CONE)
    return [with_cached("cone", *each) for each in zip(keyframes, cones, strict=True)]
