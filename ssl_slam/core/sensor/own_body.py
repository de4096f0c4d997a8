"""Self-filtering: finding the parts of a robot that its own sensor sees."""

import math
from collections import deque

import numpy as np
from scipy.ndimage import label
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.geometry.spacing import Spacing
from ssl_slam.core.geometry.vectors import dot, golden_sequence, unit
from ssl_slam.core.geometry.visibility import View
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.field_of_view import is_wide

BODY_RANGE = 1.5  # m: no part of the body is farther from the sensor
SKIN = 0.06  # m round each known point of the body, which belongs to it too
VIEWS = 4  # that a point must stay fixed in
MIN_POINTS, MAX_POINTS = 8, 2500  # fewer are no body; a scan with more is thinned


class OwnBody:
    """The points that stay fixed in the sensor's frame, yet stand where another view saw through.

    A matt floor, or a wall alongside, does the first but never the second. A wide view may
    have only sky to see through to, so there it will also do to stand where the sensor itself was.
    """

    def __init__(self) -> None:
        self._views: deque[tuple[np.ndarray, Pose, View]] = deque(maxlen=VIEWS - 1)
        self._T_last: Pose | None = None
        self._trees: tuple[cKDTree, cKDTree] | None = None  # of the body's points and their rays
        self._skin, self._is_wide = SKIN, False
        self._trail: deque[np.ndarray] = deque(maxlen=2 * VIEWS)  # the views' positions

    def __bool__(self) -> bool:
        return self._trees is not None

    def watch(self, points: np.ndarray, T_level_sensor: Pose) -> bool:
        """Take a scan's (n, 3) points and a pose with z up. Say whether they show more of it."""
        # Only a view in which the world, at half the body's range, has moved by two skins.
        baseline = Spacing(2 * self._skin, math.degrees(4 * self._skin / BODY_RANGE))
        if not baseline.separates(self._T_last, T_level_sensor):
            return False
        # A LiDAR's readings are sparse and never fall twice alike, and whoever carries it sways.
        self._T_last, self._is_wide = T_level_sensor, is_wide(points)
        self._skin = 2.5 * SKIN if self._is_wide else SKIN
        self._trail.append(T_level_sensor[:3, 3])
        if self._is_wide:
            near = _free_standing(points)
            near, points = _some(near, MAX_POINTS // 4), _some(points, MAX_POINTS)
        else:
            points = points[:: len(points) // MAX_POINTS + 1]
            near = points[dot(points, points) < BODY_RANGE**2]
        if len(near) < MIN_POINTS:
            self._views.clear()
            self._trees = None
            return False
        view, up = View(points, T_level_sensor), T_level_sensor[2, :3]
        body = self._find(near, T_level_sensor, view) if len(self._views) == VIEWS - 1 else near[:0]
        self._views.append((near, T_level_sensor, view))
        if len(body) < MIN_POINTS or _is_glossy_floor(body @ up, points @ up):
            self._trees = None
            return False
        is_new = bool(self.covers(body).mean() < (0.9 if self._is_wide else 1))
        self._trees = cKDTree(body), cKDTree(unit(body))
        return is_new

    def covers(self, points: np.ndarray) -> np.ndarray:
        """A mask of a scan's points that are on the body, or are mixed pixels behind its rim."""
        on_body = np.zeros(len(points), bool)
        if self._trees:
            near = np.flatnonzero(dot(points, points) < BODY_RANGE**2)
            on_ray = _is_close(self._trees[1], unit(points[near]), SKIN / BODY_RANGE)
            on_body[near] = _is_close(self._trees[0], points[near], self._skin) | on_ray
        return on_body

    def _find(self, near: np.ndarray, T_level_sensor: Pose, view: View) -> np.ndarray:
        """Region growing over the fixed points, from those that the first or last view refutes."""
        _, T_level_first, first = self._views[0]
        is_body = first.sees_through(se3.apply(T_level_sensor, near))
        is_body |= view.sees_through(se3.apply(T_level_first, near)) | self.covers(near)
        if self._is_wide:
            trail = np.array(self._trail)
            way = np.linspace(trail[:-1], trail[1:], 8).reshape(-1, 3)
            is_body |= _is_close(cKDTree(way), se3.apply(T_level_sensor, near), self._skin)
        seeds, trees = near[is_body], []
        sway = self._skin if self._is_wide else SKIN / 2
        for earlier, *_ in self._views:
            if len(seeds) < MIN_POINTS:
                return near[:0]
            trees.append(cKDTree(earlier, 32, balanced_tree=False, compact_nodes=False))
            seeds = seeds[_is_close(trees[-1], seeds, sway)]
        is_fixed = np.all([_is_close(tree, near, sway) for tree in trees], axis=0)
        near, is_body = near[is_fixed], is_body[is_fixed]
        while np.count_nonzero(is_body) >= MIN_POINTS:
            grown = _is_close(cKDTree(near[is_body]), near, self._skin)
            if (grown == is_body).all():
                break
            is_body = grown
        return near[is_body]


def _free_standing(points: np.ndarray, cell: float = 0.1) -> np.ndarray:
    """The points within the body's range that join nothing beyond it, as a rack alongside does."""
    points = points.compress(dot(points, points) < (BODY_RANGE + 2 * cell) ** 2, axis=0)
    half = round(BODY_RANGE / cell) + 3
    grid, cells = np.zeros((2 * half,) * 3, bool), tuple((points.T / cell + half).astype(np.intp))
    grid[cells] = True
    parts = label(grid, np.ones((3, 3, 3)))[0][cells]
    return points[~np.isin(parts, parts[dot(points, points) >= BODY_RANGE**2])]


def _some(points: np.ndarray, most: int) -> np.ndarray:
    """A fair sample. A fixed stride could miss whole rings of a LiDAR's pattern."""
    draws = golden_sequence(1 << len(points).bit_length())[: len(points)]
    return points.compress(draws * len(points) < most, axis=0)


def _is_glossy_floor(body_heights: np.ndarray, heights: np.ndarray) -> bool:
    """Whether a supposed body is level, with no level surface under it: a floor that reflects."""
    level = np.median(body_heights)
    if np.mean(np.abs(body_heights - level) < SKIN / 2) < 0.8:
        return False
    lower = heights[heights < level - SKIN]
    return not len(lower) or np.mean(np.abs(lower - np.percentile(lower, 15)) < SKIN / 2) < 0.25


def _is_close(tree: cKDTree, points: np.ndarray, radius: float) -> np.ndarray:
    return np.isfinite(tree.query(points, distance_upper_bound=radius)[0])
