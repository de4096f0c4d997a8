"""Rows of an array that are handed out, given back and reused."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ssl_slam.core.paging import Paged


class Pool:
    """A table that grows as needed. `rows` is replaced when it does, so do not keep it."""

    def __init__(self, width: int, dtype: DTypeLike) -> None:
        self.rows = np.zeros((0, width), dtype)
        self._spare = np.zeros(0, np.int32)

    def __len__(self) -> int:
        return len(self.rows) - len(self._spare)

    def claim(self, count: int) -> np.ndarray:
        """The numbers of `count` unused rows, whose content is arbitrary."""
        if count > len(self._spare):
            before, width = self.rows.shape
            more = before // 8 + count
            try:  # In place, a large table is never in memory twice.
                self.rows.resize((before + more, width))
            except ValueError:  # It is being read.
                self.rows = np.concatenate(
                    [self.rows, np.zeros((more, width), self.rows.dtype)], dtype=self.rows.dtype
                )
            fresh = np.arange(before, before + more, dtype=np.int32)
            self._spare = np.concatenate([self._spare, fresh])
        claimed, self._spare = self._spare[:count], self._spare[count:]
        return claimed

    def release(self, numbers: np.ndarray) -> None:
        """Give rows back."""
        if len(numbers):
            self._spare = np.concatenate([numbers, self._spare])


@dataclass(frozen=True)
class _Evicted:
    rows: Paged[np.ndarray] = Paged()

    def __deepcopy__(self, _: object) -> "_Evicted":
        return self


class PagedPool:
    """A pool of bytes that keeps in its table only the pages of rows that were last written.

    As in virtual memory, a row's number gives its page, and a page table gives that page's frame.
    The other pages are `Paged`. Reading changes nothing, so several threads may read at once.
    """

    def __init__(self, width: int, page_rows: int = 256, most_frames: int = 512) -> None:
        self._width, self._page_rows, self._most_frames = width, page_rows, most_frames
        self._numbers, self._frames = Pool(0, np.int8), Pool(page_rows * width, np.int8)
        self._frame_of = np.zeros(0, int)  # -1 for a page that has none
        self._written_at, self._clock = np.zeros(0, int), 0
        self._evicted: dict[int, _Evicted] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def table(self) -> np.ndarray:
        """The rows of all frames. It is replaced as it grows, so do not keep it."""
        return self._frames.rows.reshape(-1, self._width)

    def claim(self, count: int) -> np.ndarray:
        """The numbers of `count` unused rows, whose content is arbitrary."""
        numbers = self._numbers.claim(count)
        if (more := len(self._numbers.rows) // self._page_rows + 1 - len(self._frame_of)) > 0:
            self._frame_of = np.append(self._frame_of, np.full(more, -1))
            self._written_at = np.append(self._written_at, np.zeros(more, int))
        return numbers

    def release(self, numbers: np.ndarray) -> None:
        """Give rows back."""
        self._numbers.release(numbers)

    def for_writing(self, numbers: np.ndarray) -> np.ndarray:
        """Where in `table` some rows are, until this is next called."""
        pages, offsets = np.divmod(numbers, self._page_rows)
        self._written_at[pages] = self._clock = self._clock + 1
        if (frames := self._frame_of[pages]).min(initial=0) < 0:
            self._load(np.unique(pages[frames < 0]))
            frames = self._frame_of[pages]
        return np.asarray(frames * self._page_rows + offsets)

    def for_reading(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A table that has some rows, and where in it they are. A negative number gives any row."""
        pages, offsets = np.divmod(numbers, self._page_rows)
        frames = np.where(numbers < 0, 0, self._frame_of[pages])
        if frames.min(initial=0) >= 0:
            return self.table, frames * self._page_rows + offsets
        distinct, places = np.unique(np.where(numbers < 0, numbers.max(), numbers), False, True)
        return self.take(distinct, np.empty((len(distinct), self._width), np.int8)), places

    def take(self, numbers: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Copy some rows."""
        pages, offsets = np.divmod(numbers, self._page_rows)
        frames = self._frame_of[pages]
        if len(numbers):
            self.table.take(frames * self._page_rows + offsets, axis=0, out=out, mode="clip")
        missing = np.flatnonzero(frames < 0)
        missing = missing[pages[missing].argsort()]
        for some in np.split(missing, np.flatnonzero(np.diff(pages[missing], prepend=-1)))[1:]:
            out[some] = self._evicted[pages[some[0]]].rows[offsets[some]]
        return out

    def _load(self, pages: np.ndarray) -> None:
        """Give frames to some pages, in place of those that were written longest ago."""
        idle = np.flatnonzero((self._frame_of >= 0) & (self._written_at < self._clock))
        excess = max(len(self._frames) + len(pages) - self._most_frames, 0)
        leaving = idle[self._written_at[idle].argsort()[:excess]]
        for page in leaving.tolist():
            rows = self._frames.rows[self._frame_of[page]].reshape(-1, self._width)
            self._evicted[page] = _Evicted(rows.copy())
        self._frames.release(self._frame_of[leaving])
        self._frame_of[leaving] = -1
        self._frame_of[pages] = self._frames.claim(len(pages))
        for page in self._evicted.keys() & pages.tolist():
            self._frames.rows[self._frame_of[page]] = self._evicted.pop(page).rows.ravel()
