"""Projections of the directions around a sensor onto an image plane, for any field of view.

Each takes the (3, ...) coordinates of points, with z along its axis. It gives their image
coordinates, in radians near that axis, and their depths, which are positive where it is defined.
"""

from collections.abc import Callable

import numpy as np

from ssl_slam.core.geometry.vectors import unit
from ssl_slam.core.scan import fits_cone, optical_axes

Projected = tuple[np.ndarray, np.ndarray, np.ndarray]
Projection = Callable[[np.ndarray], Projected]


def pinhole(points: np.ndarray) -> Projected:
    """(x, y) / z, and z. It is the quickest, but holds only a cone."""
    x, y, z = points
    scale = 1 / np.maximum(z, np.float32(1e-6))
    return x * scale, y * scale, z


def equal_area(points: np.ndarray) -> Projected:
    """Lambert's azimuthal projection: (x, y) √(2 / (r (r + z))), and the range r.

    The whole sphere becomes a disc of radius 2, in which area is solid angle.
    """
    x, y, z = points
    ranges = np.sqrt(x * x + y * y + z * z)
    scale = np.sqrt(2 / np.maximum(ranges * (ranges + z), np.float32(1e-12)))
    return x * scale, y * scale, ranges


def projection_for(points: np.ndarray) -> tuple[Projection, np.ndarray]:
    """The one that suits a scan's (n, 3) points, and the rotation from its axes to theirs."""
    if fits_cone(points):
        return pinhole, optical_axes(points)
    # The image is stretched most opposite its axis, so that is put where the scan is emptiest.
    rays = unit(points[:: len(points) // 1000 + 1])
    sign, axis = divmod(int(np.append(rays.min(axis=0), -rays.max(axis=0)).argmax()), 3)
    return equal_area, np.roll(np.eye(3), axis + 1, axis=0) * (-1) ** (sign * np.array([0, 1, 1]))


def solid_angle(u: np.ndarray, v: np.ndarray) -> float:
    """The area that the (n,) coordinates of `equal_area` cover, bridging gaps of under 10°."""
    side = 0.2
    column, row = (((each + 2) / side).astype(np.intp).clip(0, 20) for each in (u, v))
    return np.count_nonzero(np.bincount(21 * row + column)) * side**2
