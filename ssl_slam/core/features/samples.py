"""Any scan as one small image, so that all that follows is blind to the kind of input.

A sample is (u, v, w) = (x/z, y/z, 1/z) in optical axes. In these coordinates a plane is still a
plane, and range noise moves w alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ssl_slam.core.scan import WIDEST_TANGENT, Camera, Cloud, DepthImage, Scan, optical_axes

NO_READING_16_BIT = 65535


@dataclass(frozen=True)
class Samples:
    """Evenly spaced readings. Where there is none, w is zero."""

    u: np.ndarray  # (rows, columns) float32, as are v and w
    v: np.ndarray
    w: np.ndarray
    pitch: tuple[float, float]  # the step in u from column to column, and in v from row to row
    R_sensor_optical: np.ndarray
    colors: Callable[[], np.ndarray] | None = None  # (rows, columns, 3), from a coloured cloud

    def thinned(self, keep: np.ndarray) -> np.ndarray:
        """Of every second sample each way, those in a mask, as (n, 3) points in optical axes."""
        return unproject(*(each[::2, ::2][keep] for each in (self.u, self.v, self.w)))


def unproject(u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    """(n, 3) points in optical axes."""
    z = 1 / w
    return np.array([u * z, v * z, z]).T


def sample(scan: Scan, spacing: float, min_range: float, max_range: float) -> Samples:
    """Keep one reading about every `spacing` radians, if its depth is within the ranges."""
    if isinstance(scan, DepthImage):
        return _from_image(scan, spacing, min_range, max_range)
    return _from_cloud(scan, spacing, min_range, max_range)


def _from_image(image: DepthImage, spacing: float, near: float, far: float) -> Samples:
    camera = image.camera
    down, across = (max(1, round(abs(f) * spacing)) for f in (camera.fy, camera.fx))
    if image.depth.dtype.kind == "u":
        far = min(far, (NO_READING_16_BIT - 0.5) * image.metres_per_unit)
    z = image.depth[::down, ::across].astype(np.float32)
    z *= image.metres_per_unit
    seen = (z > near) & (z < far)
    w = np.divide(seen, np.fmax(z, np.full(z.shape[1], near, np.float32), out=z), out=z)
    u, v = _tangents(camera, w.shape, down, across)
    return Samples(u, v, w, (across / camera.fx, down / camera.fy), np.eye(3))


@lru_cache(maxsize=2)
def _tangents(
    camera: Camera, shape: tuple[int, int], down: int, across: int
) -> tuple[np.ndarray, np.ndarray]:
    u = (np.arange(shape[1], dtype=np.float32) * across - camera.cx) / camera.fx
    v = (np.arange(shape[0], dtype=np.float32) * down - camera.cy) / camera.fy
    return np.broadcast_to(u, shape), np.broadcast_to(v[:, None], shape)


def _from_cloud(cloud: Cloud, spacing: float, near: float, far: float) -> Samples:
    points = cloud.points.reshape(-1, 3)
    R = optical_axes(points)
    axes = np.abs(R).argmax(axis=0)
    x, y, z = (points[:, axes[i]].astype(np.float32) * np.float32(R[axes[i], i]) for i in range(3))
    with np.errstate(all="ignore"):
        u, v = x / z, y / z
    seen = (z > near) & (z < far) & (np.maximum(np.abs(u), np.abs(v)) < WIDEST_TANGENT)
    u, v, z = u[seen], v[seen], z[seen]
    if not len(z):
        nothing = np.zeros((1, 1), np.float32)
        return Samples(nothing, nothing, nothing, (spacing, spacing), R)

    row, column = (((each - each.min()) / spacing).astype(np.int32) for each in (v, u))
    shape = (row.max() + 1, column.max() + 1)
    chosen = np.full(shape[0] * shape[1], -1)
    chosen[row * shape[1] + column] = np.arange(len(z))
    chosen = chosen.reshape(shape)
    rgb = cloud.colors
    colors = None if rgb is None else lambda: rgb.reshape(-1, 3)[np.flatnonzero(seen)[chosen]]
    return Samples(u[chosen], v[chosen], (chosen >= 0) / z[chosen], (spacing, spacing), R, colors)
