"""The one estimate: a Kalman filter on SE(3), which other sensors inform and scans correct."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.registration.observability import Subspace
from ssl_slam.core.se3 import Pose
from ssl_slam.core.small_matrices import solve

# The state. All of it is in the sensor's axes, and the true pose is T·exp(δξ^).
POSE = slice(0, 6)
TWIST = slice(6, 12)  # m/s, then rad/s
CRUISE = slice(12, 15)  # the steady velocity, to which the twist returns when nothing is seen
GYRO_BIAS = slice(15, 18)
WHEEL_SCALE = slice(18, 19)  # the share by which wheel odometry overstates distance
IMU_CLOCK = slice(19, 20)  # the seconds by which the IMU's stamps are ahead of the scans'
SIZE = 20
STEP = slice(20, 26)  # while predicting: the twist from the old pose to the new
# A gyro says nothing of travel, nor a wheel of turning, whatever ties the filter has come to see.
TURNING = np.isin(np.arange(STEP.stop), np.r_[3:6, 9:12, GYRO_BIAS, IMU_CLOCK, 23:26])
TRAVEL = ~TURNING
_EYE = np.eye(STEP.stop)

# About the motion of a hand-held sensor. Wander is the growth of a standard deviation in 1 s.
WANDER = np.repeat([0.5, 1.0], 3)
SETTLING = np.repeat([0.15, 0.6], 3)  # seconds in which a departure from the cruise dies away
CRUISE_WANDER, BIAS_WANDER, SCALE_WANDER, CLOCK_WANDER = 0.15, 1e-4, 1e-3, 0.004
AT_START = np.repeat([1e-4, 0.7, 1.0, 0.7, 0.01, 0.03, 0.02], [6, 3, 3, 3, 3, 1, 1])


@dataclass(frozen=True)
class Measurement:
    """A measurement: value = matrix · state, give or take sigma."""

    matrix: np.ndarray
    value: np.ndarray
    sigma: float
    informs: np.ndarray  # a mask of the state that it may move: TURNING or TRAVEL


@dataclass(frozen=True)
class Belief:
    """The state and its covariance. The pose is kept apart, so `state[POSE]` is zero."""

    stamp: float
    T_map_sensor: Pose
    state: np.ndarray
    covariance: np.ndarray

    @classmethod
    def at(cls, stamp: float, T_map_sensor: Pose) -> "Belief":
        """A known pose, with a velocity of about a walk in any direction."""
        P = np.diag(AT_START**2)
        P[6:9, CRUISE] = P[CRUISE, 6:9] = 0.98 * P[CRUISE, CRUISE]
        return cls(stamp, T_map_sensor, np.zeros(SIZE), P)

    def predicted(self, stamp: float, measurements: Sequence[Measurement] = ()) -> "Belief":
        """Carry on at much the same velocity. The measurements are of the STEP that this takes."""
        F, Q = _dynamics(max(round(stamp - self.stamp, 4), 1e-4))  # rounded, so as to be cached
        state, P = F @ self.state, F @ self.covariance @ F.T + Q
        for measurement in measurements:
            state, P = _observe(state, P, measurement)

        # Fold the step into the pose, and turn the velocities into the sensor's new axes.
        step = se3.exp(state[STEP])
        G = _EYE[:SIZE].copy()
        G[POSE, POSE], G[POSE, STEP] = se3.adjoint(se3.inverse(step)), _EYE[:6, :6]
        G[6:9, 6:9] = G[CRUISE, CRUISE] = step[:3, :3].T
        state = G @ state
        state[POSE] = 0
        return Belief(stamp, self.T_map_sensor @ step, state, G @ P @ G.T)

    def updated(self, measurement: Measurement) -> "Belief":
        """Take in a measurement of the present state."""
        state, P = _observe(self.state, self.covariance, measurement)
        return self._moved(state, P)

    def corrected(self, twist: np.ndarray, information: np.ndarray, seen: Subspace) -> "Belief":
        """Move by the twist that a scan found, and take the rest along as far as it is tied.

        Nothing moves along the directions that were not seen. They are known only roughly, and
        the filter would take the error in them for information.
        """
        P, H = self.covariance, seen.read @ _EYE[:6, :SIZE]
        PH = P @ H.T
        prior = solve(H @ PH, _EYE[: len(seen), : len(seen)])
        tie, projection = PH @ prior, seen.projection
        tie[POSE], tie[TWIST] = seen.basis, projection @ tie[TWIST]
        tie[CRUISE] = projection[:3, :3] @ tie[CRUISE]

        # Joseph's form of the update, which holds for any gain.
        information = seen.basis.T @ information @ seen.basis
        weight = solve(prior + information, tie.T).T
        gain = weight @ information
        keep = _EYE[:SIZE, :SIZE] - gain @ H
        P = keep @ P @ keep.T + gain @ weight.T
        return self._moved(self.state + tie @ seen.read @ twist, P)

    def restarted(self, cruise: np.ndarray) -> "Belief":
        """Sure of its pose and not of its velocity, keeping what is known of the other sensors."""
        fresh, kept = Belief.at(self.stamp, self.T_map_sensor), slice(GYRO_BIAS.start, SIZE)
        fresh.state[6:9] = fresh.state[CRUISE] = cruise
        fresh.state[kept], fresh.covariance[kept, kept] = (
            self.state[kept],
            self.covariance[kept, kept],
        )
        return fresh

    def slowed(self, share: float, seen: Subspace | None = None) -> "Belief":
        """With only a share of the cruise left, along the directions that were not seen."""
        state = self.state.copy()
        kept = seen.projection[:3, :3] @ state[CRUISE] if seen else 0
        state[CRUISE] = kept + share * (state[CRUISE] - kept)
        return replace(self, state=state)

    def _moved(self, state: np.ndarray, P: np.ndarray) -> "Belief":
        T_map_sensor = se3.orthonormalised(self.T_map_sensor @ se3.exp(state[POSE]))
        state[POSE] = 0
        return Belief(self.stamp, T_map_sensor, state, (P + P.T) / 2)


@lru_cache(maxsize=256)
def _dynamics(dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Transition and noise from the state to the state and STEP: an Ornstein-Uhlenbeck twist."""
    twist, step, cruise = (np.arange(STEP.stop)[part] for part in (TWIST, STEP, CRUISE))
    faded = -np.expm1(-dt / SETTLING)
    F = np.eye(STEP.stop, SIZE)
    F[twist, twist], F[twist[:3], cruise] = 1 - faded, faded[:3]
    F[step, twist], F[step[:3], cruise] = SETTLING * faded, (dt - SETTLING * faded)[:3]

    Q, q = np.zeros((STEP.stop, STEP.stop)), (WANDER * SETTLING) ** 2
    Q[twist, twist] = q * faded * (1 - faded / 2) / SETTLING
    Q[twist, step] = Q[step, twist] = q * faded**2 / 2
    Q[step, step] = q * np.maximum(dt - SETTLING * faded * (1 + faded / 2), 0)
    slow = np.repeat([CRUISE_WANDER, BIAS_WANDER, SCALE_WANDER, CLOCK_WANDER], [3, 3, 1, 1])
    Q[CRUISE.start : SIZE, CRUISE.start : SIZE] = np.diag(slow**2 * dt)
    return F, Q


def _observe(
    state: np.ndarray, P: np.ndarray, measurement: Measurement
) -> tuple[np.ndarray, np.ndarray]:
    H = measurement.matrix
    gain = solve(H @ P @ H.T + measurement.sigma**2 * np.eye(len(H)), H @ P).T
    gain *= measurement.informs[: len(state), None]
    keep = np.eye(len(state)) - gain @ H
    P = keep @ P @ keep.T + measurement.sigma**2 * gain @ gain.T
    return state + gain @ (measurement.value - H @ state), P
