"""Stands in for Nav2, which cannot be installed. It knows only `map`, `scan` and a pose from TF."""

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from ssl_slam.core import se3

RADIUS, INFLATION = 0.22, 0.7  # m, as Nav2's defaults
SPEED, TURN_RATE = 0.4, 0.8  # m/s and rad/s, as config/nav2_params.yaml
LOOKAHEAD, GOAL_TOLERANCE, MARKING_RANGE = 0.4, 0.1, 2.5  # m
SOURCE_TIMEOUT, TRANSFORM_TOLERANCE = 1.0, 0.5  # s: the greatest age of a scan, and of a pose
STOP_DISTANCE = 0.12  # m


def scan_points(scan):
    """(n, 3): a LaserScan's obstacles, in its own frame."""
    ranges = np.array(scan.ranges)
    valid = np.flatnonzero((ranges >= scan.range_min) & (ranges <= scan.range_max))
    angles = scan.angle_min + scan.angle_increment * valid
    return (ranges[valid] * [np.cos(angles), np.sin(angles), 0 * angles]).T


class Costmap:
    """An OccupancyGrid with the obstacles of `scan` marked in it. Unknown cells are not driven."""

    def __init__(self, grid):
        self.size, origin = grid.info.resolution, grid.info.origin.position
        self.origin = np.array([origin.x, origin.y])
        self.cells = np.reshape(grid.data, (grid.info.height, grid.info.width)).T.copy()

    def mark(self, points):
        at = np.floor((points[:, :2] - self.origin) / self.size).astype(int)
        self.cells[tuple(at[((at >= 0) & (at < self.cells.shape)).all(axis=1)].T)] = 100

    def plan(self, start, goal):
        """(n, 2): the cheapest way through the inflated grid, by Dijkstra, or None."""
        room = self.size * distance_transform_edt(self.cells != 100)
        is_open = (self.cells == 0) & (room > RADIUS + self.size / 2)
        cells, index = np.argwhere(is_open), np.full(np.add(is_open.shape, 1), -1)
        index[tuple(cells.T)] = own = np.arange(len(cells))
        costs = 1 + 8 * (1 - room[is_open] / INFLATION).clip(0) ** 2
        edges = []
        for step in (1, 0), (0, 1), (1, 1), (1, -1):
            other = index[tuple((cells + step).T)]
            edges.append(
                np.array([np.hypot(*step) * (costs + costs[other]), own, other])[:, other >= 0]
            )
        weights, *ends = np.hstack(edges)
        graph = coo_matrix((weights, tuple(np.array(ends, int))), (len(cells),) * 2)
        centres = self.origin + self.size * (cells + 0.5)
        gaps = np.linalg.norm(centres - np.array([[start], [goal]]), axis=2)
        if not len(cells) or gaps.min(axis=1).max() > RADIUS:
            return None
        first, last = gaps.argmin(axis=1)
        _, onward = dijkstra(graph, directed=False, indices=last, return_predecessors=True)
        way = [first]
        while way[-1] != last:
            if onward[way[-1]] < 0:
                return None
            way.append(onward[way[-1]])
        return centres[way]


def pursue(way, T_map_base):
    """Speed and turn rate by pure pursuit, after turning on the spot to face the way."""
    gaps = np.linalg.norm(way - T_map_base[:2, 3], axis=1)
    beyond = np.flatnonzero((np.arange(len(way)) > gaps.argmin()) & (gaps > LOOKAHEAD))
    target = way[beyond[0] if len(beyond) else -1]
    x, y, _ = se3.apply(se3.inverse(T_map_base), np.array([[*target, T_map_base[2, 3]]]))[0]
    if abs(bearing := np.arctan2(y, x)) > 0.5:
        return 0.0, np.copysign(TURN_RATE, bearing)
    speed = min(SPEED, 1.5 * np.hypot(x, y))
    return speed, float(np.clip(speed * 2 * y / (x * x + y * y), -TURN_RATE, TURN_RATE))


def monitored(command, points, age):
    """The collision monitor, given the scan's points in the base's frame and its age."""
    if age > SOURCE_TIMEOUT:
        return 0.0, 0.0
    is_blocked = (points[:, 0] > 0) & (
        np.hypot(points[:, 0] - STOP_DISTANCE, points[:, 1]) < RADIUS
    )
    return (0.0, command[1]) if is_blocked.any() else command
