"""Any scan as one small image, so that all that follows is blind to the kind of input.

A sample is (u, v, w) = (x/z, y/z, 1/z) in optical axes. In these coordinates a plane is still a
plane, and range noise moves w alone.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ssl_slam.core.lens import undistorted
from ssl_slam.core.scan import WIDEST_TANGENT, Camera, Cloud, DepthImage, Scan, optical_axes

NO_READING_16_BIT = 65535
CELL = 4  # samples along a cell's side
JUMP = 0.04  # the share by which inverse depth differs between two surfaces, at the least
POINTS_IN_A_CELL = 5  # Cells widen until a sparse cloud has this many in each.
WELL_INSIDE = 0.93  # of the scan's reach


class Reach(NamedTuple):
    """In metres."""

    depth: float
    range: float


@dataclass(frozen=True)
class Samples:
    """Evenly spaced readings. Where there is none, w is zero."""

    u: np.ndarray  # (rows, columns) float32, as are v and w
    v: np.ndarray
    w: np.ndarray
    pitch: tuple[float, float]  # the step in u from column to column, and in v from row to row
    R_sensor_optical: np.ndarray
    is_dense: bool = True  # whether a missing sample is a hole, and not a gap in the scan pattern
    source: np.ndarray | None = None  # (rows, columns): which point of a cloud each sample is
    times: np.ndarray | None = None  # (rows, columns): seconds after the stamp

    @property
    def spacing(self) -> float:
        """The angle between two samples at the middle of the view, in radians."""
        return math.sqrt(abs(self.pitch[0] * self.pitch[1]))

    @property
    def cell_angle(self) -> float:
        """The width of a cell there."""
        return CELL * self.spacing

    @cached_property
    def reach(self) -> Reach:
        """How far the readings go, but for a few strays. Nothing says what lies beyond."""
        # The step is a prime, so as to fall in every column.
        u, v, w = (each.ravel()[::37] for each in (self.u, self.v, self.w))
        if not (count := np.count_nonzero(w)):
            return Reach(0.0, 0.0)
        rank = len(w) - count + count // 200
        nearness = np.partition([w, _inverse_range(u, v, w)], rank)[:, rank].tolist()
        return Reach(1 / nearness[0], 1 / nearness[1])

    def are_within_reach(self, u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Which are well short of the farthest. One sensor cuts off by depth, another by range."""
        depth, distance = (WELL_INSIDE * each for each in self.reach)
        return (w * depth > 1) & (_inverse_range(u, v, w) * distance > 1)

    def points(self, index: np.ndarray) -> np.ndarray:
        """Those at some flat indices, as (n, 3) points in optical axes."""
        return unproject(self.u.take(index), self.v.take(index), self.w.take(index))


def unproject(u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    """(n, 3) points in optical axes."""
    z = 1 / w
    return np.array([u * z, v * z, z]).T


def _inverse_range(u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    return w / np.sqrt(1 + u * u + v * v)


def sample(scan: Scan, cell: float, min_range: float, max_range: float, widen: bool) -> Samples:
    """Keep the readings within the ranges, CELL to each `cell` radians.

    With `widen`, a sparse cloud gets wider cells.
    """
    spacing = cell / CELL
    if isinstance(scan, DepthImage):
        return _from_image(scan, spacing, min_range, max_range)
    return _from_cloud(scan, spacing, min_range, max_range, widen)


def _from_image(image: DepthImage, spacing: float, near: float, far: float) -> Samples:
    camera = image.camera
    down, across = (max(1, round(abs(f) * spacing)) for f in (camera.fy, camera.fx))
    if image.depth.dtype.kind == "u":
        far = min(far, (NO_READING_16_BIT - 0.5) * image.metres_per_unit)
    w = image.depth[::down, ::across].astype(np.float32)
    with np.errstate(all="ignore"):
        np.divide(1 / image.metres_per_unit, w, out=w)
    w[~((w < 1 / near) & (w > 1 / far))] = 0
    u, v, has_no_ray = _tangents(camera, w.shape, down, across)
    w.put(has_no_ray, 0)
    _remove_strays(w)
    return Samples(u, v, w, (across / camera.fx, down / camera.fy), np.eye(3))


@lru_cache(maxsize=2)
def _tangents(
    camera: Camera, shape: tuple[int, int], down: int, across: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    u = (np.arange(shape[1], dtype=np.float32) * across - camera.cx) / camera.fx
    v = (np.arange(shape[0], dtype=np.float32) * down - camera.cy) / camera.fy
    u, v = undistorted(camera, np.tile(u, (shape[0], 1)), np.tile(v[:, None], shape[1]))
    return np.nan_to_num(u), np.nan_to_num(v), np.flatnonzero(np.isnan(u))


def _from_cloud(cloud: Cloud, spacing: float, near: float, far: float, widen: bool) -> Samples:
    points = cloud.points.reshape(-1, 3)
    R = optical_axes(points)
    axes = np.abs(R).argmax(axis=0)
    x, y, z = (points[:, axes[i]].astype(np.float32) * np.float32(R[axes[i], i]) for i in range(3))
    with np.errstate(all="ignore"):
        u, v = x / z, y / z
    seen = (z > near) & (z < far) & (np.maximum(np.abs(u), np.abs(v)) < WIDEST_TANGENT)
    source = seen.nonzero()[0]
    u, v, z = u[source], v[source], z[source]
    if not len(z):
        nothing = np.zeros((1, 1), np.float32)
        return Samples(nothing, nothing, nothing, (spacing, spacing), R)

    across, down = u - u.min(), v - v.min()
    crowd = _points_in_a_cell(across, down, CELL * spacing)
    for _ in range(3):
        if widen and crowd < 0.9 * POINTS_IN_A_CELL:
            spacing *= (POINTS_IN_A_CELL / crowd) ** 0.6
            crowd = _points_in_a_cell(across, down, CELL * spacing)
    chosen = _binned(across, down, spacing)
    w = (chosen >= 0) / z[chosen]
    _remove_strays(w)
    source, is_dense = source[chosen], crowd > 2 * POINTS_IN_A_CELL
    times = None if cloud.times is None else cloud.times.take(source).astype(np.float32)
    return Samples(u[chosen], v[chosen], w, (spacing, spacing), R, is_dense, source, times)


def _points_in_a_cell(across: np.ndarray, down: np.ndarray, cell: float) -> float:
    """The mean over the cells that have any, so that holes and the view's shape do not count."""
    return len(across) / np.count_nonzero(_binned(across, down, cell) >= 0)


def _binned(across: np.ndarray, down: np.ndarray, size: float) -> np.ndarray:
    """An image with the index of one point in each square of that size, or −1."""
    row, column = ((each / np.float32(size)).astype(np.int32) for each in (down, across))
    chosen = np.full((row.max() + 1, column.max() + 1), -1)
    chosen.ravel()[row * chosen.shape[1] + column] = np.arange(len(row))
    return chosen


def _remove_strays(w: np.ndarray) -> None:
    """A reading that is unlike all of its neighbours is on no surface."""
    flat, width = w.ravel(), w.shape[1]
    apart = np.abs(flat[1:] - flat[:-1]) > np.float32(JUMP) * flat[1:]
    alone = (apart[:-1] & apart[1:]).nonzero()[0] + 1
    steps = np.array([[-width], [width], [-1], [1]])
    here, around = flat[alone], flat.take(alone + steps, mode="clip")
    unlike = np.abs(around[:2] - here).min(axis=0) > JUMP * here
    flat[alone[unlike & (np.sign(around).sum(axis=0) >= 3)]] = 0
