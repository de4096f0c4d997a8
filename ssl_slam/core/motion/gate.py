"""The χ² test that decides whether a sensor is believed."""

import math

import numpy as np
from scipy.special import chdtri

from ssl_slam.core.small_matrices import solve

FALSE_ALARM = 1e-6  # the chance that a sound measurement fails the test
WINDOW = 0.25  # s over which innovations are summed, so that a fault adds up and jitter cancels
PATIENCE = 0.5  # s for which a sensor may be missing or in doubt, as in a jolt, before it is named


def is_plausible(innovation: np.ndarray, covariance: np.ndarray) -> bool:
    """νᵀ S⁻¹ ν < χ²: whether noise explains an innovation."""
    return not len(innovation) or bool(
        innovation @ solve(covariance, innovation) < chdtri(len(innovation), FALSE_ALARM)
    )


class Gate:
    """One sensor's standing. The longer it has been left out, the longer it must pass to return."""

    def __init__(self) -> None:
        self.is_open = True
        self._doubt = 0.0  # s for which it has been left out, less those for which it was used
        self._passed_for = 0.0
        self._sums: tuple[np.ndarray | float, np.ndarray | float] = 0.0, 0.0

    @property
    def is_faulty(self) -> bool:
        """Whether it is left out, and not only for a moment."""
        return not self.is_open and self._doubt > PATIENCE

    @property
    def is_proven(self) -> bool:
        """Whether it has passed for a while."""
        return self._passed_for > PATIENCE

    def passes(self, innovation: np.ndarray, covariance: np.ndarray) -> bool:
        """Whether an innovation is plausible together with those just before it."""
        return is_plausible(innovation + self._sums[0], covariance + self._sums[1])

    def judge(
        self, innovation: np.ndarray, covariance: np.ndarray, dt: float, could_refute: bool
    ) -> None:
        """Take an innovation. A faulty sensor is cleared only by scans that `could_refute` it."""
        if self.passes(innovation, covariance):
            kept = math.exp(-dt / WINDOW)
            self._sums = kept * (innovation + self._sums[0]), kept**2 * (covariance + self._sums[1])
            self._passed_for += dt * (could_refute or not self.is_faulty)
            self.is_open |= self._passed_for > (WINDOW + self._doubt) / 2
        else:
            self.is_open, self._passed_for, self._sums = False, 0.0, (0.0, 0.0)
        self._doubt = max(self._doubt - dt / 2, 0) if self.is_open else min(self._doubt + dt, 4)
