"""A driver that has stalled, and sends its last scan again with new stamps."""

from collections.abc import Callable

import numpy as np

from ssl_slam.core.scan import DepthImage, Scan
from ssl_slam.sources.checks.piles import find_piles
from ssl_slam.sources.checks.probes import ROUNDING, scatter, unit_of

VERDICT_LASTS = 30  # new scans for which the sensor is taken to stay noisy, or free of noise


class RepeatScreen:
    """Noise never repeats. A scan without any does, as when a simulated robot stands still."""

    def __init__(self, skip: Callable[[str, str], None]) -> None:
        self._skip = skip
        self._last: tuple[Scan, np.ndarray] | None = None
        self._is_noisy, self._verdict_left = False, 0

    def admits(self, scan: Scan, probes: np.ndarray) -> bool:
        """Whether a scan may go on. An empty one may, since it claims nothing."""
        if not (self._last and len(probes) and _is_same(scan, probes, *self._last)):
            self._last = scan, probes
            self._verdict_left -= 1
            return True
        if self._verdict_left <= 0:
            self._is_noisy, self._verdict_left = _is_noisy(probes, unit_of(scan)), VERDICT_LASTS
        if self._is_noisy:
            self._skip(
                "frozen",
                f"the scan at {scan.stamp:.3f} repeats that at {self._last[0].stamp:.3f}, noise "
                "and all. The driver has stalled, or publishes faster than the sensor measures. "
                "Check its frame rate, and the sensor's cable and power.",
            )
        return not self._is_noisy


def _is_noisy(probes: np.ndarray, unit: float) -> bool:
    """Judged without any clipped readings, which are free of noise from any sensor."""
    for pile in find_piles(probes, unit).values():
        probes = probes[~pile.holds(probes)]
    return scatter(probes, probes) > ROUNDING * unit


def _is_same(scan: Scan, probes: np.ndarray, other: Scan, its_probes: np.ndarray) -> bool:
    return np.array_equal(probes, its_probes) and _bytes(scan) == _bytes(other)


def _bytes(scan: Scan) -> bytes:
    return (scan.depth if isinstance(scan, DepthImage) else scan.points).tobytes()
