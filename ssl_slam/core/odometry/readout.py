"""The readout of a LiDAR whose clouds have no point times, learnt from how they fit.

Such a cloud may be deskewed already, or be as skewed as it was measured. If the sensor sweeps
across its view, the point along a unit ray u was seen t = k · u after the middle of the scan.
"""

from dataclasses import replace

import numpy as np

from ssl_slam.core.features import Features
from ssl_slam.core.geometry.vectors import unit
from ssl_slam.core.registration.registration import Alignment
from ssl_slam.core.registration.skew import skew_equations
from ssl_slam.core.small_matrices import solve


class Readout:
    """k, by recursive least squares. There is none until it is plainly not zero."""

    def __init__(self) -> None:
        self._rate, self._applies = np.zeros(3), False
        # The normal equations [AᵀA | Aᵀb], from a prior σ of 0.05 s a radian.
        self._evidence = np.eye(3, 4) / 0.05**2
        self.rate: np.ndarray | None = None  # k in seconds a radian, if it applies to this scan

    def watch(self, scan: Features) -> None:
        """Take the next scan. Only a sparse one with no times of its own needs any."""
        self._applies = scan.is_sparse and scan.planes.times is None
        self.rate = self._rate if self._applies and self._rate.any() else None

    def learn(self, fit: Alignment, twist: np.ndarray) -> None:
        """Take the fit of the last scan. A residual with Jacobian J grows by (J ξ) u · δk."""
        if not self._applies or fit.is_degenerate:
            return
        equations = skew_equations(fit, twist @ fit.rows[:6] * unit(fit.residuals.points).T)
        equations[:, 3] += equations[:, :3] @ self._rate
        # The residuals of one scan share much of their error, so they count as thirty.
        self._evidence += equations * 30 / len(fit.residuals)
        rate = solve(self._evidence[:, :3], self._evidence[:, 3])
        self._rate = rate * (rate @ self._evidence[:, 3] > 3**2 and rate @ rate > 0.02**2)


def timed(features: Features, rate: np.ndarray | None) -> Features:
    """With the point times of a readout, if there is one."""
    if rate is None:
        return features
    planes = features.planes
    return replace(features, planes=replace(planes, times=unit(planes.points) @ rate))
