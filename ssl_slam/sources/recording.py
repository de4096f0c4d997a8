"""What every kind of input is opened as."""

import logging
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssl_slam.core.scan import Scan
from ssl_slam.sources.ordering import Event

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Unreadable:
    """What a reader yields in place of a frame that it cannot decode."""

    reason: str
    kind: str = "unreadable"  # such as missing or wrongly sized; each kind is warned about once


class WarnOnce:
    """Logs the first warning about each subject, since a fault in a stream recurs at its rate."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger  # Python's or a node's
        self._subjects: set[Hashable] = set()

    def __call__(self, text: str, subject: Hashable = None) -> None:
        if (subject := subject or text) not in self._subjects:
            self._subjects.add(subject)
            self._logger.warning(text)


@dataclass
class Recording:
    """A stream of scans, and perhaps of readings. One bad frame does not cost the rest."""

    name: str
    frame_count: int  # readable or not
    read: Callable[[], Iterator[Event | Unreadable]]
    truth: np.ndarray | None = None  # (n, 8) TUM rows
    arrange: Callable[[Iterator[Event]], Iterator[Event]] = iter  # makes `events` of what is read
    skipped: int = 0  # unreadable frames met in the latest pass

    def __len__(self) -> int:
        return self.frame_count

    def __iter__(self) -> Iterator[Scan]:
        return (event for event in self._readable() if isinstance(event, Scan))

    def events(self) -> Iterator[Event]:
        """Scans and readings. Every reading stamped up to 20 ms after a scan comes before it."""
        return self.arrange(self._readable())

    def _readable(self) -> Iterator[Event]:
        self.skipped = 0
        for frame in self.read():
            if isinstance(frame, Unreadable):
                if not self.skipped:
                    log.warning("Skipping unreadable frames. The first: %s", frame.reason)
                self.skipped += 1
            else:
                yield frame
