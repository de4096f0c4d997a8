"""Finding many readings at one depth or range, at the near or far end of a scan's."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core.geometry.vectors import dot

# The quantiles at which a pile is looked for: at each end, and behind any strays there.
ANCHORS = np.array([0.03, 0.003, 0.97, 0.997])
LEAST_SHARE, LEAST_COUNT = 0.005, 6
# A pile holds so many times more than any other value within this share of its own.
TOWERS, NEARBY = 5, 0.05
EXACT = 1e-6  # the share by which float32 may round a value


@dataclass(frozen=True)
class Pile:
    """The readings within `slack` of a value, in metres."""

    value: float
    slack: float
    by_range: bool  # along each ray, or else along the optical axis
    is_far: bool

    def covers(self, values: np.ndarray) -> np.ndarray:
        """A mask of the depths or ranges that belong to it."""
        return (values >= self.value - self.slack) & (values <= self.value + self.slack)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """The same, of (n, 3) points in optical axes."""
        return self.covers(measured(points, self.by_range))

    def is_at(self, other: "Pile") -> bool:
        """Whether two are the same."""
        return self.by_range == other.by_range and abs(self.value - other.value) <= self.slack


def measured(points: np.ndarray, by_range: bool) -> np.ndarray:
    """The ranges or the depths of (n, 3) points in optical axes."""
    return np.sqrt(dot(points, points)) if by_range else points[:, 2]


def has_depths(points: np.ndarray) -> bool:
    """Whether (n, 3) points in optical axes all lie ahead. Those all round have only ranges."""
    return bool((points[:, 2] > 0).all())


def find_piles(points: np.ndarray, unit: float) -> dict[bool, Pile]:
    """Those among (n, 3) points in optical axes, by whether they are at the far end.

    A depth is the same to the last bit. A range is blurred by rounding the coordinates to `unit`.
    """
    least, piles = max(LEAST_SHARE * len(points), LEAST_COUNT), dict[bool, Pile]()
    kinds = (True, False) if has_depths(points) else (True,)
    for by_range in kinds if len(points) >= least else ():
        values = np.sort(measured(points, by_range))
        anchors = values[(ANCHORS * len(values)).astype(int)]
        slacks = EXACT * anchors + by_range * unit
        lows, highs = values.searchsorted([anchors - slacks, anchors + slacks])
        for i in np.flatnonzero(highs - lows >= least):
            value, slack = float(values[(lows[i] + highs[i]) // 2]), float(slacks[i])
            if _towers(values, value, slack):
                is_far = bool(ANCHORS[i] > 0.5)
                piles[is_far] = Pile(value, slack, by_range, is_far)
    return piles


def _towers(values: np.ndarray, value: float, slack: float) -> bool:
    """Whether it has far more of the sorted values than any other nearby, as no coarse step has."""
    reach = max(NEARBY * value, 6 * slack)
    first, low, high, last = values.searchsorted(value + np.array([-reach, -slack, slack, reach]))
    others = np.concatenate([values[first:low], values[high:last]])
    counts = others.searchsorted(others + 2 * slack) - np.arange(len(others))
    return bool(high - low > TOWERS * counts.max(initial=1))
