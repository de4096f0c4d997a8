"""Gathering the scans of unsynchronised sensors into sweeps: one of each, from about one time."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from ssl_slam.core.odometry.photometric import MAX_GAP
from ssl_slam.core.odometry.segment import QUICK_PERIOD

Item = TypeVar("Item")


class Gathered(NamedTuple):
    """What a `Gatherer` knows of a scan."""

    sensor: str
    stamp: float
    time: float  # when its middle was seen


@dataclass
class _Stream(Generic[Item]):
    """One sensor's scans."""

    heard: float  # the gatherer's clock when the last came
    newest: float = -math.inf  # that one's time
    gaps: deque[float] = field(default_factory=lambda: deque(maxlen=3))
    waiting: list[tuple[Gathered, Item]] = field(default_factory=list)

    @property
    def period(self) -> float:
        """The median of the last gaps, which a dropped scan does not change. At first 0."""
        return sorted(self.gaps)[(len(self.gaps) - 1) // 2] if self.gaps else 0.0


class Gatherer(Generic[Item]):
    """Sweeps come at the rate of the slowest sensor, with the nearest scan of each other one.

    No scan is used twice. A sensor that has been silent for MAX_GAP is no longer waited for, nor is
    one that is too slow to track by: it joins the sweeps that it can.
    """

    def __init__(self, sensors: Iterable[str] = ()) -> None:
        self._expected = list(sensors)
        self._streams: dict[str, _Stream[Item]] = {}
        self._clock = math.nan  # the latest time of any scan
        self._time = self._stamp = -math.inf  # of the last sweep
        self._strays: dict[str, float] = {}  # each one's first time since any scan was in step
        self._offsets: dict[str, float] = {}  # of the sensors that are out of step

    @property
    def warnings(self) -> tuple[str, ...]:
        """Of each sensor that is left out for its clock."""
        return tuple(
            f"Leaving out {sensor}, whose stamps are {offset:+.2g} s from the other sensors'. "
            "Have all the drivers stamp by one clock."
            for sensor, offset in self._offsets.items()
        )

    def add(self, scan: Gathered, item: Item) -> list[tuple[float, list[Item]]]:
        """Take a scan. Gives the sweeps that are now whole, each as its stamp and its items.

        Both go by the order in which the sensors were first named.
        """
        if not self._is_in_step(scan):
            return []
        self._clock = max(self._clock, scan.time)
        stream = self._streams.setdefault(scan.sensor, _Stream(self._clock))
        if scan.time <= stream.newest:
            return []
        if stream.newest > -math.inf:
            stream.gaps.append(scan.time - stream.newest)
        stream.heard, stream.newest = self._clock, scan.time
        if scan.time > self._time:
            stream.waiting.append((scan, item))
        return list(iter(self._next, None))

    def _is_in_step(self, scan: Gathered) -> bool:
        """Whether a scan is near the clock. If for a while none is, time itself has jumped."""
        offset = scan.time - self._clock
        if not abs(offset) < 2 * MAX_GAP:
            first = self._strays.setdefault(scan.sensor, scan.time)
            if abs(scan.time - first) < MAX_GAP and self._streams:
                stream = self._streams.get(scan.sensor)
                if stream is None or self._clock - stream.heard > MAX_GAP:
                    self._offsets.setdefault(scan.sensor, offset)
                return False
            names = dict.fromkeys([*self._expected, *self._streams])
            self._streams = {name: _Stream(scan.time) for name in names}
            self._clock, self._time, self._stamp = scan.time, -math.inf, -math.inf
        self._strays.clear()
        self._offsets.pop(scan.sensor, None)
        return True

    def _next(self) -> tuple[float, list[Item]] | None:
        streams = list(self._streams.values())
        quickest = min((each.period for each in streams if self._is_alive(each)), default=0.0)
        deadline = self._time + 1.5 * max(QUICK_PERIOD, quickest)
        oldest = [each.waiting[0][0].time for each in streams if each.waiting]
        if not oldest:
            return None
        # The sweep is at the earliest time by which each sensor that is due has given a scan.
        deadline = max(deadline, min(oldest)) if self._time > -math.inf else math.inf
        time = max(each for each in oldest if each <= deadline)
        for each in filter(self._is_alive, streams):
            coming = each.newest + each.period
            # Past half a period the next scan is the nearer. The margin keeps jitter from deciding.
            is_far = each.period > 0 and time - each.newest > 0.6 * each.period
            if coming <= deadline and (is_far or not each.waiting):
                return None

        sweep = []
        for each in streams:
            gaps = [abs(scan.time - time) for scan, _ in each.waiting]
            if gaps and each.waiting[0][0].time <= time:
                nearest = gaps.index(min(gaps))
                sweep.append(each.waiting[nearest])
                del each.waiting[: nearest + 1]
        self._time = max(scan.time for scan, _ in sweep)
        for each in streams:
            each.waiting = [pair for pair in each.waiting if pair[0].time > self._time]
        later = (scan.stamp for scan, _ in sweep if scan.stamp > self._stamp)
        self._stamp = next(later, self._time)
        return self._stamp, [item for _, item in sweep]

    def _is_alive(self, stream: _Stream[Item]) -> bool:
        return self._clock - stream.heard < MAX_GAP
