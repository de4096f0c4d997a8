"""Whether clouds are in their sensor's frame, whatever its field of view.

From the sensor, no point hides another. And in its frame the rays stay put while the scene moves,
whereas in a world frame the scene stays put while the rays move.
"""

import itertools
from collections import deque

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.scan import WIDEST_TANGENT, Cloud, fits_cone, optical_axes
from ssl_slam.sources.checks.directions import cells_of, median_change, panorama

LEAST_POINTS, MOST_POINTS = 2000, 12_000
PIXEL = 0.012  # rad
# The share that may be hidden, as at the rims of things; and how much less a better origin hides.
HIDDEN, BETTER = 0.08, 4.0
AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
# Changes of a logarithm in a typical direction: of the range to a scene that has stayed put, and
# of the density of rays that have not.
STILL, SHIFTED = 0.04, 0.35
FEWEST_RAYS = 25  # in a cell of ⅓ rad, for its density to be more than chance
POOLED = 5  # scans in a row: one alone may be cut short, or be only part of a Livox's pattern
REMEDY = "Give them in the sensor's own frame, from before that transform, or give depth images."


class OriginScreen:
    """Refuses clouds that were moved into another frame, where every ray and rim would be wrong.

    It looks ever more rarely, but more than once: a bare wall looks the same from anywhere, and a
    world frame often begins at the sensor.
    """

    def __init__(self) -> None:
        self._count = self._due = 0
        self._latest: deque[Cloud] = deque(maxlen=POOLED)
        self._earlier: list[np.ndarray] = []

    def check(self, cloud: Cloud) -> None:
        """If it raises, the next cloud is checked too."""
        self._latest.append(cloud)
        is_due = self._count == self._due
        if is_due and len(points := _sample(cloud, MOST_POINTS)) >= LEAST_POINTS:
            _check_hiding(points)
        if self._count == POOLED - 1 or (is_due and self._count):
            self._check_rays()
        if is_due:
            self._due += 20 + self._due // 2
        self._count += 1

    def _check_rays(self) -> None:
        points = np.vstack([_sample(each, MOST_POINTS // POOLED) for each in self._latest])
        if len(points) < LEAST_POINTS:
            return
        ranges = panorama(points)
        for earlier in self._earlier:
            if median_change(ranges, panorama(earlier)) < STILL and _rays_moved(earlier, points):
                raise InputError(
                    "The scene stays put in the clouds while the sensor moves through it, as if "
                    f"they had been moved into a world frame such as odom or map. {REMEDY}"
                )
        self._earlier = [*self._earlier[-2:], points]


def _rays_moved(earlier: np.ndarray, later: np.ndarray) -> bool:
    """Whether they have left their cone, or are dense in other directions than before."""
    before, now = (np.bincount(cells_of(each, 1 / 3), minlength=6**3) for each in (earlier, later))
    # A view that has only been uncovered still has its old rays.
    if fits_cone(earlier) and before[now == 0].sum() > len(earlier) / 10:
        x, y, z = (later @ optical_axes(earlier)).T
        if np.mean(np.maximum(np.abs(x), np.abs(y)) > WIDEST_TANGENT * z) > 1 / 4:
            return True
    shared = np.minimum(before, now)
    in_both = shared >= FEWEST_RAYS
    if shared[in_both].sum() < min(len(earlier), len(later)) / 4:  # They meet only at their rims.
        return False
    # Each cell counts by its rays, since the view's rim cuts slivers whose density is chance.
    shift = np.log(now[in_both] / before[in_both]).repeat(shared[in_both])
    # About the median, since the count of points may change.
    return median_change(shift, np.median(shift)) > SHIFTED


def _sample(cloud: Cloud, most: int) -> np.ndarray:
    points = cloud.points.reshape(-1, 3)
    count = min(most, len(points))
    points = points[np.random.default_rng(0).choice(len(points), count, replace=False)]
    with np.errstate(invalid="ignore"):
        points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    return np.unique(points, axis=0).astype(float)


def _check_hiding(points: np.ndarray) -> None:
    """Descend to the place from which least is hidden, and refuse if that is far better."""
    hidden, shared = _hidden(points, np.zeros(3))
    if hidden < HIDDEN * len(points):
        return

    def cost(origin: np.ndarray) -> float:
        """As a share of those that could be, which does not fall as the points spread out."""
        hidden, shared = _hidden(points, origin)
        return (hidden + 1) / (shared + 1)

    # From far outside, much of a cloud is hidden, and its sensor is too far to descend to.
    is_outside = hidden > 2 * HIDDEN * len(points)
    for origin in (np.zeros(3), np.median(points, axis=0))[: 1 + is_outside]:
        for step in (0.6, 0.3, 0.3, 0.15, 0.07, 0.03):
            origin = min(origin + step * AROUND, key=cost)
        if BETTER * cost(origin) < hidden / shared:
            x, y, z = origin
            raise InputError(
                f"The clouds were seen from about ({x:.1f}, {y:.1f}, {z:.1f}) and not from their "
                f"origin, as if they had been moved into base_link or a world frame. {REMEDY}"
            )


def _hidden(points: np.ndarray, origin: np.ndarray) -> tuple[int, int]:
    """How many lie well behind the nearest point in their pixel, and how many behind it at all."""
    rays = points - origin
    pixels, ranges = cells_of(rays, PIXEL), np.sqrt(dot(rays, rays))
    nearest = np.full(pixels.max() + 1, np.inf)
    np.minimum.at(nearest, pixels, ranges)
    front = nearest[pixels]
    return int((ranges > 1.15 * front).sum()), int((ranges > front).sum())
