"""Wheel odometry over one step, as a measurement of its translation."""

import math

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.motion.series import Series
from ssl_slam.core.motion.state import SCALE_ERROR, STEP, WHEEL_SCALE, Measurement

WHEEL_NOISE = 0.002  # m in a second
FASTEST = 10.0  # m/s: more is a fault, such as a reset of the wheels' own frame


def travel(
    series: Series, start: float, end: float, turned: np.ndarray | None
) -> Measurement | None:
    """The wheels' travel = the step's translation + scale error · travel, if they have samples.

    Its σ allows for a body that rocks, with the sensor a metre up, by the rotation that a gyro has
    `turned` and the wheels have not. Its leeway allows for stamps that are 5 ms off.
    """
    rows = series.around(start, end)
    if rows is None or len(rows) < 2:
        return None
    motion = se3.inverse(_pose_at(rows, start)) @ _pose_at(rows, end)
    step = se3.log(motion)[:3]
    if (distance := math.hypot(*step)) > FASTEST * (end - start):
        return None
    H = Measurement.blank(3)
    H[:, STEP.start : STEP.start + 3], H[:, WHEEL_SCALE] = np.eye(3), step
    sigma = WHEEL_NOISE * math.sqrt(end - start) + SCALE_ERROR * distance
    if turned is not None:
        sigma += math.hypot(*se3.rotation_vector(motion[:3, :3].T @ turned))
    return Measurement(H, step, sigma**2 * np.eye(3), 0.005 * distance / (end - start))


def _pose_at(rows: np.ndarray, stamp: float) -> se3.Pose:
    """Interpolated on SE(3) between the two nearest samples, or a little beyond them."""
    i = int(np.clip(np.searchsorted(rows[:, 0], stamp), 1, len(rows) - 1))
    (t0, t1), (T0, T1) = rows[i - 1 : i + 1, 0], rows[i - 1 : i + 1, 1:].reshape(2, 4, 4)
    return T0 @ se3.exp(se3.log(se3.inverse(T0) @ T1) * (stamp - t0) / (t1 - t0))
