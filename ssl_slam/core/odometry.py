"""Stage two: features become a pose."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.drift import Drift
from ssl_slam.core.features import Features
from ssl_slam.core.keyframes import KeyframeRule
from ssl_slam.core.local_map import LocalMap
from ssl_slam.core.motion import POSE, TWIST, Belief
from ssl_slam.core.params import Params, param
from ssl_slam.core.registration import align
from ssl_slam.core.scan import R_BODY_OPTICAL, optical_axes
from ssl_slam.core.se3 import Pose

LEAST_FEATURES = 30  # fewer say nothing of a pose
LEAST_INLIERS = 0.3  # a scan that fits the map worse than this is not where we think
WEAK_SIGMA = 0.03  # m or rad: a scan that leaves some direction looser than this is weak


@dataclass(frozen=True)
class OdometryParams(Params):
    """The sliding local map."""

    window: int = param(40, "keyframes", (2, 500), "length of the local map")
    voxel: float = param(0.03, "m", (0.01, 0.3), "features this close are merged in the local map")
    keyframe_distance: float = param(0.08, "m", (0.01, 2.0), "travel before a scan joins it")
    keyframe_angle: float = param(5.0, "deg", (0.5, 45.0), "turn before a scan joins it")


class Tracking(Enum):
    """How far a frame's pose can be trusted."""

    GOOD = "good"
    WEAK = "weak"  # the scan left some direction to the motion prior
    LOST = "lost"  # there is no pose


@dataclass(frozen=True)
class Estimate:
    """The verdict on one frame. If it is lost, the rest is only the last thing known."""

    stamp: float
    tracking: Tracking
    T_map_sensor: Pose
    twist: np.ndarray  # m/s, then rad/s. It and both 6 × 6 covariances are in the sensor's axes.
    pose_covariance: np.ndarray
    twist_covariance: np.ndarray


class Odometry:
    """Scan-to-local-map tracking.

    The first pose is `T_map_start`. Without one, the map frame has z up and x along the first view.
    """

    def __init__(self, params: OdometryParams, T_map_start: Pose | None = None) -> None:
        self._T_map_start = T_map_start
        self._drift = Drift()
        self._local_map = LocalMap(params.voxel, params.window)
        self._keyframes = KeyframeRule(params.keyframe_distance, params.keyframe_angle)
        self._belief = Belief.at(0.0, np.eye(4))

    def step(self, features: Features) -> Estimate:
        """Predict, align, correct, and let the scan join the local map if it is new enough."""
        tracking = self._track(features)
        belief = self._belief
        T, P = belief.T_map_sensor, belief.covariance
        if tracking is not Tracking.LOST and self._keyframes.admit(features.stamp, T):
            self._local_map.add(features, T)
            self._drift.add_keyframe(T, P[POSE, POSE])
        in_map = P[POSE, POSE] + self._drift.covariance(T)
        return Estimate(features.stamp, tracking, T, belief.twist, in_map, P[TWIST, TWIST])

    def _track(self, features: Features) -> Tracking:
        if len(features.planes) + len(features.edges) < LEAST_FEATURES:
            return Tracking.LOST
        if self._local_map.is_empty:
            points = np.concatenate([features.planes.points, features.edges.points])
            level = se3.pose(R_BODY_OPTICAL @ optical_axes(points).T)
            start = level if self._T_map_start is None else self._T_map_start
            self._belief = Belief.at(features.stamp, start)
            return Tracking.GOOD
        if features.stamp <= self._belief.stamp:
            return Tracking.LOST

        guess = self._belief.predicted(features.stamp)
        fit = align(features, self._local_map, guess.T_map_sensor, guess.covariance[POSE, POSE])
        if fit.inliers < LEAST_INLIERS:
            return Tracking.LOST
        self._belief = guess.corrected(fit.T_guess_sensor, fit.information)
        weak = np.linalg.eigvalsh(fit.information)[0] < WEAK_SIGMA**-2
        return Tracking.WEAK if weak else Tracking.GOOD
