"""Whether a cloud's origin is its sensor. From there, no point hides another."""

import itertools

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import WIDEST_TANGENT, Cloud, optical_axes

LEAST_POINTS, MOST_POINTS = 2000, 12_000
PIXEL = 0.012  # rad
# The share that may be hidden, as at the rims of things; and how much less a better origin hides.
HIDDEN, BETTER = 0.08, 4.0
AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


def check_origin(cloud: Cloud) -> None:
    """Refuse one that was moved into another frame, where every ray and rim would be wrong."""
    points = cloud.points.reshape(-1, 3)
    points = points[
        np.random.default_rng(0).integers(0, len(points) or 1, MOST_POINTS * bool(len(points)))
    ]
    with np.errstate(invalid="ignore"):
        points = np.unique(points[np.isfinite(points).all(axis=1) & points.any(axis=1)], axis=0)
    if len(points) < LEAST_POINTS:
        return
    R = optical_axes(points)
    points, origin = points @ R, np.zeros(3)
    if (hidden := _hidden(points, origin)) < HIDDEN:
        return
    for step in (0.6, 0.3, 0.3, 0.15, 0.07, 0.03):
        origin = min(origin + step * AROUND, key=lambda each: _hidden(points, each))
    if BETTER * _hidden(points, origin) < hidden:
        x, y, z = R @ origin
        raise InputError(
            f"The clouds were seen from about ({x:.1f}, {y:.1f}, {z:.1f}) and not from their "
            "origin, as if they had been moved into base_link. Give them in the sensor's own "
            "frame, from before that transform, or give the depth images."
        )


def _hidden(points: np.ndarray, origin: np.ndarray) -> float:
    """The share that lie well behind another point in their pixel, or out of view."""
    x, y, z = (points - origin).T
    ahead = np.maximum(np.abs(x), np.abs(y)) < WIDEST_TANGENT * z
    z, width = z[ahead], int(2 * WIDEST_TANGENT / PIXEL) + 2
    column, row = ((each[ahead] / z / PIXEL + width / 2).astype(int) for each in (x, y))
    nearest = np.full(width * width, np.inf)
    np.minimum.at(nearest, row * width + column, z)
    return 1 - np.count_nonzero(z < 1.15 * nearest[row * width + column]) / len(points)
