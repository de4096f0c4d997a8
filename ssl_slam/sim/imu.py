"""What the L515's IMU, a BMI085, makes of a motion."""

import math
from collections.abc import Iterator

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.readings import ImuSample
from ssl_slam.sim.shapes import Motion

RATE = 200.0  # Hz
GRAVITY = np.array([0.0, 0.0, -9.81])  # m/s², in the world
GYRO_NOISE = math.radians(0.014) * math.sqrt(RATE)  # rad/s in a sample, from °/s/√Hz
ACCEL_NOISE = 120e-6 * 9.81 * math.sqrt(RATE)  # m/s² in a sample, from g/√Hz
GYRO_BIAS, ACCEL_BIAS = 0.005, 0.05  # rad/s and m/s², roughly, on each axis
STEP = 1e-3  # seconds, for central differences


def measure(
    motion: Motion, times: np.ndarray, epoch: float, rng: np.random.Generator
) -> Iterator[ImuSample]:
    """Samples in the moving frame's own axes, stamped from `epoch`."""
    gyro_bias, accel_bias = rng.choice([-1, 1], (2, 3)) * rng.uniform(0.8, 1.2, (2, 3))
    for t in times:
        before, now, after = motion(t - STEP), motion(t), motion(t + STEP)
        rate = se3.rotation_vector(before[:3, :3].T @ after[:3, :3]) / (2 * STEP)
        acceleration = (before - 2 * now + after)[:3, 3] / STEP**2
        force = now[:3, :3].T @ (acceleration - GRAVITY)
        yield ImuSample(
            float(epoch + t),
            rate + rng.normal(GYRO_BIAS * gyro_bias, GYRO_NOISE),
            force + rng.normal(ACCEL_BIAS * accel_bias, ACCEL_NOISE),
        )
