"""Between the filter and registration: a prediction as a guess, and a fit as a measurement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.motion.aids import Aid
from ssl_slam.core.motion.gate import WINDOW, is_plausible
from ssl_slam.core.motion.state import POSE, STEP, Measurement, State, Step
from ssl_slam.core.registration.observability import displacement, isotropic
from ssl_slam.core.registration.registration import Alignment, Guess
from ssl_slam.core.small_matrices import solve

OPTIMISM = 3.0  # a fit's true error over the σ of its residuals, which are not independent
STEP_ERROR = 0.05  # the share of a step by which a stamp or a rolling shutter may misplace a scan


@dataclass(frozen=True)
class ScanError:
    """What a scan is off by, beyond what its residuals show. It matters beside a better sensor."""

    sigma: float  # m: the sensor's noise
    motion: np.ndarray  # the twist since the last scan
    scale: float = 1.0  # of the scene

    @property
    def jitter(self) -> np.ndarray:
        """The 6 × 6 covariance of the part that is new in each scan."""
        squares = (self.motion**2).reshape(2, 3).sum(axis=1).repeat(3)
        return isotropic(self.sigma / 2, self.scale) + np.diag(STEP_ERROR**2 * squares)

    @cached_property
    def wander(self) -> np.ndarray:
        """That of the part that stays, as the view changes: 2 σ in each metre of `displacement`."""
        return isotropic(2 * self.sigma, self.scale) * displacement(self.motion) / self.scale


@dataclass(frozen=True)
class Prediction:
    """The state at a scan's time, and what it was made from."""

    state: State
    step: Step  # by the constant-velocity model alone
    measurements: dict[Aid, Measurement]  # of every sensor that had samples
    used: list[Aid]
    scan_error: ScanError

    @property
    def has_travel(self) -> bool:
        """Whether another sensor gave the travel."""
        return Aid.WHEELS in self.used or Aid.ACCELEROMETER in self.used

    @property
    def is_measured(self) -> bool:
        """Whether other sensors gave both the turn and the travel."""
        return Aid.GYRO in self.used and self.has_travel

    @cached_property
    def guess(self) -> Guess:
        """Where to register from. It is loose enough for a scan to show a sensor to be wrong."""
        covariance, start = self.state.covariance[POSE, POSE], self.step.start
        if self.used:
            unaided = start.stepped(start.stamp + min(self.step.seconds, WINDOW / 2))
            covariance = covariance + unaided.covariance[STEP, STEP]
        return Guess(self.state.T_odom_sensor, covariance)

    def measured_by(self, fit: Alignment) -> tuple[se3.Pose, np.ndarray]:
        """The pose by a fit's features alone, and its covariance along the observable directions.

        Registration weighed in the guess, with information Λ. Taking that out again gives the
        twist ξ + H⁻¹ Λ ξ, where H = JᵀWJ.
        """
        seen, B = fit.observable, fit.observable.basis
        covariance = B @ solve(B.T @ fit.information @ B, B.T)
        twist = fit.twist + covariance @ seen.information_of(self.guess.covariance) @ fit.twist
        if self.measurements:
            covariance = OPTIMISM**2 * covariance + self.scan_error.jitter
        return self.state.T_odom_sensor @ se3.exp(twist), covariance

    def agrees_with(self, fit: Alignment) -> bool:
        """The χ² test of a fit against this prediction, if other sensors made it."""
        if not self.used:
            return True
        C, covariance = fit.observable.coordinates, self.measured_by(fit)[1]
        covariance = covariance + self.state.covariance[POSE, POSE]
        return is_plausible(C @ fit.twist, C @ covariance @ C.T)
