"""The disk behind `core/paging.py`: the least recently used pages go to a file with no name.

This module is loaded before numpy is.
"""

import errno
import logging
import os
import shutil
import tempfile
import threading
import weakref
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from ssl_slam.core.paging import Page

BUDGET = 200_000_000  # bytes of pages in memory: some 100 m of a camera's new ground
SMALLEST = 1024  # bytes of an array that is worth writing


class DiskSwap:
    """If the disk will not take a page, that stays in memory, and the user is told once."""

    def __init__(self, budget: int = BUDGET) -> None:
        self.budget, self._admitted, self._has_warned = budget, 0, False
        self._resident: deque[tuple[weakref.ref[Page], int]] = deque()
        self.begin_file()

    def begin_file(self) -> None:
        """Write no more to the present file. After a fork, two processes read it."""
        self._file: SwapFile | None = None
        self._sweeping = threading.Lock()

    def admit(self, page: Page, value: Any) -> None:
        """Count a page that has come into memory. Every so often, evict those over the budget."""
        if not (size := self._size_of(value)):
            return
        self._resident.append((weakref.ref(page), size))
        self._admitted += size
        if self._admitted > self.budget / 8 and (lock := self._sweeping).acquire(blocking=False):
            try:
                self._sweep()
            finally:
                lock.release()

    def _size_of(self, value: Any) -> int:
        """The bytes that evicting it would free. Part of a vast array, or of a file, frees none."""
        if value is None:
            return 0
        if not hasattr(value, "nbytes"):
            return sum(map(self._size_of, _parts(value).values()))
        whole = value
        while getattr(whole, "base", None) is not None:
            whole = whole.base
        return value.nbytes if SMALLEST <= getattr(whole, "nbytes", 0) <= self.budget else 0

    def _sweep(self) -> None:
        self._admitted = 0
        entries = [self._resident.popleft() for _ in range(len(self._resident))]
        sizes = {page: size for ref, size in entries if (page := ref())}
        pages = sorted(sizes, key=lambda page: page.last_used)
        excess, evicted = sum(sizes.values()) - self.budget, 0
        try:
            while excess > 0:
                pages[evicted].evict(self._write)
                excess, evicted = excess - sizes[pages[evicted]], evicted + 1
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                logging.getLogger("ssl_slam").warning(
                    "The far parts of the map stay in memory, as the disk cannot take them (%s). "
                    "Set TMPDIR to a folder on a disk with more room.",
                    error.strerror or error,
                )
        finally:
            self._resident.extend((weakref.ref(page), sizes[page]) for page in pages[evicted:])

    def _write(self, value: Any) -> Callable[[], Any]:
        file = self._file = self._file or SwapFile(disk_folder())

        def written(part: Any) -> Any:
            return Slot(file, part) if getattr(part, "nbytes", 0) >= SMALLEST else part

        return partial(_mapped, _read, _mapped(written, value))


class SwapFile:
    """Slots whose sizes are powers of two. What a slot leaves unwritten takes no room on a disk."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._end = folder, 0
        with tempfile.TemporaryFile(dir=folder) as file:
            self.descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self.descriptor).atexit = False
        self.vacant: defaultdict[int, list[int]] = defaultdict(list)  # offsets, by size

    def claim(self, size: int) -> int:
        """A slot's offset. The file leaves as much room as it takes, for the map to be saved."""
        if self.vacant[size]:
            return self.vacant[size].pop()
        if shutil.disk_usage(self._folder).free < self._end + size + BUDGET:
            raise OSError(errno.ENOSPC, f"{self._folder} is nearly full")
        self._end += size
        return self._end - size


class Slot:
    """An array in the file, in the order that it had in memory."""

    def __init__(self, file: SwapFile, array: Any) -> None:
        self._is_transposed = array.strides[0] < array.strides[-1]
        array = array.T if self._is_transposed else array
        self._file, self._shape, self._dtype = file, array.shape, array.dtype
        size = 1 << (array.nbytes - 1).bit_length()
        self._offset = file.claim(size)
        weakref.finalize(self, file.vacant[size].append, self._offset).atexit = False
        if os.pwrite(file.descriptor, array.ravel(), self._offset) < array.nbytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def read(self) -> Any:
        """A copy of the array."""
        import numpy as np

        array = np.empty(self._shape, self._dtype)
        if os.preadv(self._file.descriptor, [array.data], self._offset) < array.nbytes:
            raise OSError(errno.EIO, "The swap file was cut short")
        return array.T if self._is_transposed else array


def disk_folder() -> Path:
    """The first of TMPDIR, /var/tmp, /tmp and the home folder that is writable, and not in RAM."""
    in_memory: set[int] = set()
    with suppress(OSError):  # any system but Linux
        for line in Path("/proc/self/mountinfo").read_text("utf-8", "replace").splitlines():
            if line.partition(" - ")[2].startswith(("tmpfs ", "ramfs ", "devtmpfs ")):
                in_memory.add(os.makedev(*map(int, line.split()[2].split(":"))))
    for name in (os.environ.get("TMPDIR", ""), "/var/tmp", "/tmp", os.environ.get("HOME", "")):
        is_writable = os.access(name, os.W_OK | os.X_OK) and Path(name).is_dir()
        if is_writable and Path(name).stat().st_dev not in in_memory:
            return Path(name)
    raise OSError(errno.ENOENT, "no temporary folder is on a disk")


def use_swap() -> None:
    """Page to the disk from now on, on a system that has the calls for it."""
    if hasattr(os, "preadv"):
        swap = Page.swap = DiskSwap()
        os.register_at_fork(after_in_parent=swap.begin_file, after_in_child=swap.begin_file)


def _read(part: Any) -> Any:
    return part.read() if isinstance(part, Slot) else part


def _parts(value: Any) -> dict[str, Any]:
    """The fields of a dataclass or a named tuple. Anything else has none."""
    return {name: getattr(value, name) for name in _field_names(value.__class__)}


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    return (
        tuple(f.name for f in fields(kind)) if is_dataclass(kind) else getattr(kind, "_fields", ())
    )


def _mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """A value, or a record with each of its innermost parts, changed."""
    if not (parts := _parts(value)):
        return change(value)
    new = {k: mapped for k, v in parts.items() if (mapped := _mapped(change, v)) is not v}
    if not new:
        return value
    return value._replace(**new) if hasattr(value, "_replace") else replace(value, **new)
