"""Lens distortion, between the tangents of a ray and those of the pixel that it lands on."""

from functools import lru_cache

import numpy as np

from ssl_slam.core.scan import Camera

MODELS = "plumb_bob", "rational_polynomial", "equidistant"
STEPS, SETTLED = 30, 1e-4


def distorted(camera: Camera, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """NaN for a ray from outside the view, which the polynomial would fold back into it."""
    if not camera.distortion:
        return u, v
    return _bent(camera, np.where(u * u + v * v < 1.1 * _widest(camera), u, np.nan), v)


def undistorted(camera: Camera, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse. NaN where there is none."""
    if not camera.distortion:
        return u, v
    x, y = u.copy(), v.copy()
    with np.errstate(all="ignore"):
        for _ in range(STEPS):
            bent_x, bent_y = _bent(camera, x, y)
            x, y = x + 0.6 * (u - bent_x), y + 0.6 * (v - bent_y)
        failed = ~(np.hypot(u - bent_x, v - bent_y) < SETTLED)
    x[failed] = y[failed] = np.nan
    return x, y


def _bent(camera: Camera, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    r2, coefficients = u * u + v * v, (*camera.distortion, *[0.0] * 8)
    if camera.model == "equidistant":
        r = np.sqrt(r2 + 1e-12)
        angle = np.arctan(r)
        scale = angle / r * np.polyval([*coefficients[3::-1], 1], angle * angle).astype(r.dtype)
        return u * scale, v * scale
    k1, k2, p1, p2, k3, k4, k5, k6 = coefficients[:8]
    scale = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    return (
        u * scale + 2 * p1 * u * v + p2 * (r2 + 2 * u * u),
        v * scale + 2 * p2 * u * v + p1 * (r2 + 2 * v * v),
    )


@lru_cache(maxsize=4)
def _widest(camera: Camera) -> float:
    """The greatest squared tangent in the view."""
    column, row = np.mgrid[: camera.width : 9j, : camera.height : 9j]
    u, v = undistorted(camera, (column - camera.cx) / camera.fx, (row - camera.cy) / camera.fy)
    return float(np.nan_to_num(u * u + v * v).max())
