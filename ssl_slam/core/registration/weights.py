"""How much each residual counts."""

import numpy as np

from ssl_slam.core.registration.residuals import Residuals

KERNEL_WIDTH, LEAST_WIDTH = 2.5, 0.011  # in standard deviations, and in metres
BODY = 0.3  # m
BODY_SIGMA = 0.008  # m: the most that a cube of that size may claim to know
# Hashing groups the rows by cube with no sort. The few cubes that collide share one limit.
_SCATTER, _BUCKETS = np.array([1.0, 67, 2311]), 8192


class RobustKernel:
    """Inverse variances under a Geman-McClure kernel, which leaves an outlier no pull.

    A person close by gives hundreds of precise features, enough to outvote a whole room. So the
    rows of one small cube share a limited weight, and earn their own only by fitting.
    """

    def __init__(self, residuals: Residuals) -> None:
        variances = residuals.variances
        self._width2, precision = KERNEL_WIDTH**2 * variances + LEAST_WIDTH**2, 1 / variances
        cube = (_SCATTER @ np.floor(residuals.points.T / BODY)).astype(int) & (_BUCKETS - 1)
        self._shared = precision / (1 + BODY_SIGMA**2 * np.bincount(cube, precision)[cube])
        self._to_earn = precision - self._shared

    def trust(self, squares: np.ndarray, slack2: np.ndarray) -> np.ndarray:
        """From 1 for a row that fits, to 0 for an outlier.

        `slack2` is the square of how large each residual may be only because the pose is off.
        """
        width2 = self._width2 + slack2
        return np.square(width2 / (width2 + squares))

    def precision(self, squares: np.ndarray, is_first: bool) -> np.ndarray:
        """In 1/m², for a row that is trusted."""
        if is_first:
            return self._shared
        return self._shared + self._to_earn * np.square(self._width2 / (self._width2 + squares))
