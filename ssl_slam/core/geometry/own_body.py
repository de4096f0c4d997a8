"""The parts of a robot that its own sensor sees."""

from collections import deque

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.geometry.keyframes import KeyframeRule
from ssl_slam.core.geometry.vectors import dot, unit
from ssl_slam.core.geometry.view import View
from ssl_slam.core.se3 import Pose

REACH, SKIN = 1.5, 0.06  # m from the sensor, and round each point of the body
VIEWS, DISTANCE, ANGLE = 4, 0.12, 8.0  # views, so many metres or degrees apart, must agree
CLEAR, RIM = 0.12, 0.035  # m and rad
LEAST_POINTS, MOST_POINTS = 8, 2500


class OwnBody:
    """It stays where it is in the view, and yet stands where another view saw empty space.

    A matt floor, or a wall alongside, does the first but never the second. Poses have z up.
    """

    def __init__(self) -> None:
        self._spacing = KeyframeRule(DISTANCE, ANGLE)
        self._views: deque[tuple[np.ndarray, Pose, View]] = deque(maxlen=VIEWS - 1)
        self._tree: cKDTree | None = None
        self._rays: cKDTree | None = None

    def wants(self, T_map_sensor: Pose) -> bool:
        """Whether it would look at a scan from there."""
        return self._spacing.is_due(0.0, T_map_sensor)

    def watch(self, points: np.ndarray, T_map_sensor: Pose) -> bool:
        """Take a scan's (n, 3) points, and say whether they show more of the body."""
        if not self._spacing.admit(0.0, T_map_sensor):
            return False
        points = points[:: len(points) // MOST_POINTS + 1]
        near = points[dot(points, points) < REACH**2]
        if len(near) < LEAST_POINTS:
            self._views.clear()
            self._tree = None
            return False
        view, body = View(points, T_map_sensor), near[:0]
        if len(self._views) == self._views.maxlen:
            body = self._find(near, T_map_sensor, view)
        self._views.append((near, T_map_sensor, view))
        if len(body) < LEAST_POINTS or _is_floor(
            body @ T_map_sensor[2, :3], points @ T_map_sensor[2, :3]
        ):
            self._tree = None
            return False
        is_new, self._tree = not self.covers(body).all(), cKDTree(body)
        self._rays = cKDTree(unit(body))
        return is_new

    def covers(self, points: np.ndarray) -> np.ndarray:
        """A mask of those of a scan's points that are on it."""
        on_body = np.zeros(len(points), bool)
        if self._tree and self._rays:
            some = np.flatnonzero(dot(points, points) < REACH**2)
            near = points[some]
            # A mixed pixel at its rim lies in mid-air behind it.
            on_body[some] = _is_close(self._tree, near, SKIN) | _is_close(
                self._rays, unit(near), RIM
            )
        return on_body

    def _find(self, near: np.ndarray, T_map_sensor: Pose, view: View) -> np.ndarray:
        """The points that stay and give themselves away, and all that stay and adjoin those."""
        _, T_map_first, first = self._views[0]
        is_body = first.clearance(se3.apply(T_map_sensor, near)) > CLEAR
        is_body |= view.clearance(se3.apply(T_map_first, near)) > CLEAR
        is_body |= self.covers(near)
        suspects, trees = near[is_body], []
        for earlier, *_ in self._views:
            if len(suspects) >= LEAST_POINTS:
                trees.append(cKDTree(earlier, 32, balanced_tree=False, compact_nodes=False))
                suspects = suspects[_is_close(trees[-1], suspects, SKIN / 2)]
        if len(suspects) < LEAST_POINTS:
            return near[:0]
        stays = np.all([_is_close(tree, near, SKIN / 2) for tree in trees], axis=0)
        near, is_body = near[stays], is_body[stays]
        while np.count_nonzero(is_body) >= LEAST_POINTS:
            grown = _is_close(cKDTree(near[is_body]), near, SKIN)
            if (grown == is_body).all():
                break
            is_body = grown
        return near[is_body]

    def __bool__(self) -> bool:
        return self._tree is not None


def _is_floor(body_heights: np.ndarray, heights: np.ndarray) -> bool:
    """A glossy floor also stays in view, and is seen through. But no floor lies under it."""
    level = np.median(body_heights)
    if np.mean(np.abs(body_heights - level) < SKIN / 2) < 0.8:
        return False
    lower = heights[heights < level - SKIN]
    return not len(lower) or np.mean(np.abs(lower - np.percentile(lower, 15)) < SKIN / 2) < 0.25


def _is_close(tree: cKDTree, points: np.ndarray, reach: float) -> np.ndarray:
    return np.isfinite(tree.query(points, distance_upper_bound=reach)[0])
