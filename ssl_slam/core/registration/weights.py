"""How much each residual counts."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.registration.residuals import Residuals

KERNEL_WIDTH = 2.5  # in standard deviations
INDEPENDENT = 0.5  # Neighbouring features share their errors, so each counts for this much.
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
        self._width, self._precision = KERNEL_WIDTH * residuals.sigmas, residuals.sigmas**-2
        cube = voxel_of(residuals.points, BODY) @ _SCATTER & (_BUCKETS - 1)
        self._share = 1 / (1 + BODY_SIGMA**2 * np.bincount(cube, self._precision)[cube])

    def rough(self, r: np.ndarray) -> Weights:
        """For a first step, before which a residual may be large only because the guess is poor."""
        slack = 3 * np.partition(np.abs(r), len(r) // 2)[len(r) // 2] if len(r) else 0
        trust = (1 + (r / (self._width + slack)) ** 2) ** -2
        return Weights(trust, INDEPENDENT * self._precision * self._share * trust)

    def fine(self, r: np.ndarray) -> Weights:
        """For the steps after it."""
        fit = 1 / (1 + (r / self._width) ** 2)
        share = self._share + (1 - self._share) * fit
        return Weights(fit * fit, INDEPENDENT * self._precision * share * fit * fit)
