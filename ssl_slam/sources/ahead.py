"""Reading and decoding on a thread of their own, while the scans before are tracked."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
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
    reader = batches(events, lambda: AHEAD)
    with ThreadPoolExecutor(1) as thread:
        waiting = deque(thread.submit(next, reader, None) for _ in range(AHEAD))
        try:
            while batch := waiting.popleft().result():
                waiting.append(thread.submit(next, reader, None))
                yield from batch
        finally:
            for each in waiting:
                each.cancel()
            # An SQLite bag must be closed by the thread that opened it.
            thread.submit(getattr(events, "close", list))


def batches(events: Iterator[Event], ahead: Callable[[], int]) -> Iterator[list[Event]]:
    """Each scan after the readings that lead up to it. `ahead` says how many are yet to be used."""
    colors, infrared, batch = Demand(ahead), Demand(ahead), list[Event]()
    try:
        for event in events:
            if isinstance(event, Scan) and (event.picture or event.infrared):
                pictures = colors.met(event.picture), infrared.met(event.infrared)
                event = replace(event, picture=pictures[0], infrared=pictures[1])
            batch.append(event)
            if isinstance(event, Scan) or len(batch) == MOST_READINGS:
                yield batch
                batch = []
    except Exception:
        if batch:
            yield batch
        raise
    if batch:
        yield batch


class Demand:
    """Few pictures are ever loaded. While every one is, as for texture, they are decoded ahead."""

    def __init__(self, ahead: Callable[[], int]) -> None:
        self._ahead = ahead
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

        if number - self._loaded[0] <= self._ahead() + 4:
            decode()
        return replace(picture, load=load)
