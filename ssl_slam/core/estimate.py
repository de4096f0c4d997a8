"""What odometry says of a frame."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ssl_slam.core.se3 import Pose


class Tracking(Enum):
    """How far a frame's pose can be trusted."""

    GOOD = "good"
    WEAK = "weak"  # the scan left some direction to the motion prior
    LOST = "lost"  # there is no pose


@dataclass(frozen=True)
class Verdict:
    """What a pose means: whether it holds, and in which map."""

    tracking: Tracking
    segment: int  # 0, until tracking has to begin again in a place that is not known
    T_map_odom: Pose  # takes up every jump, so that poses in `odom` are continuous
    T_map_start: Pose  # the levelling. When it changes, all earlier poses turn with it.
    merged: int | None = None  # the segment that was last found to lie in this one


@dataclass(frozen=True)
class Estimate:
    """One frame's result. If it is lost, the pose and twist are only the prior's guess."""

    stamp: float
    verdict: Verdict
    T_map_sensor: Pose
    twist: np.ndarray  # m/s, then rad/s. It and both 6 × 6 covariances are in the sensor's axes.
    pose_covariance: np.ndarray
    twist_covariance: np.ndarray
    warnings: tuple[str, ...]  # what is wrong just now, each with its remedy

    @property
    def tracking(self) -> Tracking:
        """Good, weak or lost."""
        return self.verdict.tracking

    @property
    def segment(self) -> int:
        """Poses of different segments are not in the same map."""
        return self.verdict.segment
