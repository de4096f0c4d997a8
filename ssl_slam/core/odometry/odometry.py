"""Stage two: scan-to-local-map odometry. Features become a pose in `odom`."""

from dataclasses import replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.features import Features
from ssl_slam.core.motion.adaptive_noise import AdaptiveNoise
from ssl_slam.core.motion.drift import Drift
from ssl_slam.core.motion.kalman import POSE, TWIST, Belief
from ssl_slam.core.motion.prior import MotionPrior
from ssl_slam.core.odometry.levelling import Levelling, direction_in, first_pose, is_mounting
from ssl_slam.core.odometry.photometric import MAX_GAP
from ssl_slam.core.odometry.segment import OdometryParams, Segment
from ssl_slam.core.readings import Reading
from ssl_slam.core.registration.observability import displacement
from ssl_slam.core.registration.registration import BASIN, Alignment, Guess
from ssl_slam.core.scan import R_BODY_OPTICAL, optical_axes
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor import SensorModel
from ssl_slam.core.sensor.calibration import Calibration

MIN_FEATURES = 30  # fewer say nothing of a pose
JUMP_BACK = 0.25  # s: a smaller step back is a frame out of order, and a larger one a new clock
NEW_SEGMENT = (
    "Tracking has begun again in a new segment, whose place in the first map is only a guess. "
    "Go back to a place that is mapped to rejoin it."
)


class Odometry:
    """Tracks the sensor in `odom`. It knows only its last keyframes, and never searches.

    The first pose is `T_start_sensor`; by default `odom` has x along the first view, and z toward
    its top. With no back end, an estimate's map frame is `odom` levelled by gravity or the floor.
    """

    def __init__(
        self,
        params: OdometryParams,
        T_start_sensor: Pose | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self._params, self._T_start_sensor, self.sensor = params, T_start_sensor, SensorModel()
        self._prior, self._drift, self._adaptive = MotionPrior(), Drift(), AdaptiveNoise()
        # The filter's state now, and at the last frame that had a pose.
        self._belief = self._tracked = Belief.at(0.0, np.eye(4))
        self._segment, self._segment_number = Segment(params), -1
        self._tentative: tuple[Segment, Belief] | None = None  # begun at the last frame, if lost
        self._levelling, self._knows_up = Levelling(), False
        self._period, self._clock_has_jumped = MAX_GAP, False
        self.calibration = self.sensor.calibration = calibration or Calibration()

    def add(self, reading: Reading) -> None:
        """Take an IMU or wheel reading. Those up to a scan's stamp should come before the scan."""
        self._prior.add(reading)

    def step(self, features: Features) -> Estimate:
        """Track one scan."""
        # A scan that takes time is tracked at its middle, where a wrong twist does least harm.
        delay = features.mean_time
        # A new calibration is taken up over about a second, so that `odom` does not jump.
        calibration = self.sensor.calibration.toward(self.calibration, min(2 * self._period, 1))
        self.sensor.calibration, scan = calibration, features.corrected(self.sensor)
        scan = scan.calibrated(calibration, self._belief.state[TWIST])
        tracking = self._track(replace(scan, stamp=features.stamp - features.lag), delay)
        belief, T_level_odom = self._belief, self._T_level_odom
        T_odom_sensor, twist = belief.T_odom_sensor, belief.state[TWIST]
        if delay:
            T_odom_sensor = T_odom_sensor @ se3.exp(-delay * twist)
        if tracking is not Tracking.LOST:
            self.sensor.body.watch(features.points, T_level_odom @ T_odom_sensor)
        knows_up = self._knows_up or self._prior.imu.up is not None
        up = self._prior.imu.felt_up(belief.stamp, T_odom_sensor)
        wheels = self._prior.wheel_scale(belief)
        return Estimate(
            features.stamp,
            Verdict(tracking, max(self._segment_number, 0), T_level_odom, knows_up, up, wheels),
            T_level_odom @ T_odom_sensor,
            twist,
            belief.covariance[POSE, POSE] + self._drift.covariance(T_odom_sensor),
            self._adaptive.scaled(belief.covariance[TWIST, TWIST]),
            self._prior.warnings + ((NEW_SEGMENT,) if self._segment_number > 0 else ()),
        )

    @property
    def _T_level_odom(self) -> Pose:
        return self._levelling.T_level_odom(self._prior.imu.up)

    def _track(self, scan: Features, delay: float) -> Tracking:
        """Predict the pose, register the scan to the local map from there, update the filter."""
        stamp, is_usable = scan.stamp + delay, len(scan) >= MIN_FEATURES
        if self._segment_number < 0:
            return self._begin(scan.deskewed(np.zeros(6), delay)) if is_usable else Tracking.LOST
        if stamp < self._belief.stamp - JUMP_BACK:
            self._reset_clock(stamp - self._period)
        if stamp <= self._belief.stamp:
            return Tracking.LOST

        self._period = min(stamp - self._belief.stamp, MAX_GAP)
        before, gap = self._belief, stamp - self._tracked.stamp
        # After a gap, the sensor is no longer taken to cruise on.
        self._belief = self._prior.predict(before.slowed(0) if gap > MAX_GAP else before, stamp)
        if not is_usable:
            return Tracking.LOST
        features = scan.deskewed(self._belief.state[TWIST], delay)
        blind_for = 2 * MAX_GAP if self._clock_has_jumped else gap  # A jump may hide any time.
        fit = self._register(self._segment, features, self._belief, blind_for)
        # From a poor prediction, one bare wall fits any other.
        if fit is None or (fit.is_degenerate and gap > MAX_GAP and self._uncertainty() > BASIN):
            return self._begin_again(features)

        self._adaptive.watch(fit, self._belief.covariance[POSE, POSE], self._period)
        self._belief = self._belief.corrected(fit.twist, fit.information, fit.observable)
        if before is self._tracked:  # No frame was lost in between.
            self._belief = self._prior.review(before, self._belief, fit)
        return self._accept(scan.deskewed(self._belief.state[TWIST], delay), fit)

    def _register(
        self, segment: Segment, features: Features, belief: Belief, gap: float
    ) -> Alignment | None:
        guess = Guess(belief.T_odom_sensor, belief.covariance[POSE, POSE])
        return segment.register(features, guess, gap, up=self._T_level_odom[2, :3])

    def _begin(self, features: Features) -> Tracking:
        """Set `odom` by the first scan."""
        R, up = optical_axes(features.points), direction_in(self._params.up)
        T_odom_sensor = upright = se3.pose(R_BODY_OPTICAL @ R.T)
        if up is not None:
            T_odom_sensor = first_pose(up, R)
        elif self._T_start_sensor is not None:
            T_odom_sensor = self._T_start_sensor
        self._knows_up = up is not None or is_mounting(T_odom_sensor, upright)
        self._belief, self._segment_number = Belief.at(features.stamp, T_odom_sensor), 0
        return self._accept(features)

    def _begin_again(self, features: Features) -> Tracking:
        """A lost scan begins a tentative segment at the predicted pose, which the next confirms."""
        if self._tentative:
            segment, belief = self._tentative
            predicted = belief.predicted(features.stamp)
            fit = self._register(segment, features, predicted, features.stamp - belief.stamp)
            # One plane constrains three directions, and is as likely a hand before the lens.
            if fit and len(fit.observable) > 3:
                self._segment, self._segment_number = segment, self._segment_number + 1
                self._drift.add_gap(predicted.T_odom_sensor, self._belief.covariance[POSE, POSE])
                self._belief = predicted.corrected(fit.twist, fit.information, fit.observable)
                return self._accept(features, fit)
        cruise = self._prior.cruise_after(self._tracked, features.stamp, features.points)
        self._tentative = Segment(self._params), self._belief.restarted(cruise)
        self._tentative[0].accept(features, self._belief.T_odom_sensor)
        return Tracking.LOST

    def _accept(self, features: Features, fit: Alignment | None = None) -> Tracking:
        """Give a scan the filter's pose. A keyframe also updates the noise, the drift and "up"."""
        self._tracked, self._tentative, self._clock_has_jumped = self._belief, None, False
        T_odom_sensor, noise = self._belief.T_odom_sensor, self.sensor.noise
        if self._segment.accept(features, T_odom_sensor):
            if fit:
                noise.learn(fit.plane_points, fit.plane_residuals)
            covariance = self._belief.covariance[POSE, POSE]
            self._drift.add_keyframe(T_odom_sensor, covariance, noise.sigma)
            if self._segment_number == 0:
                self._levelling.look_for_floor(features, T_odom_sensor)
        return Tracking.WEAK if fit and fit.is_degenerate else Tracking.GOOD

    def _reset_clock(self, stamp: float) -> None:
        """Take the last frame to have been at another time."""
        shift, self._clock_has_jumped = stamp - self._belief.stamp, True
        self._belief, self._tentative = replace(self._belief, stamp=stamp), None
        self._tracked = replace(self._tracked, stamp=self._tracked.stamp + shift)

    def _uncertainty(self) -> float:
        """The σ that the prediction has gained since the last pose, in metres."""
        growth = (self._belief.covariance - self._tracked.covariance).diagonal()[POSE]
        return displacement(np.sqrt(growth.clip(min=0)))
