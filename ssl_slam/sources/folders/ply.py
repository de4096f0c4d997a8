"""The vertices of a PLY file: ASCII, or binary in either byte order."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.limits import check_point_count
from ssl_slam.sources.folders.cloud_file import (
    CloudFile,
    header_lines,
    points_of,
    read_exactly,
    text_rows,
    text_table,
    whole_number,
)
from ssl_slam.sources.point_times import intensity_field, time_field

BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
TYPES |= {"float": "f4", "double": "f8"}
TYPES |= {np.dtype(code).name: code for code in [*TYPES.values(), "i8", "u8"]}  # such as float32
COLORS = (("red", "green", "blue"), ("diffuse_red", "diffuse_green", "diffuse_blue"), "rgb")
MOST_LOOPED = 5_000_000  # values in an element with lists, which can only be read one by one


@dataclass(frozen=True)
class _Property:
    name: str
    kind: np.dtype
    length: np.dtype | None = None  # a list starts with its length


@dataclass(frozen=True)
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)

    @property
    def scalars(self) -> np.dtype:
        return np.dtype([(each.name, each.kind) for each in self.properties if each.length is None])

    @property
    def has_lists(self) -> bool:
        return any(each.length is not None for each in self.properties)


def read_ply(file: BinaryIO) -> CloudFile:
    """The points and their colours. Whatever follows the vertices is not read."""
    is_text, (*earlier, vertices) = _header(file)
    names = vertices.scalars.names or ()
    if is_text:
        rows = text_rows(file)
        skipped = sum(each.count for each in earlier)
        next(islice(rows, skipped, skipped), None)
        if vertices.has_lists:
            rows = (_words_without_lists(row, vertices) for row in rows)
        else:
            rows = _rejoined(rows, len(names))
        columns = dict(zip(names, text_table(rows, vertices.count, len(names)).T, strict=True))
    else:
        for element in earlier:
            _scalar_bytes(file, element)
        table = np.frombuffer(_scalar_bytes(file, vertices), vertices.scalars)
        columns = {name: table[name] for name in names}
    points, colors = points_of(columns), _colors(columns, vertices.scalars)
    return CloudFile(points, colors, None, time_field(columns), intensity_field(columns))


def _header(file: BinaryIO) -> tuple[bool, list[_Element]]:
    """Whether the body is text, and its elements up to the vertices."""
    lines = header_lines(file, "end_header")
    if lines[0] != ["ply"]:
        raise InputError("It does not start with `ply`.")
    order, elements = None, []
    for words in lines[1:-1]:
        match words:
            case ["format", name, _] if name in BYTE_ORDERS:
                order = BYTE_ORDERS[name]
            case ["element", name, count]:
                elements.append(_Element(name, whole_number(count)))
            case ["property", *kinds, name] if order and elements:
                elements[-1].properties.append(_property(name, kinds, order))
            case ["format" | "element" | "property", *_]:
                raise InputError(f"Its header has a bad line, `{' '.join(words):.60}`.")
    for number, element in enumerate(elements, start=1):
        _check(element)
        if element.name == "vertex" and element.scalars.itemsize:
            return order == "=", elements[:number]
    raise InputError("It has no vertices.")


def _property(name: str, kinds: list[str], order: str) -> _Property:
    match kinds:
        case [kind] if kind in TYPES:
            return _Property(name, np.dtype(order + TYPES[kind]))
        case ["list", length, kind] if kind in TYPES and TYPES.get(length, "f")[0] != "f":
            return _Property(name, np.dtype(order + TYPES[kind]), np.dtype(order + TYPES[length]))
    raise InputError(f"Its property {name!r:.30} is of an unknown type.")


def _check(element: _Element) -> None:
    check_point_count(element.count)
    if len({each.name for each in element.properties}) < len(element.properties):
        raise InputError("Its header names a property twice.")
    if element.has_lists and element.count * len(element.properties) > MOST_LOOPED:
        raise InputError("It has too many lists in or before its vertices. Save the points alone.")


def _scalar_bytes(file: BinaryIO, element: _Element) -> bytes:
    if not element.has_lists:
        return read_exactly(file, element.count * element.scalars.itemsize)
    kept = bytearray()
    for _ in range(element.count):
        for each in element.properties:
            if each.length is None:
                kept += read_exactly(file, each.kind.itemsize)
            else:
                length = np.frombuffer(read_exactly(file, each.length.itemsize), each.length)[0]
                read_exactly(file, _list_length(str(length)) * each.kind.itemsize)
    return bytes(kept)


def _rejoined(rows: Iterator[bytes], columns: int) -> Iterator[bytes]:
    """The RealSense Viewer puts a vertex's position, normal and colour on a line each."""
    first = list(islice(rows, 1))
    is_in_threes = first and len(first[0].split()) == 3 and not columns % 3
    rows = chain(first, rows)
    if not is_in_threes or columns == 3:
        return rows
    return map(b" ".join, zip(*[map(bytes.strip, rows)] * (columns // 3), strict=False))


def _words_without_lists(row: bytes, element: _Element) -> bytes:
    words: Iterator[bytes] = iter(row.split())
    kept = []
    for each in element.properties:
        word = next(words, b"")
        if each.length is None:
            kept.append(word)
        else:
            list(islice(words, _list_length(word.decode("latin-1"))))
    return b" ".join([*kept, *words]) or b"?"


def _list_length(word: str) -> int:
    try:
        return whole_number(word)
    except InputError as error:
        raise InputError(f"One of its lists has a length of {word!r:.30}.") from error


def _colors(columns: dict[str, np.ndarray], kinds: np.dtype) -> np.ndarray | None:
    names = next((each for each in COLORS if set(each) <= set(columns)), None)
    if names is None:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        colors = np.stack([columns[name] for name in names], axis=1)
        if colors.dtype == np.uint8:
            return colors
        # Writers fill wider types with 0 to 1, 0 to 255 or 0 to 65535, and do not say which.
        colors = np.nan_to_num(colors.astype(np.float32)).clip(0, 65535)
    brightest, is_float = colors.max(initial=0), kinds[names[0]].kind == "f"
    scale = 255 if is_float and brightest <= 1 else 1 if brightest <= 255 else 1 / 257
    return np.rint(colors * scale).astype(np.uint8)
