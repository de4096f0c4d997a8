"""The long arrays of a large archive, which stay in the file and are read a part at a time.

A zip file has one CRC-32 for a whole member. So beside such an array lie its running CRCs, from the
end of its header to the end of each part. They verify one part alone, and the last is the member's.
"""

import io
import itertools
import math
import os
import struct
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

CHUNK = 1 << 23  # bytes that are read at once, at most


class OpenFile:
    """It stays readable, by any thread, when its name is removed or given to another file."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self.path, self._descriptor = path, os.dup(descriptor)
        self._as_opened = self._state()
        weakref.finalize(self, os.close, self._descriptor).atexit = False

    @property
    def has_changed(self) -> bool:
        """Whether it has been written to in place, as `cp` does."""
        return self._state() != self._as_opened

    def read(self, offset: int, count: int) -> np.ndarray:
        """So many bytes."""
        data = np.empty(count, np.uint8)
        if count and os.preadv(self._descriptor, [data.data], offset) < count:
            raise EOFError("it is cut short")
        return data

    def _state(self) -> tuple[int, int]:
        status = os.fstat(self._descriptor)
        return status.st_size, status.st_mtime_ns


class StoredRows:
    """An array that is an uncompressed member. Damage raises what `archive.blaming` takes."""

    def __init__(self, file: OpenFile, member: zipfile.ZipInfo) -> None:
        self.file, self.name, self._crc = file, member.filename.removesuffix(".npy"), member.CRC
        # A member's local header has 30 bytes, of which the last four give the lengths of the rest.
        lengths = struct.unpack("<HH", file.read(member.header_offset + 26, 4).data)
        start = member.header_offset + 30 + sum(lengths)
        head = io.BytesIO(file.read(start, min(member.file_size, 4096)).data)
        self.shape, self.is_by_columns, self.dtype = read_header(head)
        self._start, self._first_crc = (
            start + head.tell(),
            zlib.crc32(head.getvalue()[: head.tell()]),
        )
        self._row_bytes = self.dtype.itemsize * math.prod(self.shape[1:])
        if head.tell() + self.dtype.itemsize * math.prod(self.shape) != member.file_size:
            raise ValueError(f"{self.name} has the wrong size")

    def __len__(self) -> int:
        return self.shape[0]

    def readers(self, sizes: np.ndarray, crcs: np.ndarray | None) -> list[Callable[[], np.ndarray]]:
        """One for each part of so many rows. If the `crcs` are not this array's, it is read now."""
        ends = np.append(0, sizes.cumsum()).tolist()
        if crcs is None or not self.is_vouched_by(crcs) or len(crcs) != len(ends):
            running = [self._first_crc, *(crc for _, crc in self._parts(ends))]
        else:
            running = crcs.tolist()
        return list(map(partial, [self._part] * len(sizes), ends, ends[1:], running, running[1:]))

    def is_vouched_by(self, crcs: np.ndarray) -> bool:
        """Whether some running CRCs were written with it, and not before it was edited."""
        return [*crcs[:1], *crcs[-1:]] == [self._first_crc, self._crc]

    def chunks(self) -> Iterator[np.ndarray]:
        """All of it in order. Only at the end is it known to be sound."""
        ends = [*range(0, len(self), CHUNK // self._row_bytes), len(self)]
        return (rows for rows, _ in self._parts(ends))

    def _parts(self, ends: list[int]) -> Iterator[tuple[np.ndarray, int]]:
        crc = self._first_crc
        for start, end in itertools.pairwise(ends):
            rows = self._rows(start, end)
            yield rows, (crc := zlib.crc32(rows.data, crc))
        if crc != self._crc:
            raise ValueError(f"Bad CRC-32 for {self.name}")

    def _part(self, start: int, end: int, crc_before: int, crc_after: int) -> np.ndarray:
        if zlib.crc32((rows := self._rows(start, end)).data, crc_before) != crc_after:
            raise ValueError(f"Bad CRC-32 for {self.name}[{start}:{end}]")
        return rows

    def _rows(self, start: int, end: int) -> np.ndarray:
        size = self._row_bytes
        data = self.file.read(self._start + start * size, (end - start) * size)
        return data.view(self.dtype).reshape(end - start, *self.shape[1:])


def read_header(file: io.BytesIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    """That of a `.npy` file: the shape, whether it is by columns, and the type."""
    np.lib.format.read_magic(file)
    return np.lib.format.read_array_header_1_0(file)
