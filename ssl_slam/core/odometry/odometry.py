"""Stage two: features become a pose."""

from dataclasses import replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.own_body import OwnBody
from ssl_slam.core.motion.agility import Agility
from ssl_slam.core.motion.drift import Drift
from ssl_slam.core.motion.kalman import POSE, TWIST, Belief
from ssl_slam.core.motion.prior import Prior
from ssl_slam.core.odometry.levelling import Levelling, direction_in, first_pose, is_mounting
from ssl_slam.core.odometry.segment import BLINK, OdometryParams, Segment
from ssl_slam.core.readings import Reading
from ssl_slam.core.registration.noise import Noise
from ssl_slam.core.registration.observability import displacement
from ssl_slam.core.registration.registration import Alignment, Guess
from ssl_slam.core.scan import R_BODY_OPTICAL, optical_axes
from ssl_slam.core.se3 import Pose

LEAST_FEATURES = 30  # fewer say nothing of a pose
JUMP_BACK = 0.25  # s: a smaller step back is a frame out of order, and a larger one a new clock
MOST_WEAK_DOUBT = 0.3  # m: from a guess that is worse, one wall fits another
APART = (
    "Tracking has begun again in a new segment, whose place in the first map is only a guess. "
    "Go back to a place that is mapped to rejoin it."
)


class Odometry:
    """Scan-to-local-map tracking. It knows only its last keyframes, and never searches.

    It works in the `odom` frame, where the first pose is `T_start_sensor`; by default, that frame
    has z up and x along the first view. Its map frame is the same, levelled by gravity, or
    else by the floor.
    """

    def __init__(self, params: OdometryParams, T_start_sensor: Pose | None = None) -> None:
        self._params, self._T_start_sensor = params, T_start_sensor
        self._prior, self._drift, self._agility = Prior(), Drift(), Agility()
        self._belief = self._tracked = Belief.at(0.0, np.eye(4))
        self._segment, self._number, self.noise = Segment(params), -1, Noise()
        self._trial: tuple[Segment, Belief] | None = None  # the last scan, if it was lost
        self._levelling, self._body, self._knows_up = Levelling(), OwnBody(), False
        self._period, self._has_jumped = BLINK, False

    def add(self, reading: Reading) -> None:
        """Take an IMU or wheel reading. Those up to a scan's stamp should come before the scan."""
        self._prior.add(reading)

    def step(self, features: Features) -> Estimate:
        """Predict, align, correct, and let the scan join the local map if it is new enough."""
        # A scan that takes time is tracked at its middle, where a wrong twist does least harm.
        delay = features.mean_time
        tracking = self._track(self.noise.added_to(features.outside(self._body)), delay)
        belief, T_map_odom = self._belief, self._levelling.of(self._prior.imu.up)
        T, twist = belief.T_map_sensor, belief.state[TWIST]
        if delay:
            T = T @ se3.exp(-delay * twist)
        if tracking is not Tracking.LOST:
            self._body.watch(features.points, T_map_odom @ T)
        knows_up = self._knows_up or self._prior.imu.up is not None
        return Estimate(
            features.stamp,
            Verdict(tracking, max(self._number, 0), T_map_odom, knows_up),
            T_map_odom @ T,
            twist,
            belief.covariance[POSE, POSE] + self._drift.covariance(T),
            self._agility.scaled(belief.covariance[TWIST, TWIST]),
            self._prior.warnings + ((APART,) if self._number > 0 else ()),
        )

    def _track(self, scan: Features, delay: float) -> Tracking:
        stamp, usable = scan.stamp + delay, len(scan) >= LEAST_FEATURES
        if self._number < 0:
            return self._begin(scan.deskewed(np.zeros(6), delay)) if usable else Tracking.LOST
        if stamp < self._belief.stamp - JUMP_BACK:
            self._reset_clock(stamp - self._period)
        if stamp <= self._belief.stamp:
            return Tracking.LOST

        self._period = min(stamp - self._belief.stamp, BLINK)
        before, gap = self._belief, stamp - self._tracked.stamp
        self._belief = self._prior.predict(before.slowed(0) if gap > BLINK else before, stamp)
        if not usable:
            return Tracking.LOST
        features = scan.deskewed(self._belief.state[TWIST], delay)
        guess = _guess(self._belief)
        # Nobody knows how much time a jump of the clock hides.
        fit = self._segment.follow(features, guess, 2 * BLINK if self._has_jumped else gap)
        if fit is None or (fit.is_weak and gap > BLINK and self._doubt() > MOST_WEAK_DOUBT):
            return self._begin_again(features)

        self._agility.watch(fit.twist, guess.covariance, fit.seen, self._period)
        self._belief = self._belief.corrected(fit.twist, fit.information, fit.seen)
        if before is self._tracked:
            self._belief = self._prior.review(before, self._belief, fit)
        return self._accept(scan.deskewed(self._belief.state[TWIST], delay), fit)

    def _begin_again(self, features: Features) -> Tracking:
        """Follow a lost scan from the one before it, in a new segment at the prior's guess."""
        if self._trial:
            segment, belief = self._trial
            guess = belief.predicted(features.stamp)
            fit = segment.follow(features, _guess(guess), features.stamp - belief.stamp)
            # One flat thing fits any other, and is as likely a hand before the lens.
            if fit and len(fit.seen) > 3:
                self._segment, self._number = segment, self._number + 1
                self._drift.add_gap(guess.T_map_sensor, self._belief.covariance[POSE, POSE])
                self._belief = guess.corrected(fit.twist, fit.information, fit.seen)
                return self._accept(features, fit)
        cruise = self._prior.cruise_after(self._tracked, features.stamp, features.points)
        self._trial = Segment(self._params), self._belief.restarted(cruise)
        self._trial[0].absorb(features, self._belief.T_map_sensor)
        return Tracking.LOST

    def _begin(self, features: Features) -> Tracking:
        R, up = optical_axes(features.points), direction_in(self._params.up)
        T_start_sensor = upright = se3.pose(R_BODY_OPTICAL @ R.T)
        if up is not None:
            T_start_sensor = first_pose(up, R)
        elif self._T_start_sensor is not None:
            T_start_sensor = self._T_start_sensor
        # A camera's own TF says nothing of how it is held, and looks just like this.
        self._knows_up = up is not None or is_mounting(T_start_sensor, upright)
        self._belief, self._number = Belief.at(features.stamp, T_start_sensor), 0
        return self._accept(features)

    def _accept(self, features: Features, fit: Alignment | None = None) -> Tracking:
        """The belief has this scan's pose. A keyframe also teaches the noise, the drift and up."""
        self._tracked, self._trial, T = self._belief, None, self._belief.T_map_sensor
        self._has_jumped = False
        if self._segment.absorb(features, T):
            if fit:
                self.noise = self.noise.updated(fit.plane_points, fit.plane_residuals)
            self._drift.add_keyframe(T, self._belief.covariance[POSE, POSE], self.noise.sigma)
            if self._number == 0:
                self._levelling.look_for_floor(features, T)
        return Tracking.WEAK if fit and fit.is_weak else Tracking.GOOD

    def _reset_clock(self, stamp: float) -> None:
        """Take the last frame to have been at another time."""
        shift, self._has_jumped = stamp - self._belief.stamp, True
        self._belief, self._trial = replace(self._belief, stamp=stamp), None
        self._tracked = replace(self._tracked, stamp=self._tracked.stamp + shift)

    def _doubt(self) -> float:
        """How far off the guess has come to be since the last pose, in metres."""
        growth = (self._belief.covariance - self._tracked.covariance).diagonal()[POSE]
        return displacement(np.sqrt(growth.clip(min=0)))


def _guess(belief: Belief) -> Guess:
    return Guess(belief.T_map_sensor, belief.covariance[POSE, POSE])
