"""`map.npz`: a whole map as plain arrays. docs/maps.md describes the format."""

import io
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.mapping.kept import KeptCloud
from ssl_slam.core.mapping.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.redraw import joined_colors
from ssl_slam.core.mapping.skeleton import EDGE, Skeleton
from ssl_slam.core.mapping.surface import COLORED, PLAIN, Tile, with_color_columns

NAME = "map.npz"
VERSION = 2
# Each array's type and shape. Those of one letter have the same length.
MAP_LAYOUT: dict[str, tuple[str, tuple[Any, ...]]] = {
    "version": ("<i8", ()),
    "resolution": ("<f8", ()),
    "keyframe_count": ("<i8", ()),
    "brick_places": ("<i8", ("b", 3)),
    "brick_steps": ("|i1", ("b", 512)),
    "keyframe_poses": ("<f8", ("k", 4, 4)),
    "keyframe_sizes": ("<i8", ("k",)),
    "keyframe_points": ("<i2", ("p", 3)),
    "keyframe_colors": ("|u1", ("c", 3)),
    "tile_places": ("<i8", ("t", 3)),
    "tile_sizes": ("<i8", ("t",)),
    "voxel_keys": ("<i4", ("v",)),
    "voxel_sums": ("<f4", ("v", "w")),
}
GRAPH_LAYOUT: dict[str, tuple[str, tuple[Any, ...]]] = {  # since version 2
    "node_poses": ("<f8", ("n", 4, 4)),
    "node_stamps": ("<f8", ("n",)),
    "node_sizes": ("<i8", ("n", 2)),
    "node_features": ("<f4", ("f", 7)),
    "edge_nodes": ("<i8", ("e", 2)),
    "edge_poses": ("<f8", ("e", 4, 4)),
    "edge_information": ("<f8", ("e", 6, 6)),
    "edge_doubts": ("<f8", ("e", 2)),
}
LAYOUT = MAP_LAYOUT | GRAPH_LAYOUT
MOST_SWELLING = 200  # times the file's size; ours are not compressed at all
DAMAGE = (ValueError, LookupError, EOFError, RuntimeError, OSError, zipfile.BadZipFile, zlib.error)


def encode_map(mapping: Mapping) -> bytes:
    """The file."""
    frames, tiles = mapping.keyframes.contents, list(mapping.fused.tiles.values())
    colors, sums = joined_colors(frames), [tile.sums for tile in tiles]
    if any(each.shape[1] == COLORED for each in sums):
        sums = [with_color_columns(each) for each in sums]
    places, steps = mapping.octree.bricks()
    values = {
        "version": VERSION,
        "resolution": mapping.octree.resolution,
        "keyframe_count": mapping.keyframe_count,
        "brick_places": places,
        "brick_steps": steps,
        "keyframe_poses": mapping.viewpoints,
        "keyframe_sizes": [len(each.steps) for each in frames],
        "keyframe_points": _stacked([each.steps for each in frames], 3),
        "keyframe_colors": np.zeros((0, 3)) if colors is None else colors,
        "tile_places": np.reshape(list(mapping.fused.tiles), (-1, 3)),
        "tile_sizes": [len(tile.keys) for tile in tiles],
        "voxel_keys": _stacked([tile.keys for tile in tiles]),
        "voxel_sums": _stacked(sums, PLAIN),
        **_graph_values(mapping.skeleton or Skeleton(np.zeros((0, 4, 4)), [], np.zeros(0, EDGE))),
    }
    arrays: dict[str, Any] = {
        name: np.asarray(v, LAYOUT[name][0], "C") for name, v in values.items()
    }
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def load_map(folder: Path, params: MappingParams | None = None) -> Mapping:
    """The map in an output folder. It keeps its own resolution, whatever `params` says."""
    path = Path(folder).expanduser()
    path = path if path.suffix == ".npz" else path / NAME
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give the output folder of an earlier run.")
    try:
        return _assemble(_read(path), params or MappingParams())
    except _NewerError as error:
        raise InputError(
            f"{path} is in version {error} of the map format, and this release reads up to "
            f"{VERSION}. Upgrade ssl_slam."
        ) from None
    except DAMAGE as error:
        raise InputError(
            f"{path} is damaged or not a map ({' '.join(str(error).split())[:100]}). "
            "Copy it again, or make the map again."
        ) from error


class _NewerError(Exception):
    pass


def _read(path: Path) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(each.file_size for each in archive.infolist())
        _require(unpacked < MOST_SWELLING * path.stat().st_size, "it claims too much data")
        if (version := int(_array(archive, "version"))) > VERSION:
            raise _NewerError(version)
        layout = MAP_LAYOUT if version == 1 else LAYOUT
        arrays = {name: _array(archive, name) for name in layout}
    lengths: dict[str, int] = {}
    for name, (_, shape) in layout.items():
        for wanted, found in zip(shape, arrays[name].shape, strict=True):
            wanted = lengths.setdefault(wanted, found) if isinstance(wanted, str) else wanted
            _require(wanted == found, f"{name} has the wrong shape")
    _require(lengths["w"] in (PLAIN, COLORED) and lengths["c"] in (0, lengths["p"]), "bad colours")
    return arrays


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Sized by the bytes that are there, whose checksum is verified, and not by their header."""
    data = archive.read(f"{name}.npy")
    file = io.BytesIO(data)
    np.lib.format.read_magic(file)
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(file)
    _require(dtype.str == LAYOUT[name][0], f"{name} has the wrong type")
    values = np.frombuffer(data, dtype, offset=file.tell()).copy()
    _require(dtype.kind != "f" or np.isfinite(values).all(), f"{name} is not finite")
    return values.reshape(shape[::-1]).T.copy() if by_columns else values.reshape(shape)


def _assemble(arrays: dict[str, np.ndarray], params: MappingParams) -> Mapping:
    mapping = Mapping(replace(params, resolution=float(arrays["resolution"])))
    mapping.keyframe_count = int(arrays["keyframe_count"])
    _require(np.abs(arrays["brick_places"]).max(initial=0) < 2**40, "a brick is too far away")
    mapping.octree.assign(arrays["brick_places"], arrays["brick_steps"])

    clouds = _parts(arrays["keyframe_points"], arrays["keyframe_sizes"])
    colors: list[Any] = [None] * len(clouds)
    if len(arrays["keyframe_colors"]):
        colors = _parts(arrays["keyframe_colors"], arrays["keyframe_sizes"])
    mapping.keyframes.poses = arrays["keyframe_poses"]
    mapping.keyframes.contents = list(map(KeptCloud, clouds, colors))

    keys, sums = (
        _parts(arrays[name], arrays["tile_sizes"]) for name in ("voxel_keys", "voxel_sums")
    )
    places = map(tuple, arrays["tile_places"].tolist())
    mapping.fused.tiles = dict(zip(places, map(Tile, keys, sums), strict=True))
    mapping.skeleton = _skeleton(arrays) if len(arrays.get("node_poses", ())) else None
    return mapping


def _graph_values(skeleton: Skeleton) -> dict[str, Any]:
    edges = skeleton.edges
    patches = [kind for each in skeleton.features for kind in (each.edges, each.planes)]
    rows = [np.column_stack([each.points, each.directions, each.sigmas]) for each in patches]
    variances = np.nan_to_num(edges["variance"], posinf=-1)
    return {
        "node_poses": skeleton.poses,
        "node_stamps": [each.stamp for each in skeleton.features],
        "node_sizes": np.reshape(list(map(len, patches)), (-1, 2)),
        "node_features": _stacked([each.astype(np.float32) for each in rows], 7),
        "edge_nodes": np.column_stack([edges["older"], edges["newer"]]),
        "edge_poses": edges["T_older_newer"],
        "edge_information": edges["information"],
        "edge_doubts": np.column_stack([edges["length"], variances]),
    }


def _skeleton(arrays: dict[str, np.ndarray]) -> Skeleton:
    poses, (older, newer) = arrays["node_poses"], arrays["edge_nodes"].T
    length, variance = arrays["edge_doubts"].T
    _require(((older >= 0) & (older < newer) & (newer < len(poses))).all(), "an edge leads nowhere")
    _require((arrays["node_features"][:, 6] > 0).all() and (length >= 0).all(), "a bad weight")
    edges = np.zeros(len(older), EDGE)
    edges["older"], edges["newer"], edges["length"] = older, newer, length
    edges["T_older_newer"], edges["information"] = arrays["edge_poses"], arrays["edge_information"]
    edges["variance"] = np.where(variance < 0, np.inf, variance)

    parts = _parts(arrays["node_features"], arrays["node_sizes"].ravel(), least=0)
    patches = [
        Patches(*(each[:, columns].astype(float) for columns in (np.s_[:3], np.s_[3:6], 6)))
        for each in parts
    ]
    features = map(Features, arrays["node_stamps"].tolist(), patches[::2], patches[1::2])
    return Skeleton(poses, list(features), edges)


def _stacked(parts: list[np.ndarray], *width: int) -> np.ndarray:
    return np.concatenate(parts) if parts else np.zeros((0, *width))


def _parts(rows: np.ndarray, sizes: np.ndarray, least: int = 1) -> list[np.ndarray]:
    _require((sizes >= least).all() and sizes.sum() == len(rows), "its sizes do not add up")
    return np.split(rows, np.cumsum(sizes))[:-1]


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)
