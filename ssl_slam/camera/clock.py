"""One stream's stamps on the host's clock, whichever clock the camera used."""

import math

DRIFT = 1e-4  # seconds a second by which two crystals may part
JUMP = 1.0  # seconds; no frame is this late, so a clock has wrapped or been set


class HostClock:
    """Keeps the camera's intervals, which are exact, and takes only the offset from arrivals."""

    def __init__(self) -> None:
        self._offset = math.inf
        self._last_time = 0.0
        self._last_stamp = -math.inf

    def stamp(self, time: float, on_host: bool, arrival: float) -> float | None:
        """The stamp, or None for a frame that would seem older than the one before."""
        # The frame that came soonest bounds the offset. The bound loosens as the clocks drift.
        self._offset = min(self._offset + DRIFT * abs(time - self._last_time), arrival - time)
        if arrival - time - self._offset > JUMP:
            self._offset = arrival - time
        self._last_time = time

        stamp = time if on_host and abs(arrival - time) < JUMP else time + self._offset
        # Global time steps back a little as it settles, and that would restart the SLAM nodes.
        if 0 <= self._last_stamp - stamp < JUMP:
            return None
        self._last_stamp = stamp
        return stamp
