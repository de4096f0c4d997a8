"""Adaptive process noise, from the filter's innovations."""

import numpy as np

from ssl_slam.core.motion.cruise import MEMORIES
from ssl_slam.core.registration.registration import Alignment

MIN_SCALE = 0.05  # of the σ that the filter assumes


class AdaptiveNoise:
    """Covariance matching, for the reported twist alone: the filter stays ready for a jolt."""

    def __init__(self) -> None:
        # The mean normalised innovation squared, of translation and of rotation.
        self._nis = np.ones(2)
        self._weight = 0.2  # s of evidence
        self._observable = np.zeros((6, 6))

    def watch(self, fit: Alignment, predicted: np.ndarray, dt: float) -> None:
        """Take a fit, whose twist is the innovation, and the predicted pose's covariance."""
        self._weight = min(self._weight + dt, MEMORIES.max())
        nis = (fit.twist**2 / predicted.diagonal()).reshape(2, 3).sum(axis=1) / 3
        self._nis += dt / self._weight * (nis - self._nis)
        self._observable = fit.observable.projection

    def scaled(self, twist_covariance: np.ndarray) -> np.ndarray:
        """The covariance times the mean NIS, along the last fit's observable directions."""
        gains = np.sqrt(self._nis + MIN_SCALE**2).repeat(3)
        scale = np.eye(6) + self._observable * (gains - 1) @ self._observable
        return scale @ twist_covariance @ scale.T
