"""How briskly this sensor is really moved, beside the hand that the filter allows for."""

import numpy as np

from ssl_slam.core.registration.observability import Subspace

MEMORY = 2.0  # s
CALMEST = 0.05  # of the allowance


class Agility:
    """The filter stays ready for a jolt. What it reports need not, while the scans show none."""

    def __init__(self) -> None:
        self._squares = np.ones(2)  # of the surprises in travel and in turn, over those expected
        self._weight = 0.2  # s of evidence
        self._seen = np.zeros((6, 6))

    def watch(self, surprise: np.ndarray, expected: np.ndarray, seen: Subspace, dt: float) -> None:
        """Take the twist by which a scan corrected the guess, and the guess's covariance."""
        self._weight = min(self._weight + dt, MEMORY)
        squares = (surprise**2 / expected.diagonal()).reshape(2, 3).sum(axis=1) / 3
        self._squares += dt / self._weight * (squares - self._squares)
        self._seen = seen.projection

    def scaled(self, twist_covariance: np.ndarray) -> np.ndarray:
        """Along the directions that the last scan saw. Nothing bears out the others."""
        gains = np.sqrt(self._squares + CALMEST**2).repeat(3)
        scale = np.eye(6) + self._seen * (gains - 1) @ self._seen
        return scale @ twist_covariance @ scale.T
