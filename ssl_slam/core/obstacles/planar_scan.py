"""A range for each bearing, all round the base."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class PlanarScan(NamedTuple):
    """As REP 117 has it, a range is infinite where the way was seen clear, and NaN if unseen."""

    stamp: float
    ranges: np.ndarray  # (n,) m; the i-th is at the bearing 2π i / n − π

    @property
    def bearings(self) -> np.ndarray:
        """Anticlockwise from x, in radians."""
        return np.linspace(-np.pi, np.pi, len(self.ranges), endpoint=False)

    def moved_to(self, stamp: float, twist: np.ndarray) -> "PlanarScan":
        """As it would be at a time close by, from a base with a twist; to the first order.

        r ← r − Δt (vx cos θ + vy sin θ), and θ ← θ − Δt ω.
        """
        x, y, *_, turn = (stamp - self.stamp) * twist
        ranges = self.ranges - x * np.cos(self.bearings) - y * np.sin(self.bearings)
        shift = round(turn * len(ranges) / (2 * np.pi))
        return PlanarScan(stamp, np.roll(np.maximum(ranges, 0), -shift))

    def merged(self, others: Iterable["PlanarScan"], twist: np.ndarray) -> "PlanarScan":
        """With other sensors' scans: at each bearing, the nearest that any has seen."""
        moved = [each.moved_to(self.stamp, twist).ranges for each in others]
        return PlanarScan(self.stamp, np.fmin.reduce([self.ranges, *moved]))
