"""One run of odometry in a node: all that is forgotten when it starts afresh."""

import uuid
from collections.abc import Callable, Iterable

import numpy as np

from ssl_slam.config import Config
from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Estimate, Tracking
from ssl_slam.core.features import Features
from ssl_slam.core.odometry.levelling import is_mounting
from ssl_slam.core.odometry.odometry import JUMP_BACK, MIN_FEATURES, Odometry
from ssl_slam.core.odometry.rig import Sweep
from ssl_slam.core.readings import Reading
from ssl_slam.core.scan import R_BODY_OPTICAL, optical_axes
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.calibration import Calibration
from ssl_slam.ros.messages.path import BoundedPath

IN_STEP = 0.15, 10.0  # m and degrees from where the last scan's motion leads


class Run:
    """`odom` starts at the base. With no mounting to say which way is up, the view decides."""

    def __init__(
        self,
        config: Config,
        frames: tuple[str, str],
        T_base_sensor: Pose,
        T_start: Pose | None,
        calibration: Calibration,
    ) -> None:
        self.name, self._frames = uuid.uuid4().hex, frames
        self._is_mounted = not np.allclose(T_base_sensor, np.eye(4))
        if T_start is None and self._is_mounted:
            T_start = T_base_sensor
        self._odometry, params = Odometry(config.odometry, T_start, calibration), config.ros
        self.path = BoundedPath(
            params.path_length, "" if params.publish_odom_tf else params.map_frame
        )
        self.latest: Estimate | None = None  # that has a pose
        self.period, self._stamp, self._has_jumped = 0.1, -np.inf, False
        self._R_sensor_optical = np.eye(3)

    def suits(self, frames: tuple[str, str], T_base_sensor: Pose) -> bool:
        """A base that static TF names late is no new one, if it lies as the view suggested."""
        is_late = frames[1] == self._frames[1] == self._frames[0] != frames[0]
        if is_late and not is_mounting(T_base_sensor, self.upright(np.eye(4))):
            self._frames, self._is_mounted = frames, True
        return frames == self._frames

    def upright(self, T_base_sensor: Pose) -> Pose:
        """The mounting on a base whose x is ahead, as a pose drawn in RViz has it."""
        if self._is_mounted:
            return T_base_sensor
        return se3.pose(R_BODY_OPTICAL @ self._R_sensor_optical.T)

    def calibrate(self, calibration: Calibration) -> None:
        """Have odometry ease toward another calibration, so that `odom` does not jump."""
        self._odometry.calibration = calibration

    def step(
        self, features: Features | Sweep, readings: Callable[[np.ndarray], Iterable[Reading]]
    ) -> Estimate | None:
        """Track a scan. None if time has jumped back and the scan does not follow from the last."""
        self._keep_time(features.stamp)
        first = features.first if isinstance(features, Sweep) else features
        if first:
            self._R_sensor_optical = optical_axes(first.points)
        for reading in readings(self._R_sensor_optical):
            self._odometry.add(reading)
        estimate = self._odometry.step(features)
        if self._has_jumped and len(features) >= MIN_FEATURES:
            if not self._follows(estimate):
                return None
            self._has_jumped = False
        if estimate.tracking is not Tracking.LOST:
            self.latest = estimate
        return estimate

    def _keep_time(self, stamp: float) -> None:
        if stamp < self._stamp - JUMP_BACK:
            self._has_jumped = True
        elif stamp <= self._stamp:
            raise InputError("Its stamp is not after the last one. Check the driver's clock.")
        elif stamp < self._stamp + 1:
            self.period = stamp - self._stamp
        self._stamp = stamp

    def _follows(self, estimate: Estimate) -> bool:
        if self.latest is None or estimate.tracking is Tracking.LOST:
            return False
        expected = self.latest.T_odom_sensor @ se3.exp(self.period * self.latest.twist)
        return bool(np.less(se3.separation(expected, estimate.T_odom_sensor), IN_STEP).all())
