"""Lens distortion, between a ray's (x/z, y/z) and the normalised coordinates of its pixel."""

from functools import lru_cache

import numpy as np

from ssl_slam.core.scan import Camera

MODELS = "plumb_bob", "rational_polynomial", "equidistant"
STEPS, CONVERGED = 30, 1e-4  # of the inversion


def distorted(camera: Camera, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where rays land. NaN for one from outside the view, which the model would fold into it."""
    if not camera.distortion:
        return u, v
    return _distort(camera, np.where(u * u + v * v < 1.1 * _widest(camera), u, np.nan), v)


def undistorted(camera: Camera, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `distorted`. NaN where there is none.

    Newton's method, p ← p + J⁻¹ (q − f(p)), with the Jacobian J by forward differences. Where its
    determinant or trace is not positive the model has folded back, and a root is not a ray.
    """
    if not camera.distortion:
        return u, v
    wanted = np.array(np.broadcast_arrays(u, v), float)
    q = wanted.reshape(2, -1)
    rays, p, left = np.full(q.shape, np.nan), q.copy(), np.arange(q.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(STEPS):
            seen = np.array(_distort(camera, *p))
            a, c = (_distort(camera, p[0] + 1e-7, p[1]) - seen) / 1e-7
            b, d = (_distort(camera, p[0], p[1] + 1e-7) - seen) / 1e-7
            (du, dv), determinant = q - seen, a * d - b * c
            p = p + np.array([d * du - b * dv, a * dv - c * du]) / determinant
            is_sound, is_near = (determinant > 0) & (a + d > 0), np.hypot(du, dv) < CONVERGED
            rays[:, left[is_sound & is_near]] = p[:, is_sound & is_near]
            if not (goes_on := is_sound & ~is_near).any():
                break
            p, q, left = p[:, goes_on], q[:, goes_on], left[goes_on]
    x, y = rays.reshape(wanted.shape).astype(np.result_type(u, np.float32))
    return x, y


def _distort(camera: Camera, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """OpenCV's models: θ (1 + k₁θ² + …) for a fisheye, else a rational radial and a tangential."""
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
    # Finely, since a wide lens may give no ray in the corners.
    column, row = np.mgrid[: camera.width : 65j, : camera.height : 65j]
    u, v = undistorted(camera, (column - camera.cx) / camera.fx, (row - camera.cy) / camera.fy)
    return float(np.nan_to_num(u * u + v * v).max())
