"""What odometry says of a frame."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from ssl_slam.core.scan_motion import Motion, ScanMotion
from ssl_slam.core.se3 import Pose, inverse


class Tracking(Enum):
    """How far a frame's pose can be trusted."""

    GOOD = "good"
    WEAK = "weak"  # the scan left some direction to the filter, or is contradicted
    LOST = "lost"  # there is no pose


class WheelScale(NamedTuple):
    """The share by which wheel odometry overstates the distance that the scans give."""

    error: float
    sigma: float


@dataclass(frozen=True)
class Verdict:
    """A frame's tracking state, and which map its pose is in."""

    tracking: Tracking
    segment: int  # 0, until tracking has to begin again in a place that is not known
    T_map_odom: Pose  # takes up every correction, so that poses in `odom` are continuous
    knows_up: bool = False  # whether gravity or a mounting has said which way that is
    up: np.ndarray | None = None  # against gravity, in the sensor's axes, if an IMU feels it now
    wheel_scale: WheelScale | None = None  # while wheels are in use, and it is determined
    motion: ScanMotion | None = None  # within a scan that takes time, if a gyro shows it


@dataclass(frozen=True)
class Estimate:
    """One frame's result. If it is lost, the pose and twist are only the filter's guess."""

    stamp: float
    verdict: Verdict
    T_map_sensor: Pose
    twist: np.ndarray  # m/s, then rad/s. It and both 6 × 6 covariances are in the sensor's axes.
    pose_covariance: np.ndarray
    twist_covariance: np.ndarray
    warnings: tuple[str, ...]  # what is wrong just now, each with its remedy

    @classmethod
    def lost(cls, stamp: float, verdict: Verdict) -> "Estimate":
        """The estimate of a frame that has not even a predicted pose."""
        unknown = np.zeros((6, 6))
        return cls(stamp, verdict, verdict.T_map_odom, np.zeros(6), unknown, unknown, ())

    @property
    def tracking(self) -> Tracking:
        """Good, weak or lost."""
        return self.verdict.tracking

    @property
    def segment(self) -> int:
        """Poses of different segments are not in the same map."""
        return self.verdict.segment

    @property
    def motion(self) -> Motion:
        """What to deskew the scan by: the IMU's account, or else the twist."""
        return self.verdict.motion or self.twist

    @property
    def T_odom_sensor(self) -> Pose:
        """The pose in `odom`, which jumps only by the height of a ride in a lift."""
        return inverse(self.verdict.T_map_odom) @ self.T_map_sensor
