"""What every kind of input is opened as."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ssl_slam.core.scan import Scan

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Unreadable:
    """What a reader yields in place of a frame that it cannot decode."""

    reason: str


@dataclass
class Recording:
    """A stream of scans. One bad frame does not cost the rest."""

    name: str
    frame_count: int  # readable or not
    read: Callable[[], Iterator[Scan | Unreadable]]
    truth: np.ndarray | None = None  # (n, 8) TUM rows
    skipped: int = 0  # unreadable frames met in the latest pass

    def __len__(self) -> int:
        return self.frame_count

    def __iter__(self) -> Iterator[Scan]:
        self.skipped = 0
        for frame in self.read():
            if isinstance(frame, Unreadable):
                if not self.skipped:
                    log.warning("Skipping unreadable frames. The first: %s", frame.reason)
                self.skipped += 1
            else:
                yield frame
