"""`map.npz`: a whole map as plain arrays. docs/maps.md describes the format."""

import io
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping.mapping import Keyframe, Mapping, MappingParams
from ssl_slam.core.mapping.surface import COLORED, PLAIN, Tile, with_color_columns

NAME = "map.npz"
VERSION = 1
# Each array's type and shape. Those of one letter have the same length.
LAYOUT: dict[str, tuple[str, tuple[Any, ...]]] = {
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
MOST_SWELLING = 200  # times the file's size; ours are not compressed at all
DAMAGE = (ValueError, LookupError, EOFError, RuntimeError, OSError, zipfile.BadZipFile, zlib.error)


def encode_map(mapping: Mapping) -> bytes:
    """The file."""
    frames, tiles = mapping.keyframes.contents, list(mapping.fused.tiles.values())
    colors, sums = [], [tile.sums for tile in tiles]
    if any(each.colors is not None for each in frames):
        colors = [
            np.zeros_like(f.steps, np.uint8) if f.colors is None else f.colors for f in frames
        ]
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
        "keyframe_colors": _stacked(colors, 3),
        "tile_places": np.reshape(list(mapping.fused.tiles), (-1, 3)),
        "tile_sizes": [len(tile.keys) for tile in tiles],
        "voxel_keys": _stacked([tile.keys for tile in tiles]),
        "voxel_sums": _stacked(sums, PLAIN),
    }
    arrays: dict[str, Any] = {name: np.asarray(v, LAYOUT[name][0]) for name, v in values.items()}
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
        arrays = {name: _array(archive, name) for name in LAYOUT}
    lengths: dict[str, int] = {}
    for name, (_, shape) in LAYOUT.items():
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
    return values.reshape(shape, order="F" if by_columns else "C")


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
    mapping.keyframes.contents = list(map(Keyframe, clouds, colors))

    keys, sums = (
        _parts(arrays[name], arrays["tile_sizes"]) for name in ("voxel_keys", "voxel_sums")
    )
    places = map(tuple, arrays["tile_places"].tolist())
    mapping.fused.tiles = dict(zip(places, map(Tile, keys, sums), strict=True))
    return mapping


def _stacked(parts: list[np.ndarray], *width: int) -> np.ndarray:
    return np.concatenate(parts) if parts else np.zeros((0, *width))


def _parts(rows: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    _require((sizes > 0).all() and sizes.sum() == len(rows), "its sizes do not add up")
    return np.split(rows, np.cumsum(sizes))[:-1]


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)
