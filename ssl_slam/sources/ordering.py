"""Put readings before the scans that need them."""

import heapq
import math
from collections import deque
from collections.abc import Iterable, Iterator

from ssl_slam.core.readings import Reading
from ssl_slam.core.scan import Scan

Event = Scan | Reading

# Seconds after a scan whose readings come before it, so that they lie on both sides of its stamp.
LEAD = 0.020001  # the last microsecond covers the rounding of stamps
MOST_HELD = 15  # scans that wait for late readings; a stalled stream must not fill the memory


def due(event: Event) -> float:
    """The time at which an event has its turn."""
    return event.stamp if isinstance(event, Reading) else event.stamp + LEAD


def merged(scans: Iterable[Event], *readings: Iterable[Reading]) -> Iterator[Event]:
    """One stream from several, each of which is in order."""
    yield from heapq.merge(*readings, scans, key=due)


def held_back(events: Iterable[Event], kinds: Iterable[type]) -> Iterator[Event]:
    """A stream in which each scan has waited until every kind of reading has passed it."""
    reached = dict.fromkeys(kinds, -math.inf)
    held: deque[Scan] = deque()
    for event in events:
        if isinstance(event, Reading):
            reached[type(event)] = event.stamp
        else:
            held.append(event)
        passed = min(reached.values(), default=math.inf)
        while held and (due(held[0]) < passed or len(held) > MOST_HELD):
            yield held.popleft()
        if isinstance(event, Reading):
            yield event
    yield from held
