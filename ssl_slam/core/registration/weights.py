"""How much each residual counts."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.registration.residuals import Residuals

KERNEL_WIDTH, LEAST_WIDTH = 2.5, 0.011  # in standard deviations, and in metres
BODY = 0.3  # m
BODY_SIGMA = 0.008  # m: the most that a cube of that size may claim to know
# Hashing groups the rows by cube with no sort. The few cubes that collide share one limit.
_SCATTER, _BUCKETS = np.array([1, 67, 2311]), 8192


@dataclass(frozen=True)
class Weights:
    """One for each row."""

    trust: np.ndarray  # from 1 for a row that fits, to 0 for an outlier
    information: np.ndarray  # in 1/m²


class RobustKernel:
    """Inverse variances under a Geman-McClure kernel, which leaves an outlier no pull.

    A person close by gives hundreds of precise features, enough to outvote a whole room. So the
    rows of one small cube share a limited weight, and earn their own only by fitting.
    """

    def __init__(self, residuals: Residuals) -> None:
        variances = residuals.sigmas**2
        self._width2, precision = KERNEL_WIDTH**2 * variances + LEAST_WIDTH**2, 1 / variances
        cube = voxel_of(residuals.points, BODY) @ _SCATTER & (_BUCKETS - 1)
        self._shared = precision / (1 + BODY_SIGMA**2 * np.bincount(cube, precision)[cube])
        self._to_earn = precision - self._shared

    def weights(self, r: np.ndarray, slack2: np.ndarray, is_first: bool) -> Weights:
        """`slack2` is the square of how large each residual may be only because the pose is off."""
        squares = r * r
        fit = 1 / (1 + squares / (self._width2 + slack2))
        trust, precision = fit * fit, self._shared
        if not is_first:
            precision = precision + self._to_earn / (1 + squares / self._width2) ** 2
        return Weights(trust, precision * trust)
