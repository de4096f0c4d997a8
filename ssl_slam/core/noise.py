"""How far a reading can be trusted."""

import numpy as np

from ssl_slam.core.vectors import dot

X = dict(s0=0.002, s1=0.002)


def position_sigma(points: np.ndarray) -> np.ndarray:
    """The standard deviation in metres of (n, 3) points in the sensor's frame.

    It grows with the square of range, as does the distortion that no averaging removes.
    """
    return X["s0"] + X["s1"] * dot(points, points)
