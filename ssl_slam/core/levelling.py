"""Turning a frame so that its z is up."""

import numpy as np

from ssl_slam.core import se3


def levelling(up: np.ndarray | None) -> se3.Pose:
    """The turn that takes a unit vector to z, and keeps x over the first view."""
    if up is None:
        return np.eye(4)
    # Looking straight down or up, the top of the image shows the way ahead.
    ahead = np.array([1.0, 0, 0]) if abs(up[0]) < 0.99 else np.array([0, 0, -up[0]])
    left = se3.hat(up) @ ahead
    left /= np.linalg.norm(left)
    return se3.pose(np.array([se3.hat(left) @ up, left, up]))
