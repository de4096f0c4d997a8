"""Stamps that say when scans arrived, and not when they were taken."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssl_slam.core.scan import Scan

WINDOW, BUNCH = 96, 16  # the scans that are judged together, and the most that arrive together
SHORTEST_PERIOD, USUAL_PERIOD = 0.008, 1 / 30  # s: of a sensor
PAUSE = 2.0  # s: after a longer interval, the stream begins afresh
JITTER = 0.2  # of the period: intervals whose σ is less do no harm
SLEW = 0.2  # of the period: the most by which an evened interval differs from it
COMPLAINT = (
    "The stamps look like times of arrival: they come in bunches or jitter, about a steady "
    "{rate:.0f} scans a second. Tracking with evened times; poses keep their stamps. Have the "
    "driver stamp each scan with the sensor's own time."
)


class ArrivalScreen:
    """Gives each scan its `lag` behind a steady clock, from the stamps so far.

    Nothing arrives before it is taken, so that clock follows the earliest of the recent arrivals.
    """

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note, self._is_noted = note, False
        self._stamps: deque[float] = deque(maxlen=WINDOW)
        self._lag = 0.0  # of the last scan
        self._unbroken = 0  # scans since some were last dropped
        self._evening_for = 0  # scans still to be evened, since the last sign

    def admit(self, scan: Scan) -> Scan:
        """With the same stamp."""
        if self._stamps and not 0 < scan.stamp - self._stamps[-1] < PAUSE:
            self._stamps.clear()
        self._stamps.append(scan.stamp)
        self._unbroken += 1
        if len(self._stamps) == 1:
            self._lag, self._unbroken, self._evening_for = 0.0, 1, 0
            return scan

        intervals = np.diff(np.fromiter(self._stamps, float))
        is_hurried, wander = _too_short(intervals), _wander(intervals)
        is_jittery = len(intervals) >= BUNCH and wander < len(intervals) / 100
        self._evening_for = WINDOW if is_hurried[-1] or is_jittery else self._evening_for - 1
        # One short interval would spoil the velocity before there is proof, so a suspicion will do.
        if wander < 1 and intervals[-1] < min(intervals.mean() / 2, 0.9 * USUAL_PERIOD):
            self._evening_for = max(self._evening_for, BUNCH)
        if len(intervals) >= BUNCH and intervals.max() < SHORTEST_PERIOD:
            self._evening_for = 0  # It was no bunch: the stamps are just that close.
        if self._evening_for <= 0:  # Any lag that is left runs out, with time going forward.
            self._lag = min(self._lag + intervals[-1] / 2, 0.0)
        else:
            period = _period(intervals)
            self._lag = self._next_lag(intervals, period or USUAL_PERIOD)
            if period and not self._is_noted and (is_jittery or is_hurried.sum() >= 3):
                self._is_noted = True
                self._note(COMPLAINT.format(rate=1 / period))
        return replace(scan, lag=float(self._lag)) if self._lag else scan

    def _next_lag(self, intervals: np.ndarray, period: float) -> float:
        steady = self._lag + intervals[-1] - period  # the lag if it was taken one period on
        # A wait that is longer than any before, by more than a period, is for scans that were lost.
        if len(intervals) > BUNCH and intervals[-1] > intervals[:-1].max() + period:
            self._unbroken = 1
            return min(max(self._lag, 0.0), steady)
        recent = intervals[: -min(self._unbroken, BUNCH + 1) : -1]
        wanted = np.cumsum(recent - period).max(initial=0)
        return float(np.clip(wanted, steady - SLEW * period, steady + SLEW * period))


def _too_short(intervals: np.ndarray) -> np.ndarray:
    """A mask of those in which no sensor takes a scan, and far under this one's mean."""
    if len(intervals) < BUNCH and intervals.max() < SHORTEST_PERIOD:  # It may be the first bunch.
        return intervals < SHORTEST_PERIOD / 3
    return intervals < min(SHORTEST_PERIOD, intervals.mean() / 3)


def _wander(intervals: np.ndarray) -> float:
    """The variance of uneven stamps about the best steady clock, over that of their intervals.

    It is ½ for jitter, where each delay is made up for. For n times that are truly uneven it grows
    as a random walk's, and is under n / 100 once in a thousand. Infinite if all is explained.
    """
    count, mean = len(intervals), intervals.mean()
    if count < 3 or (variance := intervals.var()) < (JITTER * mean) ** 2 or _is_thinned(intervals):
        return np.inf
    offsets, index = np.cumsum(intervals - mean), np.arange(count) - (count - 1) / 2
    return float((offsets.var() - (offsets @ index) ** 2 / (index @ index) / count) / variance)


def _is_thinned(intervals: np.ndarray) -> bool:
    """Whether they are whole numbers of one period, as when every so many scans are dropped."""
    shortest = np.median(intervals[intervals < 1.25 * np.percentile(intervals, 15)])
    for period in (shortest, shortest / 2):
        counts = np.maximum((intervals / period).round(), 1)
        misfits = np.abs(intervals * counts.sum() / intervals.sum() - counts)
        # Long waits between runs at over 60 Hz are likelier to be bunches.
        is_likely = period > SHORTEST_PERIOD * (1.9 if np.percentile(counts, 90) > 3 else 1)
        if is_likely and np.mean(misfits < 0.2) > 0.85:
            return True
    return False


def _period(intervals: np.ndarray) -> float | None:
    """The mean interval over whole bunches, less those that hold a gap. None in the first bunch."""
    ends = np.flatnonzero(intervals > max(intervals.mean() / 2, SHORTEST_PERIOD))
    if not len(ends):
        return None
    counts = np.diff(ends, prepend=-1)
    spans = np.diff(np.cumsum(intervals)[ends], prepend=0)
    if len(ends) > 2:  # The window may begin within a bunch.
        counts, spans = counts[1:], spans[1:]
    # A stall is made up for by the bunch that follows it, and a gap is not.
    shares = spans / np.maximum(counts, np.r_[counts[1:], 1])
    is_whole = shares < 3 * np.median(shares)
    return float(spans[is_whole].sum() / counts[is_whole].sum())
