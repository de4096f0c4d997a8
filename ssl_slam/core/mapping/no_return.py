"""No-return clearing: finding what has gone, where nothing behind it is in range to prove that."""

from collections.abc import Sequence

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.visibility import FREE_MARGIN, View
from ssl_slam.core.scan import optical_axes
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.field_of_view import FieldOfView, Reach

MAX_PARALLAX = 0.15  # of a point's range: how far the sensor may be from where it saw the point
FULL_RETURN = 0.6  # of a cloud's median density: a dark or grazing surface returns less
PROBE_STRIDE = 16  # Every so many points stand for a cloud, in a quick look.


def vanished(
    cloud: np.ndarray, earlier: Sequence[tuple[Pose, np.ndarray]], field_of_view: FieldOfView
) -> np.ndarray:
    """The points of earlier clouds that returned in full from here, and give no return now.

    Each comes with its pose in the frame of `cloud`, which is that of the result.
    """
    R, found = optical_axes(cloud), [cloud[:0]]
    now = cloud[::2] @ R
    field_of_view.add(now)
    if not earlier:
        return cloud[:0]
    view, reach = View(now, np.eye(4)), Reach.of(now)

    def is_missing(T_now_then: Pose, points: np.ndarray) -> np.ndarray:
        points, baseline = se3.apply(T_now_then, points) @ R, T_now_then[:3, 3]
        is_due = MAX_PARALLAX**2 * dot(points, points) > baseline @ baseline
        is_due &= reach.contains(points) & field_of_view.contains(points)
        return is_due & ~(view.clearance(points) <= FREE_MARGIN)  # NaN is no return

    for T, points in earlier:
        if is_missing(T, points[::PROBE_STRIDE]).any():
            density = field_of_view.density(points @ R)
            is_full = density >= max(FULL_RETURN * np.median(density), 2)
            found.append(se3.apply(T, points[is_missing(T, points) & is_full]))
    return np.vstack(found)
