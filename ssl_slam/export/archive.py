"""Plain arrays in a NumPy archive, held to a layout, and stored clouds as such arrays."""

import io
import math
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping.clouds import CLOUD_UNIT, StoredCloud, to_steps
from ssl_slam.core.paging import Page
from ssl_slam.export.stored_rows import OpenFile, StoredRows, read_header

Arrays = Mapping[str, Any]  # each an array, or `StoredRows`
# Each array's type and shape. Those of one letter have the same length.
Layout = dict[str, tuple[str, tuple[Any, ...]]]
CLOUD_LAYOUT: Layout = {
    "keyframe_poses": ("<f8", ("k", 4, 4)),
    "keyframe_sizes": ("<i8", ("k",)),
    "keyframe_points": ("<i2", ("p", 3)),
    "keyframe_colors": ("|u1", ("c", 3)),
}
OPTIONAL_CLOUD_LAYOUT: Layout = {
    "keyframe_stamps": ("<f8", ("k",)),  # if any is known; the others are NO_STAMP
    # If a cloud reaches past 65 m. A release that does not know these leaves such points out.
    "far_rows": ("<i8", ("r",)),
    "far_points": ("<i4", ("r", 3)),
}
NO_STAMP = -1.0
FARTHEST = 1e9  # m: well past any coordinate on Earth
MOST_SWELLING = 200  # times the file's size; ours are not compressed at all
DAMAGE = (ValueError, LookupError, EOFError, RuntimeError, OSError, zipfile.BadZipFile, zlib.error)


class Rows(NamedTuple):
    """An array that is written a part at a time, and so is never in memory whole."""

    shape: tuple[int, ...]
    parts: Iterable[np.ndarray]


def encode_arrays(values: Mapping[str, Any], layout: Layout) -> bytes:
    """The file."""
    write_arrays(file := io.BytesIO(), values, layout)
    return file.getvalue()


def write_arrays(file: IO[bytes], values: Mapping[str, Any], layout: Layout) -> None:
    """As `np.savez` does. An array's running CRCs follow it, if the layout has `<name>_crcs`."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in values.items():
            crcs = _write_array(archive, name, layout[name][0], value)
            if extra := layout.get(f"{name}_crcs"):
                _write_array(archive, f"{name}_crcs", extra[0], crcs)


def decode_arrays(
    path: Path, layout: Layout, optional: Layout | None = None, left: Collection[str] = ()
) -> dict[str, Any]:
    """Call it under `blaming`. The `optional` arrays are read if they are there.

    Those that are to be `left` in the file are `StoredRows`, unless they are compressed.
    """
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        unpacked = sum(each.file_size for each in archive.infolist())
        require(unpacked < MOST_SWELLING * file.seek(0, io.SEEK_END), "it claims too much data")
        names, kept_open = archive.namelist(), OpenFile(path, file.fileno())
        layout = layout | {k: v for k, v in (optional or {}).items() if f"{k}.npy" in names}
        arrays = {
            name: _array(archive, name, kind, kept_open if name in left else None)
            for name, (kind, _) in layout.items()
        }
    lengths: dict[str, int] = {}
    for name, (_, shape) in layout.items():
        for wanted, found in zip(shape, arrays[name].shape, strict=True):
            wanted = lengths.setdefault(wanted, found) if isinstance(wanted, str) else wanted
            require(wanted == found, f"{name} has the wrong shape")
        if shape[-2:] == (4, 4):
            _require_poses(name, arrays[name].reshape(-1, 4, 4))
    return arrays


@contextmanager
def blaming(path: Path, remedy: str = "Copy it again, or make the map again.") -> Iterator[None]:
    """Turn whatever a damaged file leads to into one message."""
    try:
        yield
    except InputError:
        raise
    except DAMAGE as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"{path} is damaged or not a map ({cause}). {remedy}") from error


@contextmanager
def blaming_late(file: OpenFile) -> Iterator[None]:
    """The same for a file that has been open for some time."""
    with blaming(file.path):
        try:
            yield
        except DAMAGE as error:
            if not file.has_changed:
                raise
            raise InputError(
                f"{file.path} was changed while it was open. Load the map again. To replace a map "
                "that is in use, move the new file into its place, and do not copy over it."
            ) from error


def cloud_values(poses: np.ndarray, clouds: Sequence[StoredCloud]) -> dict[str, Any]:
    """For both layouts of clouds."""
    sizes = [len(each.steps) for each in clouds]
    rows, far = [], []
    for each, end in zip(clouds, np.cumsum(sizes).tolist(), strict=True):
        if each.unit != CLOUD_UNIT:
            steps, is_far = _fine_steps(each)
            rows.append(end - len(steps) + np.flatnonzero(is_far))
            far.append(steps[is_far])
    stamps = [NO_STAMP if each.stamp is None else each.stamp for each in clouds]
    shape, is_colored = (sum(sizes), 3), any(each.colors is not None for each in clouds)
    colors = (np.zeros_like(c.steps, np.uint8) if c.colors is None else c.colors for c in clouds)
    return {
        **({"keyframe_stamps": stamps} if set(stamps) - {NO_STAMP} else {}),
        **({"far_rows": stacked(rows), "far_points": stacked(far, 3)} if far else {}),
        "keyframe_poses": poses,
        "keyframe_sizes": sizes,
        "keyframe_points": Rows(shape, map(_near_steps, clouds)),
        "keyframe_colors": Rows(shape, colors) if is_colored else np.zeros((0, 3)),
    }


def clouds_in(arrays: Arrays) -> list[StoredCloud]:
    """The inverse of `cloud_values`."""
    sizes = arrays["keyframe_sizes"]
    far, units = _far_points(arrays), [CLOUD_UNIT] * len(sizes)
    for i, (_, points) in far.items():
        units[i] = StoredCloud.of(points * CLOUD_UNIT).unit

    def with_far_points(i: int, near: np.ndarray) -> np.ndarray:
        if i not in far:
            return near
        steps = near.astype(np.int32)
        steps[far[i][0]] = far[i][1]
        return to_steps(steps * CLOUD_UNIT, units[i])

    steps = parts_of(arrays, "keyframe_points", sizes, make=with_far_points)
    is_colored = len(arrays["keyframe_colors"])
    colors = parts_of(arrays, "keyframe_colors", sizes) if is_colored else [None] * len(sizes)
    stamps = arrays.get("keyframe_stamps", np.full(len(sizes), NO_STAMP))
    require((np.abs(stamps) < 2**63).all(), "a stamp is huge")
    return [
        StoredCloud(steps[i], colors[i], unit=units[i], stamp=None if stamp == NO_STAMP else stamp)
        for i, stamp in enumerate(stamps.tolist())
    ]


def parts_of(
    arrays: Arrays,
    name: str,
    sizes: np.ndarray,
    check: Callable[[np.ndarray, int], None] = lambda rows, first: None,
    make: Callable[[int, np.ndarray], Any] = lambda number, rows: rows,
    least: int = 1,
) -> list[Any]:
    """For a `Paged` field, what is made of each part of an array, whose rows must pass a check.

    If the array was left in the file, each is a page that does all this when it is read.
    """
    if not isinstance(whole := arrays[name], StoredRows):
        check(whole, 0)
        return [make(i, rows) for i, rows in enumerate(split(whole, sizes, least))]
    _require_sizes(sizes, len(whole), least)
    readers, firsts = whole.readers(sizes, arrays.get(f"{name}_crcs")), sizes.cumsum() - sizes

    def read(number: int) -> Any:
        with blaming_late(whole.file):
            _require_finite(name, rows := readers[number]())
            check(rows, int(firsts[number]))
            return make(number, rows)

    return [Page.on_demand(partial(read, i)) for i in range(len(sizes))]


def stacked(parts: list[np.ndarray], *width: int) -> np.ndarray:
    """One array, even of no parts."""
    return np.concatenate(parts) if parts else np.zeros((0, *width))


def split(rows: np.ndarray, sizes: np.ndarray, least: int = 1) -> list[np.ndarray]:
    """The inverse of `stacked`."""
    _require_sizes(sizes, len(rows), least)
    return np.split(rows, np.cumsum(sizes))[:-1]


def require(condition: object, complaint: str) -> None:
    """A check of what a file holds."""
    if not condition:
        raise ValueError(complaint)


def require_each(
    is_sound: np.ndarray | np.bool_, name: str, complaint: str, first: int = 0
) -> None:
    """A check of each row of an array from its `first` on, which names the first that fails."""
    if not is_sound.all():
        raise ValueError(f"{name}[{first + is_sound.argmin()}] {complaint}")


def _require_sizes(sizes: np.ndarray, total: int, least: int) -> None:
    is_each_sound = ((sizes >= least) & (sizes <= total)).all()
    require(is_each_sound and sizes.sum() == total, "its sizes do not add up")


def _require_finite(name: str, values: np.ndarray) -> None:
    require(values.dtype.kind != "f" or np.isfinite(values).all(), f"{name} is not finite")


def _require_poses(name: str, poses: np.ndarray) -> None:
    """Each is in SE(3): RᵀR = I, det R > 0, and its last row is 0 0 0 1."""
    require_each((np.abs(poses) < FARTHEST).all(axis=(1, 2)), name, "is huge")
    R = poses[:, :3, :3]
    errors = np.hstack(
        [(R @ R.swapaxes(1, 2) - np.eye(3)).reshape(-1, 9), poses[:, 3] - np.eye(4)[3]]
    )
    is_rigid = (np.abs(errors) < 1e-4).all(axis=1) & (np.linalg.det(R) > 0)
    require_each(is_rigid, name, "is not a rigid pose")


def _fine_steps(cloud: StoredCloud) -> tuple[np.ndarray, np.ndarray]:
    """Its points in CLOUD_UNIT, and a mask of those that are too far for 16 bits."""
    steps = cloud.steps * np.int32(round(cloud.unit / CLOUD_UNIT))
    return steps, np.abs(steps).max(axis=1) > np.iinfo(np.int16).max


def _near_steps(cloud: StoredCloud) -> np.ndarray:
    """Its rows of `keyframe_points`, where a far point's repeats the nearest point."""
    if cloud.unit == CLOUD_UNIT:
        return cloud.steps
    (steps, is_far), most = _fine_steps(cloud), np.iinfo(np.int16).max
    steps[is_far] = steps[np.abs(steps).max(axis=1).argmin()].clip(-most, most)
    return steps


def _far_points(arrays: Arrays) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """By the index of each cloud that has some: their rows in it, and their values."""
    if "far_rows" not in arrays:
        return {}
    rows, points, sizes = arrays["far_rows"], arrays["far_points"], arrays["keyframe_sizes"]
    require((np.diff(rows, prepend=-1) > 0).all(), "the far points are out of order")
    require(np.abs(points * CLOUD_UNIT).max(initial=0) <= 1001, "a far point")
    owners = sizes.cumsum().searchsorted(rows, "right")
    rows = rows - (sizes.cumsum() - sizes)[owners]
    owners, firsts = np.unique(owners, return_index=True)
    parts = zip(np.split(rows, firsts[1:]), np.split(points, firsts[1:]), strict=True)
    return dict(zip(owners.tolist(), parts, strict=False))


def _write_array(archive: zipfile.ZipFile, name: str, kind: str, value: Any) -> list[int]:
    """Gives the member's CRC-32 up to the end of its header, and of each part."""
    shape, parts = value if isinstance(value, Rows) else (np.shape(value), [value])
    header = {"descr": kind, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(head := io.BytesIO(), header)
    crcs, count = [zlib.crc32(head.getvalue())], 0
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        member.write(head.getvalue())
        for part in parts:
            values = np.asarray(part, kind).ravel()
            member.write(data := values.view(np.uint8).data)
            crcs.append(zlib.crc32(data, crcs[-1]))
            count += values.size
    require(count == math.prod(shape), f"{name} changed while it was written")
    return crcs


def _array(archive: zipfile.ZipFile, name: str, kind: str, file: OpenFile | None) -> Any:
    """Sized by the bytes that are there, whose checksum is verified, and not by their header."""
    member = archive.getinfo(f"{name}.npy")
    if file and member.compress_type == zipfile.ZIP_STORED:
        rows = StoredRows(file, member)
        if rows.dtype.str == kind and not rows.is_by_columns:
            return rows
    data = archive.read(member)
    shape, by_columns, dtype = read_header(head := io.BytesIO(data))
    require(dtype.str == kind, f"{name} has the wrong type")
    _require_finite(name, values := np.frombuffer(data, dtype, offset=head.tell()))
    return values.reshape(shape, order="F" if by_columns else "C").copy()
