"""The Point Cloud Library's PCD files: ascii, binary or binary_compressed."""

import math
import struct
from typing import BinaryIO, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.limits import check_point_count
from ssl_slam.sources.folders.cloud_file import (
    CloudFile,
    check_bytes,
    header_lines,
    points_of,
    read_exactly,
    text_rows,
    text_table,
    whole_number,
)
from ssl_slam.sources.folders.lzf import decompress
from ssl_slam.sources.point_times import intensity_field, time_field

Header = dict[str, list[str]]
TYPES = {"F4", "F8", *(f"{kind}{size}" for kind in "IU" for size in "1248")}
MOST_COLUMNS = 4096


class _Field(NamedTuple):
    name: str
    kind: np.dtype
    repeats: int

    @property
    def size(self) -> int:
        return self.kind.itemsize * self.repeats


def read_pcd(file: BinaryIO) -> CloudFile:
    """The points, their colours and the sensor's pose."""
    header = {key: values for key, *values in header_lines(file, "DATA")}
    fields, shape = _fields(header), _shape(header)
    readers = {"ascii": _text, "binary": _binary, "binary_compressed": _compressed}
    if (encoding := " ".join(header["DATA"])) not in readers:
        raise InputError(f"Its DATA is {encoding!r:.30}, and not one of {', '.join(readers)}.")
    columns = readers[encoding](file, fields, math.prod(shape))
    colors = _colors(columns.get("rgb", columns.get("rgba")))
    return CloudFile(
        points_of(columns).reshape(*shape, 3),
        None if colors is None else colors.reshape(*shape, 3),
        _viewpoint(header),
        time_field(columns),
        intensity_field(columns),
    )


def _fields(header: Header) -> list[_Field]:
    """Old files give only the names, and then each field is one float32."""
    names = header.get("FIELDS", header.get("COLUMNS", []))
    defaults = {"TYPE": "F", "SIZE": "4", "COUNT": "1"}
    types, sizes, counts = (header.get(key, [each] * len(names)) for key, each in defaults.items())
    if not len(names) == len(types) == len(sizes) == len(counts) > 0:
        raise InputError("Its FIELDS, SIZE, TYPE and COUNT do not agree.")
    codes = [kind + size for kind, size in zip(types, sizes, strict=True)]
    repeats = [whole_number(count) for count in counts]
    if not set(codes) <= TYPES or not all(repeats) or sum(repeats) > MOST_COLUMNS:
        raise InputError("It has a field of an impossible SIZE, TYPE or COUNT.")
    if any(names.count(axis) > 1 for axis in "xyz"):
        raise InputError("Its header names a coordinate twice.")
    return list(map(_Field, names, (np.dtype(f"<{code.lower()}") for code in codes), repeats))


def _shape(header: Header) -> tuple[int, ...]:
    given = {key: " ".join(values) for key, values in header.items()}
    height = whole_number(given.get("HEIGHT", "1"))
    width = whole_number(given.get("WIDTH", given.get("POINTS", "nothing")))
    check_point_count(count := width * height)
    if whole_number(given.get("POINTS", str(count))) != count:
        raise InputError("Its POINTS is not its WIDTH times its HEIGHT.")
    return (height, width) if min(height, width) > 1 else (count,)


def _text(file: BinaryIO, fields: list[_Field], count: int) -> dict[str, np.ndarray]:
    *starts, total = np.cumsum([0, *(each.repeats for each in fields)]).tolist()
    table = text_table(text_rows(file), count, total)
    return {each.name: table[:, start] for each, start in zip(fields, starts, strict=True)}


def _binary(file: BinaryIO, fields: list[_Field], count: int) -> dict[str, np.ndarray]:
    layout = np.dtype([(f"f{i}", each.kind, (each.repeats,)) for i, each in enumerate(fields)])
    table = np.frombuffer(read_exactly(file, count * layout.itemsize), layout)
    return {each.name: table[f"f{i}"][:, 0] for i, each in enumerate(fields)}


def _compressed(file: BinaryIO, fields: list[_Field], count: int) -> dict[str, np.ndarray]:
    """Each field is stored for all points before the next, and padding may be left out."""
    packed_size, size = struct.unpack("<II", read_exactly(file, 8)) if count else (0, 0)
    if size != count * sum(each.size for each in fields):
        fields = [each for each in fields if each.name != "_"]
    if size != count * sum(each.size for each in fields):
        raise InputError("Its compressed data is not of the size that its header gives.")
    check_bytes(size)
    data, start, columns = decompress(read_exactly(file, packed_size), size), 0, {}
    for each in fields:
        block = data[start : (start := start + count * each.size)]
        columns[each.name] = np.frombuffer(block, each.kind)[:: each.repeats]
    return columns


def _colors(packed: np.ndarray | None) -> np.ndarray | None:
    """Four bytes hold blue, green, red and alpha, whichever type they are declared as."""
    if packed is None or packed.itemsize < 4:
        return None
    if packed.itemsize == 8:  # From text, which spells those bytes as an integer or as a float.
        with np.errstate(invalid="ignore", over="ignore"):
            whole = ((packed % 1 == 0) & (np.abs(packed) < 2**32)).all()
            packed = packed.astype(np.int64).astype("<u4") if whole else packed.astype("<f4")
    return np.ascontiguousarray(packed).view(np.uint8).reshape(-1, 4)[:, 2::-1].copy()


def _viewpoint(header: Header) -> np.ndarray | None:
    complaint = "Its VIEWPOINT is not `tx ty tz qw qx qy qz`."
    try:
        *position, w, x, y, z = map(float, header.get("VIEWPOINT", [0, 0, 0, 1, 0, 0, 0]))
    except ValueError as error:
        raise InputError(complaint) from error
    if not any([*position, x, y, z]):
        return None
    sound = math.hypot(*position) < 1e9 and abs(math.hypot(w, x, y, z) - 1) < 0.1
    if len(position) != 3 or not sound:
        raise InputError(complaint)
    return se3.pose(Rotation.from_quat([x, y, z, w]).as_matrix(), np.array(position))
