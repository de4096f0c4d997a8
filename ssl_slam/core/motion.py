"""The motion prior: a constant-velocity Kalman filter on SE(3)."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose

POSE, TWIST = slice(0, 6), slice(6, 12)
# How far velocity wanders in a second, in m/s and rad/s: about that of a hand-held sensor.
WANDER = np.repeat([0.5, 1.0], 3)
LONGEST_COAST = 0.3  # seconds; over a longer gap, the last velocity says nothing more


@dataclass(frozen=True)
class Belief:
    """A pose and a velocity. The true pose is T·exp(δξ^), so errors are in the sensor's axes."""

    stamp: float
    T_map_sensor: Pose
    twist: np.ndarray  # m/s, then rad/s
    covariance: np.ndarray  # 12 × 12, over POSE and TWIST

    @classmethod
    def at(cls, stamp: float, T_map_sensor: Pose) -> "Belief":
        """A known pose, with a velocity of about a walk in any direction."""
        return cls(stamp, T_map_sensor, np.zeros(6), np.diag([1e-8] * 6 + [1.0] * 6))

    def predicted(self, stamp: float) -> "Belief":
        """Carry on at the same velocity, under an unknown acceleration."""
        dt = stamp - self.stamp
        step = se3.exp(self.twist * min(dt, LONGEST_COAST))
        F = np.eye(12)
        F[POSE, POSE], F[POSE, TWIST] = se3.adjoint(se3.inverse(step)), dt * np.eye(6)
        Q = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.diag(WANDER**2))
        return Belief(stamp, self.T_map_sensor @ step, self.twist, F @ self.covariance @ F.T + Q)

    def corrected(self, T_guess_sensor: Pose, information: np.ndarray) -> "Belief":
        """Move to the pose that a scan found, and take the velocity along as far as it is tied."""
        P = self.covariance
        tie = np.linalg.solve(P[POSE, POSE], P[POSE]).T
        gained = P[POSE, POSE] - np.linalg.inv(np.linalg.inv(P[POSE, POSE]) + information)
        P = P - tie @ gained @ tie.T
        twist = self.twist + tie[TWIST] @ se3.log(T_guess_sensor)
        T_map_sensor = se3.orthonormalised(self.T_map_sensor @ T_guess_sensor)
        return Belief(self.stamp, T_map_sensor, twist, (P + P.T) / 2)
