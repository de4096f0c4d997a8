"""The filter's state, and the Kalman equations on it, in the error-state form of Solà (2017)."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.registration.observability import Subspace, isotropic
from ssl_slam.core.se3 import Pose
from ssl_slam.core.small_matrices import positive_part, solve

# All but gravity is in the sensor's axes. The true pose in the local map is T·exp(δξ^).
POSE = slice(0, 6)
TWIST, VELOCITY = slice(6, 12), slice(6, 9)  # m/s, then rad/s
CRUISE = slice(12, 15)  # the steady velocity, to which the twist returns with no measurement
GRAVITY = slice(15, 18)  # m/s², in `odom`
GYRO_BIAS, ACCEL_BIAS = slice(18, 21), slice(21, 24)
LEVER_ARM = slice(24, 27)  # where the IMU is
IMU_CLOCK = 27  # the seconds by which the IMU's stamps are ahead of the scans'
WHEEL_SCALE = 28  # the share by which wheel odometry overstates distance
SIZE = 29
# A `Step` adds the twist from the old pose to the new one, and then the old velocity.
STEP, OLD_VELOCITY = slice(29, 35), slice(35, 38)
_EYE = np.eye(OLD_VELOCITY.stop)

# For each state in order: its σ at first, and the σ that it gains in one second. The twist's are
# about those of a hand-held sensor, and the IMU's those of a phone's.
INITIAL_SIGMA, PROCESS_NOISE = np.repeat(
    [
        (1e-4, 0.0),
        (0.7, 0.5),
        (1.0, 1.0),
        (0.7, 0.15),
        (3.0, 0.0),
        (0.02, 1e-4),
        (0.15, 2e-3),
        (0.15, 0.0),
        (0.02, 0.002),
        (0.03, 1e-3),
    ],
    [6, 3, 3, 3, 3, 3, 3, 3, 1, 1],
    axis=0,
).T
SCALE_ERROR = 0.015  # the share of a step by which an IMU or a wheel may misjudge it
TIME_CONSTANT = np.repeat([0.15, 0.6], 3)  # s in which the twist returns to the cruise
# The worse a sensor is, the more of its error is of the kind that does not average out: all of it,
# once it is this large.
SYSTEMATIC = 0.012  # m


@dataclass(frozen=True)
class Measurement:
    """A linear measurement of a step: value = matrix · state + noise."""

    matrix: np.ndarray
    value: np.ndarray
    noise: np.ndarray  # its covariance
    leeway: float = 0.0  # the σ of an error that the next step undoes: it counts only in tests

    @staticmethod
    def blank(rows: int) -> np.ndarray:
        """A matrix of zeros, to be filled in."""
        return np.zeros((rows, len(_EYE)))


@dataclass(frozen=True)
class State:
    """The mean and the covariance at one time. The pose is kept apart, so `mean[POSE]` is zero."""

    stamp: float
    T_odom_sensor: Pose
    mean: np.ndarray
    covariance: np.ndarray
    # Two covariances of a twist in `odom`: how far the local map has strayed from where it began,
    # and how much of the pose's covariance is already counted in that.
    drift: np.ndarray

    @classmethod
    def at(cls, stamp: float, T_odom_sensor: Pose) -> "State":
        """A known pose, with a velocity of about a walk in any direction."""
        P = np.diag(INITIAL_SIGMA**2)
        P[VELOCITY, CRUISE] = P[CRUISE, VELOCITY] = 0.98 * P[CRUISE, CRUISE]
        return cls(stamp, T_odom_sensor, np.zeros(SIZE), P, np.zeros((2, 6, 6)))

    @property
    def pose_covariance(self) -> np.ndarray:
        """In `odom`, not only in the local map: 6 × 6, in the sensor's axes."""
        A = se3.adjoint(se3.inverse(self.T_odom_sensor))
        return self.covariance[POSE, POSE] + A @ self.drift[0] @ A.T

    def stepped(self, stamp: float, agility: tuple[float, float] = (1.0, 1.0)) -> "Step":
        """x ← F x, P ← F P Fᵀ + Q. `agility` scales the σ of changes of velocity, and of turn."""
        F, Q = _dynamics(max(round(stamp - self.stamp, 4), 1e-4), agility)  # rounded, to be cached
        return Step(self, stamp, F @ self.mean, F @ self.covariance @ F.T + Q)

    def corrected(
        self, innovation: np.ndarray, information: np.ndarray, observable: Subspace
    ) -> "State":
        """The update by a measurement of the pose, along the directions that it observes.

        The other states follow by regression on the pose, P Hᵀ (H P Hᵀ)⁻¹. Nothing moves along the
        degenerate directions, which are known too roughly for their correlations to be believed.
        """
        P, H = self.covariance, observable.coordinates @ _EYE[:6, :SIZE]
        PH = P @ H.T
        prior = solve(H @ PH, _EYE[: len(observable), : len(observable)])
        regression, projection = PH @ prior, observable.projection
        regression[POSE], regression[TWIST] = observable.basis, projection @ regression[TWIST]
        regression[CRUISE] = projection[:3, :3] @ regression[CRUISE]

        # The Joseph form, which holds for any gain.
        information = observable.basis.T @ information @ observable.basis
        weight = solve(prior + information, regression.T).T
        gain = weight @ information
        keep = _EYE[:SIZE, :SIZE] - gain @ H
        P = keep @ P @ keep.T + gain @ weight.T
        mean = self.mean + gain @ observable.coordinates @ innovation
        T_odom_sensor = se3.orthonormalised(self.T_odom_sensor @ se3.exp(mean[POSE]))
        mean[POSE] = 0
        return State(self.stamp, T_odom_sensor, mean, (P + P.T) / 2, self.drift)

    def with_mean(self, part: slice, value: np.ndarray | float) -> "State":
        """With some states set."""
        mean = self.mean.copy()
        mean[part] = value
        return replace(self, mean=mean)

    def forgetting(self, part: slice) -> "State":
        """With some states as uncertain as at first, and correlated with no others."""
        P = self.covariance.copy()
        P[part], P[:, part] = 0, 0
        P[part, part] = State.at(0.0, self.T_odom_sensor).covariance[part, part]
        return replace(self, covariance=P)

    def keyframed(self, sigma: float, scale: float = 1.0) -> "State":
        """A keyframe builds its error into the local map, and later scans inherit it.

        Drift += Ad (growth of the pose's covariance + bias) Adᵀ, for a sensor of noise `sigma`.
        """
        bias, P = isotropic(sigma * min(sigma / SYSTEMATIC, 1), scale), self.covariance[POSE, POSE]
        A, A_inverse = se3.adjoint(self.T_odom_sensor), se3.adjoint(se3.inverse(self.T_odom_sensor))
        growth = positive_part(P - A_inverse @ self.drift[1] @ A_inverse.T)
        total = self.drift[0] + A @ (growth + bias) @ A.T
        return replace(self, drift=np.array([total, A @ P @ A.T]))

    def lifted(self, rise: np.ndarray) -> "State":
        """Moved by a way in `odom` that is known to a twentieth, into a new local map."""
        P, along = self.covariance.copy(), rise @ self.T_odom_sensor[:3, :3] / 20
        P[:3, :3] += np.outer(along, along)
        T_odom_sensor = se3.pose(np.eye(3), rise) @ self.T_odom_sensor
        return replace(self, T_odom_sensor=T_odom_sensor, covariance=P).reanchored()

    def reanchored(self) -> "State":
        """For a new local map that begins here: all of the pose's uncertainty becomes drift."""
        drift = np.array([self.keyframed(0.0).drift[0], np.zeros((6, 6))])
        return replace(self.forgetting(POSE), drift=drift)


@dataclass(frozen=True)
class Step:
    """A state on its way to a later time, still in the old pose's axes.

    It holds both the old pose and the motion since, so that a sensor of relative motion is an
    ordinary measurement.
    """

    start: State
    stamp: float
    mean: np.ndarray
    covariance: np.ndarray

    @property
    def seconds(self) -> float:
        """How long it takes."""
        return self.stamp - self.start.stamp

    def innovation(self, measurement: Measurement) -> tuple[np.ndarray, np.ndarray]:
        """ν = z − H x, and its covariance S = H P Hᵀ + R."""
        H, R = measurement.matrix, measurement.noise
        S = H @ self.covariance @ H.T + R + measurement.leeway**2 * _EYE[: len(R), : len(R)]
        return measurement.value - H @ self.mean, S

    def updated(self, measurement: Measurement, moves_position: bool = False) -> "Step":
        """K = P Hᵀ S⁻¹, x ← x + K ν, and in Joseph form P ← (I − KH) P (I − KH)ᵀ + K R Kᵀ.

        Unless the measurement is of the position, the old position is only considered, not moved.
        """
        H, innovation = measurement.matrix, measurement.value - measurement.matrix @ self.mean
        HP = H @ self.covariance
        gain = solve(HP @ H.T + measurement.noise, HP).T
        gain[:3] *= moves_position
        keep = _EYE - gain @ H
        P = keep @ self.covariance @ keep.T + gain @ measurement.noise @ gain.T
        return Step(self.start, self.stamp, self.mean + gain @ innovation, P)

    def of_pose(self, T_odom_sensor: Pose, noise: np.ndarray, known: Subspace) -> Measurement:
        """A pose at the step's end, known along some directions, as a measurement."""
        motion = se3.inverse(self.start.T_odom_sensor) @ T_odom_sensor
        H, C = Measurement.blank(6), known.coordinates
        H[:, POSE], H[:, STEP] = se3.adjoint(se3.inverse(motion)), _EYE[:6, :6]
        return Measurement(C @ H, C @ se3.log(motion), C @ noise @ C.T)

    def taken(self, steered: float, wander: np.ndarray | None = None) -> State:
        """Fold the motion into the pose, and turn the velocities into the sensor's new axes.

        The cruise turns with the sensor by the share `steered`: a vehicle's does, a hand's not.
        `wander` is by how much the pose in the local map changes without any true motion.
        """
        motion = se3.exp(self.mean[STEP])
        T_odom_sensor = self.start.T_odom_sensor @ se3.exp(self.mean[POSE]) @ motion
        G, R = _EYE[:SIZE].copy(), motion[:3, :3].T
        G[POSE, POSE], G[POSE, STEP] = se3.adjoint(se3.inverse(motion)), _EYE[:6, :6]
        G[VELOCITY, VELOCITY], G[CRUISE, CRUISE] = R, steered * _EYE[:3, :3] + (1 - steered) * R
        mean = G @ self.mean
        mean[POSE] = 0
        P = G @ self.covariance @ G.T
        if wander is not None:  # If the local map turns, gravity turns in it.
            L = _EYE[:SIZE, POSE].copy()
            L[GRAVITY, 3:] = -se3.hat(mean[GRAVITY]) @ T_odom_sensor[:3, :3]
            P += L @ wander @ L.T
        return State(self.stamp, T_odom_sensor, mean, P, self.start.drift)


@lru_cache(maxsize=256)
def _dynamics(dt: float, agility: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """F and Q, from a state to a step, for an integrated Ornstein-Uhlenbeck twist.

    dv = −(v − cruise) dt / τ + σ dW, and STEP = ∫ v dt. All else is a random walk.
    """
    twist, step, cruise = (np.arange(STEP.stop)[part] for part in (TWIST, STEP, CRUISE))
    faded, noise = -np.expm1(-dt / TIME_CONSTANT), PROCESS_NOISE.copy()
    F = _EYE[:, :SIZE].copy()
    F[twist, twist], F[twist[:3], cruise] = 1 - faded, faded[:3]
    F[step, twist], F[step[:3], cruise] = TIME_CONSTANT * faded, (dt - TIME_CONSTANT * faded)[:3]
    F[OLD_VELOCITY, VELOCITY] = _EYE[:3, :3]

    noise[TWIST], noise[CRUISE] = np.repeat(agility, 3) * noise[TWIST], agility[0] * noise[CRUISE]
    Q, q = np.zeros_like(_EYE), (noise[TWIST] * TIME_CONSTANT) ** 2
    Q[:SIZE, :SIZE] = np.diag(noise**2 * dt)
    Q[twist, twist] = q * faded * (1 - faded / 2) / TIME_CONSTANT
    Q[twist, step] = Q[step, twist] = q * faded**2 / 2
    Q[step, step] = q * np.maximum(dt - TIME_CONSTANT * faded * (1 + faded / 2), 0)
    return F, Q
