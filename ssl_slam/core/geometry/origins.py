"""Points that several sensors saw, each from its own origin."""

from collections.abc import Iterator

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.visibility import View


def by_origin(origins: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each of the few that (n, 3) origins have, with a mask of its rows."""
    is_left = np.ones(len(origins), bool)
    while is_left.any():
        origin = origins[is_left.argmax()]
        is_own = is_left & ~(np.abs(origins - origin) > 1e-6).any(axis=1)
        is_left &= ~is_own
        yield origin, is_own


class JointView(View):
    """A view from each origin, for tests of points. Space is free as far as any shows it to be."""

    def __init__(self, points: np.ndarray, origins: np.ndarray, T_world_rig: se3.Pose) -> None:
        self._views = [
            View(points[is_own] - origin, T_world_rig @ se3.pose(np.eye(3), origin))
            for origin, is_own in by_origin(origins)
        ]

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """The greatest of the views'."""
        clearances = [each.clearance(points) for each in self._views]
        return np.fmax.reduce([np.full(len(points), np.nan), *clearances])
