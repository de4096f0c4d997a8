"""What other sensors give, already turned into the scan's own frame."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ssl_slam.core.se3 import Pose


@dataclass(frozen=True)
class ImuSample:
    """Gyro and accelerometer at one instant."""

    sensor: ClassVar[str] = "IMU"
    stamp: float
    angular_velocity: np.ndarray  # rad/s
    acceleration: np.ndarray  # m/s², +g upward at rest; NaN if there is no accelerometer


@dataclass(frozen=True)
class ImuBurst:
    """Many samples at once, since an hour has over a million."""

    sensor: ClassVar[str] = "IMU"
    stamp: float  # of the first
    rows: np.ndarray  # (n, 7): each one's stamp, which rises, then its rates and its acceleration


@dataclass(frozen=True)
class WheelSample:
    """Where wheel odometry has the sensor, in a frame of its own. Only the changes are used."""

    sensor: ClassVar[str] = "wheel odometry"
    stamp: float
    T_wheels_sensor: Pose


Reading = ImuSample | ImuBurst | WheelSample
