"""One sensor's readings become the range to the nearest obstacle at each bearing."""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Extraction
from ssl_slam.core.geometry.deskew import deskew
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.voxels import pack, voxel_of
from ssl_slam.core.graph.pose_graph import KEYFRAME_SPACING
from ssl_slam.core.mapping import MappingParams
from ssl_slam.core.mapping.floor.ground import CELL, LAYER
from ssl_slam.core.mapping.floor.selection import HEAD_HEIGHT, KERB, MAX_SENSOR_HEIGHT, STOREY
from ssl_slam.core.obstacles.blind_zone import BlindZone
from ssl_slam.core.obstacles.params import ObstacleParams
from ssl_slam.core.obstacles.planar_scan import PlanarScan
from ssl_slam.core.obstacles.terrain import Terrain
from ssl_slam.core.odometry.levelling import first_pose, is_mounting
from ssl_slam.core.scan import R_BODY_OPTICAL, optical_axes
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.own_body import BODY_RANGE, SKIN, OwnBody
from ssl_slam.core.sensor.range_image import JUMP, RangeImage
from ssl_slam.core.sensor.sparse_scan import SparseScan


class Scanner:
    """Remembers the floor's height, the robot's body, and what has come too near to be seen.

    The scan's frame is level. Its origin is KERB above the base's, where a 2-D LiDAR would be,
    since a costmap drops what lies under its own z = 0.
    """

    def __init__(self, params: ObstacleParams, mapping: MappingParams) -> None:
        self.T_base_scan = np.eye(4)
        self._params, self._mapping, self._body = params, mapping, OwnBody()
        self._levels = np.arange(-MAX_SENSOR_HEIGHT, 0, LAYER / 2)  # heights over the sensor
        self._votes = np.zeros(len(self._levels))  # for each, that it is the floor's
        self._T_voted: Pose | None = None
        self._R_sensor_optical: np.ndarray | None = None  # as the first readings show it
        self._blind_zone = BlindZone(params)

    def step(
        self,
        extraction: Extraction,
        T_base_sensor: Pose,
        T_level_sensor: Pose | None = None,
        twist: np.ndarray | None = None,
    ) -> PlanarScan:
        """Take a scan with its mounting, and odometry's latest pose and twist if there are any."""
        params, mapping = self._params, self._mapping
        points, solid_angle = _readings(extraction.readings, twist)
        T_scan_sensor, is_mounted = self._levelled(points, T_base_sensor, T_level_sensor)
        if not params.has_outline and T_level_sensor is not None:
            points = self._without_body(points, T_level_sensor)

        T = T_scan_sensor.astype(np.float32)
        x, y, z = T[:3, :3] @ points.T
        x, y = x + T[0, 3], y + T[1, 3]  # Heights stay those over the sensor.
        is_outside = ~params.covers(x, y)
        x, y, z, areas = (a[is_outside] for a in (x, y, z, solid_angle * dot(points, points)))
        ranges, turns = np.sqrt(x * x + y * y), np.arctan2(y, x) / (2 * np.pi) + 0.5
        bins = np.rint(turns * params.bearings).astype(np.intp) % params.bearings
        result = np.full(params.bearings, np.nan)
        result[bins] = np.inf

        near = np.flatnonzero(ranges < params.reach)
        ranges, turns, z, areas, bins = (a.take(near) for a in (ranges, turns, z, areas, bins))
        base = -T_scan_sensor[2, 3] - KERB if is_mounted else None
        top = self._floor(z, base) + mapping.obstacle_max_height
        terrain = Terrain(np.array([ranges, turns]), z, top, mapping)
        self._vote(terrain.nearest_level(), base, T_level_sensor)
        z = z - terrain.floor_under_points(self._floor(z, base))
        in_band = (z > mapping.obstacle_min_height) & (z < mapping.obstacle_max_height)
        found, nearest = _nearest(bins[in_band], ranges[in_band], areas[in_band], params)
        result[found] = nearest
        # A bearing may fall between a sensor's beams. That is no gap in what its neighbours see.
        result = np.fmin(result, np.maximum(np.roll(result, 1), np.roll(result, -1)))
        return self._blind_zone.filled(
            PlanarScan(extraction.scan.stamp, result), T_scan_sensor, twist
        )

    def _levelled(
        self, points: np.ndarray, T_base_sensor: Pose, T_level_sensor: Pose | None
    ) -> tuple[Pose, bool]:
        """`T_scan_sensor`, and whether the base is a robot's.

        A robot's own z is up, on a ramp too. Any other base, such as a tilted camera's own body,
        is levelled as odometry has found, and until then by the top of the view.
        """
        if (R_sensor_optical := self._R_sensor_optical) is None:
            R_sensor_optical = optical_axes(points)
            self._R_sensor_optical = R_sensor_optical if len(points) else None
        upright = se3.pose(R_BODY_OPTICAL @ R_sensor_optical.T)
        is_mounted = not np.allclose(T_base_sensor, np.eye(4)) and is_mounting(
            T_base_sensor, upright
        )
        up = (T_base_sensor if is_mounted else upright)[2, :3]
        if T_level_sensor is not None:
            is_mounted &= bool(up @ T_level_sensor[2, :3] > np.cos(np.radians(30)))
            up = T_level_sensor[2, :3]
        R_base_scan = np.eye(3)
        if not is_mounted:
            R_base_scan = T_base_sensor[:3, :3] @ first_pose(up, R_sensor_optical)[:3, :3].T
        self.T_base_scan = se3.pose(R_base_scan, KERB * R_base_scan[:, 2])
        return se3.inverse(self.T_base_scan) @ T_base_sensor, is_mounted

    def _without_body(self, points: np.ndarray, T_level_sensor: Pose) -> np.ndarray:
        """One point is tested for each small voxel, since the body may fill much of the view."""
        self._body.watch(points, T_level_sensor)
        if not self._body:
            return points
        near = np.flatnonzero(dot(points, points) < BODY_RANGE**2)
        keys = pack(voxel_of(points[near], SKIN / 3))
        _, first, voxel = np.unique(keys, return_index=True, return_inverse=True)
        return np.delete(points, near[self._body.covers(points[near[first]])[voxel]], axis=0)

    def _vote(self, heights: np.ndarray, base: float | None, T_level_sensor: Pose | None) -> None:
        """Count level ground as the floor, unless it is over a robot's base or far under it.

        Far under it is a mirrored ceiling. The votes are of the last 50 or so viewpoints, so a wait
        at the edge of a drop changes nothing.
        """
        is_new = T_level_sensor is not None and KEYFRAME_SPACING.separates(
            self._T_voted, T_level_sensor
        )
        if is_new or not self._votes.any():
            if base is not None:
                heights = heights[(heights > base - HEAD_HEIGHT) & (heights < base + LAYER)]
            kernel = 1 - ((heights[:, None] - self._levels) / LAYER) ** 2
            self._votes += (kernel.clip(0).sum(axis=0) - self._votes) / 50
            self._T_voted = T_level_sensor

    def _floor(self, z: np.ndarray, base: float | None) -> float:
        """The floor's height over the sensor. Until it is seen, that of the lowest readings.

        Those may be reflections, so a robot's base is taken to be within KERB of the floor.
        """
        if self._votes.any():
            best = self._levels[self._votes.argmax()]
            # It is a table if a fair share of the votes is well under it, and no base stands on it.
            lower = self._votes * ((self._levels < best - KERB) & (self._levels > best - STOREY))
            is_table = lower.max() > self._votes.max() / 5 and (base is None or base > best + KERB)
            return float(self._levels[lower.argmax()] if is_table else best)
        lowest = float(np.percentile(z, 1)) if len(z) else 0.0
        return min(lowest, 0.0) if base is None else min(max(lowest, base - KERB), base)


def _readings(
    readings: RangeImage | SparseScan, twist: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """(n, 3) points in the sensor's frame at the scan's stamp, and the solid angle of each."""
    if isinstance(readings, SparseScan):
        points, times = readings.points, readings.times
        solid_angle = readings.solid_angle / len(points) if len(points) else 0.0
    else:
        kept, solid_angle = _whole_pixels(readings.w), 2 * readings.spacing**2
        points = readings.points(kept) @ readings.R_sensor_optical.astype(np.float32).T
        times = None if readings.times is None else readings.times.take(kept)
    if times is not None and twist is not None:
        points = deskew(points, times, twist.astype(np.float32))
    return points, solid_angle


def _whole_pixels(w: np.ndarray) -> np.ndarray:
    """Flat indices into every second row of inverse depths, with no mixed or stray pixel.

    A mixed pixel has a much nearer neighbour, and a stray one has fewer than two at its own depth.
    The near side of a discontinuity stays, as it may be all there is of a thin pole.
    """
    padded, own = np.pad(w, 1), w[::2]
    around = np.array(
        [padded[1:-1:2, :-2], padded[1:-1:2, 2:], padded[:-2:2, 1:-1], padded[2::2, 1:-1]]
    )
    is_whole = np.zeros(w.shape, bool)
    is_whole[::2] = own > (1 - JUMP) * around.max(axis=0)
    is_whole[::2] &= (around > (1 - JUMP) * own).sum(axis=0, dtype=np.int8) >= 2
    return np.flatnonzero(is_whole)


def _nearest(
    bins: np.ndarray, ranges: np.ndarray, areas: np.ndarray, params: ObstacleParams
) -> tuple[np.ndarray, np.ndarray]:
    """The bins of bearing that have an obstacle, and its range, from the points in the band.

    Points are counted in upright columns, in which a pole's few readings add up. A column is an
    obstacle if it and its eight neighbours hold two readings and the area `least_size`².
    """
    depth = round(2 * params.reach / CELL) + 3
    cells, column = np.unique(
        bins * depth + (2 * ranges / CELL).astype(np.intp) + 1, return_inverse=True
    )
    shares = np.minimum(areas / max(params.least_size**2, 1e-12), 1 / 2)
    support = np.zeros(params.bearings * depth, np.float32)
    support[cells] = np.bincount(column, shares, len(cells))
    around = np.add.outer([-depth, 0, depth], [-1, 0, 1]).reshape(-1, 1)
    is_solid = support.take(cells + around, mode="wrap").sum(axis=0) >= 1
    means = np.bincount(column, ranges, len(cells)) / np.bincount(column, None, len(cells))
    found, first = np.unique(cells[is_solid] // depth, return_index=True)
    return found, means[is_solid][first]
