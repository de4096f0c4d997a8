"""What PLY and PCD files share: a header of words, then a table as text or as bytes."""

import codecs
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from ssl_slam.core.errors import InputError

MOST_BYTES = 512 * 2**20  # of one file, and of the table that it unpacks to
LONGEST_LINE = 2**16  # bytes
MOST_HEADER_LINES = 1000


class CutOffError(InputError):
    """The file ends before its header says it does."""

    def __init__(self) -> None:
        super().__init__("It ends too early.")


@dataclass(frozen=True)
class CloudFile:
    """One scan as it was saved."""

    points: np.ndarray  # (height, width, 3) or (n, 3), float32
    colors: np.ndarray | None  # uint8 RGB, in the shape of the points
    viewpoint: np.ndarray | None = None  # 4 × 4: the sensor's pose, unless it is the identity
    times: np.ndarray | None = None  # (n,) in the file's own unit and type
    intensity: np.ndarray | None = None  # (n,)


def header_lines(file: BinaryIO, last: str) -> list[list[str]]:
    """The words of each line, up to and with the one that starts with `last`."""
    lines = []
    for line in islice(text_rows(file), MOST_HEADER_LINES):
        if words := line.removeprefix(codecs.BOM_UTF8).decode("latin-1").split():
            lines.append(words)
            if words[0] == last:
                return lines
    raise InputError(f"Its header has no {last}.")


def text_rows(file: BinaryIO) -> Iterator[bytes]:
    """The lines that are not blank."""
    return filter(bytes.strip, iter(partial(file.readline, LONGEST_LINE), b""))


def whole_number(word: str) -> int:
    """A count or a size in a header."""
    if not (word.isascii() and word.isdigit() and len(word) < 19):
        raise InputError(f"Its header has {word!r:.30} in place of a count.")
    return int(word)


def check_bytes(size: int) -> None:
    """Refuse a table before any memory is set aside for it."""
    if size > MOST_BYTES:
        raise InputError(f"It holds {size:,} bytes, over the limit of {MOST_BYTES:,}. Thin it.")


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """So many bytes."""
    check_bytes(size)
    if len(data := file.read(size)) < size:
        raise CutOffError
    return data


def text_table(rows: Iterator[bytes], count: int, columns: int) -> np.ndarray:
    """The next `count` rows, as float64."""
    check_bytes(8 * count * columns)
    if not count:
        return np.empty((0, columns))
    if (first := next(rows, None)) is None:
        raise CutOffError
    complaint = f"Its rows are not all {columns} numbers, as its header says."
    if len(first.split()) != columns:
        raise InputError(complaint)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = np.loadtxt(chain([first], islice(rows, count - 1)), comments=None, ndmin=2)
    except ValueError as error:
        raise InputError(complaint) from error
    if table.shape != (count, columns):
        raise CutOffError
    return table


def points_of(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """The (n, 3) points of a table. Whatever float32 cannot hold becomes no reading."""
    if not {"x", "y", "z"} <= set(columns):
        raise InputError("It has no x, y and z.")
    with np.errstate(over="ignore", invalid="ignore"):
        return np.stack([columns[axis].astype(np.float32) for axis in "xyz"], axis=1)
