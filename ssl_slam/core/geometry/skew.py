"""Undoing the motion of a sensor that takes its points one after another."""

import numpy as np

from ssl_slam.core.se3 import hat


def deskew(points: np.ndarray, delays: np.ndarray, twist: np.ndarray) -> np.ndarray:
    """exp(delay · ξ^) p for each of (n, 3) points, to the third order: a scan is brief."""
    turn, t = hat(twist[3:]).T, delays[:, None]
    velocity = points @ turn + twist[:3]
    acceleration = velocity @ turn
    return points + t * (velocity + t / 2 * (acceleration + t / 3 * (acceleration @ turn)))
