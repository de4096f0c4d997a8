"""The sensor's real error, learnt from how far its planes fall from the map.

Much of that error is smooth and fixed to the sensor, so no fit within one scan shows it. It is
nearly flat with range for a LiDAR and grows with its square for stereo, so it is a power law.
"""

from dataclasses import dataclass, field

import numpy as np

from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.small_matrices import solve

RANGE = 2.0  # m: where `sigma` holds
# Before anything is known: the log of sigma and the exponent, and how many residuals say so.
PRIOR, PRIOR_WEIGHT = np.array([np.log(0.004), 1.0]), np.diag([200.0, 100.0])
MEMORY = 0.97  # of the evidence, kept at each keyframe
FINEST = 0.0002  # m: keeps a perfect residual from counting without limit
LOG_BIAS = 0.635  # by which the mean log of |x| lies under log σ, for a Gaussian
PLANE_GAIN = 1.25  # Neighbouring planes share their error, so each says less than it seems to.


@dataclass(frozen=True)
class Noise:
    """σ = sigma · (range / RANGE)^exponent."""

    sigma: float = float(np.exp(PRIOR[0]))
    exponent: float = float(PRIOR[1])
    evidence: np.ndarray = field(default_factory=lambda: np.zeros((2, 3)))  # normal equations

    def added_to(self, features: Features) -> Features:
        """Features that are no surer than the sensor is."""
        edges, planes = (
            self._widened(features.edges, 1.0),
            self._widened(features.planes, PLANE_GAIN),
        )
        return Features(features.stamp, edges, planes, features.marks)

    def updated(self, points: np.ndarray, residuals: np.ndarray) -> "Noise":
        """With the residuals of one more keyframe's planes: a line through their logarithms."""
        log_ranges = np.log(dot(points, points) / RANGE**2) / 2
        log_errors = np.log(np.hypot(residuals, FINEST)) + LOG_BIAS
        rows = np.array([np.ones(len(points)), log_ranges, log_errors])
        evidence = MEMORY * self.evidence + rows[:2] @ rows.T
        line = solve(evidence[:, :2] + PRIOR_WEIGHT, evidence[:, 2] + PRIOR_WEIGHT @ PRIOR)
        return Noise(float(np.exp(line[0])), float(line[1]), evidence)

    def _widened(self, patches: Patches, gain: float) -> Patches:
        squares = dot(patches.points, patches.points).astype(np.float32)
        variances = (gain * self.sigma / RANGE**self.exponent) ** 2 * squares**self.exponent
        sigmas = np.sqrt(patches.sigmas**2 + variances)
        return Patches(patches.points, patches.directions, sigmas, patches.times)
