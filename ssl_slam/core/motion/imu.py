"""The IMU's samples over one step, as measurements of its turn, its travel and its velocity."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import cross
from ssl_slam.core.motion.series import Series
from ssl_slam.core.motion.state import (
    ACCEL_BIAS,
    GRAVITY,
    GYRO_BIAS,
    IMU_CLOCK,
    LEVER_ARM,
    OLD_VELOCITY,
    SCALE_ERROR,
    STEP,
    VELOCITY,
    Measurement,
    State,
)

G = 9.81  # m/s²
GYRO_NOISE, ACCEL_NOISE = 3e-4, 0.004  # rad and m/s in a second, beside vibration


@dataclass(frozen=True)
class Preintegration:
    """What the samples between two times add up to (Forster et al., 2017), in the first's axes."""

    state: State  # at the first time: its gyro bias and clock offset are taken out
    times: np.ndarray  # (n,) s from there
    samples: np.ndarray  # (n, 6): ω less the bias, then the specific force f, or NaN
    rotations: np.ndarray  # (n, 3, 3): ΔR at each time

    @classmethod
    def of(cls, series: Series, state: State, stamp: float) -> "Preintegration | None":
        """From a state's time to `stamp`, if the samples cover that."""
        start, dt = state.stamp + state.mean[IMU_CLOCK], stamp - state.stamp
        if (rows := series.around(start, start + dt)) is None:
            return None
        at = rows[:, 0] - start
        rows[~rows[:, 4:].any(axis=1), 4:] = np.nan  # No accelerometer reads exactly nothing.
        times = np.concatenate([[0], at[(at > 0) & (at < dt)], [dt]])
        samples = np.array([np.interp(times, at, column) for column in rows.T[1:]]).T
        samples[:, :3] -= state.mean[GYRO_BIAS]
        poses = [np.eye(4)]
        for turn in np.pad(_trapezoids(times, samples[:, :3]), [(0, 0), (3, 0)]):
            poses.append(poses[-1] @ se3.exp(turn))
        return cls(state, times, samples, np.array(poses)[:, :3, :3])

    @cached_property
    def forces(self) -> np.ndarray:
        """(n, 3): ΔR f at each time."""
        return np.einsum("nij,nj->ni", self.rotations, self.samples[:, 3:])

    @cached_property
    def force(self) -> np.ndarray:
        """Their mean."""
        return _trapezoids(self.times, self.forces).sum(axis=0) / self.times[-1]

    @property
    def rate(self) -> float:
        """The gyro's mean speed of turning, in rad/s."""
        return math.hypot(*self.samples[:, :3].mean(axis=0))

    def gyro(self) -> Measurement:
        """log ΔR = the step's rotation + δb dt − δt (ω_end − ω_start).

        δb and δt are the errors of the bias and of the clock's offset (Li and Mourikis, 2014).
        """
        H, dt, rates = Measurement.blank(3), self.times[-1], self.samples[:, :3]
        H[:, GYRO_BIAS], H[:, IMU_CLOCK] = dt * np.eye(3), rates[0] - rates[-1]
        turn = se3.rotation_vector(self.rotations[-1])
        value = turn + H[:, : STEP.start] @ self.state.mean
        H[:, STEP.start + 3 : STEP.stop] = np.eye(3)
        variance = (GYRO_NOISE**2 + self._shake(rates)) * dt + SCALE_ERROR**2 * turn @ turn
        return Measurement(H, value, variance * np.eye(3))

    def accelerometer(self) -> Measurement:
        """β = ∫ ΔR f dt and α = ∫ β dt, for an IMU at the lever arm l, with bias b:

        β = v − v₀ − Rᵀg dt + b dt + (ΔR [ω]× − [ω₀]×) l
        α = Δp − v₀ dt − Rᵀg dt²/2 + b dt²/2 + (ΔR − I − [ω₀]× dt) l

        An error of the clock turns both. What it does by f's own change is left out, as noise.
        """
        dt, eye, turned, mean = self.times[-1], np.eye(3), self.rotations[-1], self.state.mean
        gains = np.vstack([np.zeros(3), _trapezoids(self.times, self.forces).cumsum(axis=0)])
        beta, alpha = gains[-1], _trapezoids(self.times, gains).sum(axis=0)
        first, last = self.samples[[0, -1], :3]
        R, turn = self.state.T_odom_sensor[:3, :3].T, se3.hat(se3.rotation_vector(turned))
        once, twice = np.vstack([eye, eye * dt]), np.vstack([eye * dt, eye * dt**2 / 2])

        H = Measurement.blank(6)  # First the errors of what the integrals took as known.
        H[:, GYRO_BIAS] = -np.vstack([se3.hat(beta) / 2, se3.hat(alpha) / 3]) * dt
        H[:, IMU_CLOCK] = cross(np.array([first, first]), np.array([beta, alpha])).ravel()
        value = np.concatenate([beta, alpha]) + H[:, : STEP.start] @ mean
        H[:3, VELOCITY], H[:, OLD_VELOCITY] = eye, -once
        H[3:, STEP.start : STEP.start + 3] = eye + turn / 2 + turn @ turn / 6  # Δp from the twist
        H[:, GRAVITY], H[:, 3:6] = -twice @ R, -twice @ se3.hat(R @ mean[GRAVITY])
        H[:, ACCEL_BIAS] = np.vstack([(eye + turn / 2) * dt, (eye + turn / 3) * dt**2 / 2])
        H[:, LEVER_ARM] = np.vstack([turned @ se3.hat(last), turned - eye]) - once @ se3.hat(first)

        moved = beta + R @ mean[GRAVITY] * dt
        power = ACCEL_NOISE**2 + self._shake(self.samples[:, 3:])
        power += SCALE_ERROR**2 * moved @ moved / dt
        noise = np.kron([[dt, dt**2 / 2], [dt**2 / 2, dt**3 / 3]], eye)  # of white noise
        return Measurement(H, value, power * noise)

    def _shake(self, values: np.ndarray) -> float:
        """The power of vibration as white noise, whose second differences have 6 σ²."""
        bends = np.diff(values[1:-1], 2, axis=0)
        return (bends**2).mean() / 6 * self.times[-1] / len(values) if len(bends) else 0.0


def _trapezoids(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The integral of (n, 3) values over each interval between n times."""
    return np.diff(times)[:, None] * (values[1:] + values[:-1]) / 2
