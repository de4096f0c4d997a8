"""Reading and decoding on a thread of their own, while the scans before are tracked."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np

from ssl_slam.core.scan import Picture, Scan
from ssl_slam.sources.ordering import Event

AHEAD = 6  # scans
MOST_READINGS = 1000  # that go along with one of them


def read_ahead(events: Iterator[Event]) -> Generator[Event, None, None]:
    """The same events. An error comes in its turn, and closing this ends the reading."""
    colors, infrared, failures = Demand(), Demand(), list[Exception]()

    def next_scan() -> list[Event]:
        batch: list[Event] = []
        try:
            for event in events:
                if isinstance(event, Scan):
                    pictures = colors.met(event.picture), infrared.met(event.infrared)
                    return [*batch, replace(event, picture=pictures[0], infrared=pictures[1])]
                batch.append(event)
                if len(batch) == MOST_READINGS:
                    break
        except Exception as error:
            failures.append(error)
        return batch

    with ThreadPoolExecutor(1) as thread:
        waiting = deque(thread.submit(next_scan) for _ in range(AHEAD))
        try:
            while batch := waiting.popleft().result():
                waiting.append(thread.submit(next_scan))
                yield from batch
        finally:
            for each in waiting:
                each.cancel()
            # An SQLite bag must be closed by the thread that opened it.
            thread.submit(getattr(events, "close", list))
    if failures:
        raise failures[0]


class Demand:
    """Few pictures are ever loaded. While every one is, as for texture, they are decoded ahead."""

    def __init__(self) -> None:
        self._count, self._loaded = 0, deque([-np.inf] * 3, maxlen=3)  # those are their numbers

    def met(self, picture: Picture | None) -> Picture | None:
        """The same picture."""
        if picture is None:
            return None
        self._count += 1
        number, decode = self._count, cache(picture.load)

        def load() -> np.ndarray | None:
            self._loaded.append(number)
            return decode()

        if number - self._loaded[0] <= AHEAD + 4:
            decode()
        return replace(picture, load=load)
