"""The sensor's range noise, learnt from how far its plane features fall from the map.

Much of the error is smooth and fixed to the sensor, so no fit within one scan shows it. It is
nearly constant for a LiDAR and grows with the square of range for stereo, hence a power law.
"""

from dataclasses import replace

import numpy as np

from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.small_matrices import solve

TYPICAL_RANGE = 2.0  # m: of a feature
MIN_SIGMA = 0.001  # m: no feature is more precise, however many readings it averages
# (log sigma, exponent) before any evidence, and how many residuals each of the two is worth.
PRIOR, PRIOR_WEIGHT = np.array([np.log(0.004), 1.0]), np.diag([200.0, 100.0])
FORGETTING = 0.97  # the share of the evidence that is kept at each keyframe


class RangeNoise:
    """σ(range) = sigma · (range / TYPICAL_RANGE)^exponent."""

    def __init__(self) -> None:
        self.sigma, self.exponent = float(np.exp(PRIOR[0])), float(PRIOR[1])
        self.evidence = np.zeros((2, 3))  # the normal equations, [AᵀA | Aᵀb]

    def learn(self, points: np.ndarray, residuals: np.ndarray) -> None:
        """Fit log |r| = log sigma + exponent · log range, by recursive least squares.

        For Gaussian r, the mean of log |r| lies (γ + log 2) / 2 under log σ; γ is Euler's constant.
        """
        log_ranges = np.log(dot(points, points) / TYPICAL_RANGE**2) / 2
        log_errors = np.log(np.hypot(residuals, MIN_SIGMA / 5)) + (np.euler_gamma + np.log(2)) / 2
        rows = np.array([np.ones(len(points)), log_ranges, log_errors])
        self.evidence = FORGETTING * self.evidence + rows[:2] @ rows.T
        line = solve(
            self.evidence[:, :2] + PRIOR_WEIGHT, self.evidence[:, 2] + PRIOR_WEIGHT @ PRIOR
        )
        self.sigma, self.exponent = float(np.exp(line[0])), float(line[1])

    def added_to(self, patches: Patches, gain: float = 1.0) -> Patches:
        """Patches in the sensor's frame, with (gain · σ(range))² added to their variances."""
        squares = dot(patches.points, patches.points).astype(np.float32)
        variances = (gain * self.sigma / TYPICAL_RANGE**self.exponent) ** 2 * squares**self.exponent
        return replace(patches, sigmas=np.sqrt(patches.sigmas**2 + variances))


def is_noisy_far_off(planes: Patches) -> bool:
    """Whether a scan's farthest planes are far less precise, as angles, than its nearest.

    That is so for stereo, and it shows in the first scan, before anything is learnt.
    """
    ranges, tenth = np.sqrt(dot(planes.points, planes.points)), len(planes) // 10
    if not tenth:
        return False
    angles = (planes.sigmas / ranges)[ranges.argsort()]
    near, far = np.median([angles[:tenth], angles[-tenth:]], axis=1)
    return bool(far > 1.5 * near)
