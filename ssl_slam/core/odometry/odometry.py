"""Stage two: features become a pose."""

from dataclasses import replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.features import Features
from ssl_slam.core.motion.drift import Drift
from ssl_slam.core.motion.kalman import POSE, TWIST, Belief
from ssl_slam.core.motion.prior import Prior
from ssl_slam.core.odometry.levelling import levelling, up_from_floor
from ssl_slam.core.odometry.segment import OdometryParams, Segment
from ssl_slam.core.places.database import PosePrior
from ssl_slam.core.readings import Reading
from ssl_slam.core.registration.observability import displacement
from ssl_slam.core.scan import R_BODY_OPTICAL, optical_axes
from ssl_slam.core.se3 import Pose

LEAST_FEATURES = 30  # fewer say nothing of a pose
# Times, in seconds.
JUMP_BACK = 0.25  # a smaller step back is a frame out of order, and a larger one a new clock
BLINK = 0.35  # after longer without a pose, the guess no longer vouches for a fit
GIVE_UP = 1.5  # of unknown views, before a new segment begins
SEARCH_WHEN_LOST, SEARCH_WHEN_APART = 0.3, 2.0  # between two searches
APART = (
    "Tracking has begun again in a new segment, whose place in the first map is only a guess. "
    "Go back to a place that is mapped to rejoin it."
)


class Odometry:
    """Scan-to-local-map tracking.

    It works in the `start` frame, where the first pose is `T_start_sensor`; by default, that frame
    has z up and x along the first view. The map frame is the same, levelled by gravity, or
    else by the floor.
    """

    def __init__(self, params: OdometryParams, T_start_sensor: Pose | None = None) -> None:
        self._params, self._T_start_sensor = params, T_start_sensor
        self._prior, self._drift = Prior(), Drift()
        self._belief = self._tracked = Belief.at(0.0, np.eye(4))
        self._segments: list[Segment] = []
        self._current = 0
        self._floor_up: np.ndarray | None = None
        self._T_start_odom = np.eye(4)
        self._unknown_since = self._last_search = -np.inf
        self._period = BLINK

    def add(self, reading: Reading) -> None:
        """Take an IMU or wheel reading. Those up to a scan's stamp should come before the scan."""
        self._prior.add(reading)

    def step(self, features: Features) -> Estimate:
        """Predict, align, correct, and let the scan join the local map if it is new enough."""
        tracking = self._track(features)
        T, P = self._belief.T_map_sensor, self._belief.covariance
        if tracking is not Tracking.LOST:
            self._tracked = self._belief
            if self._segments[self._current].absorb(features, T):
                self._drift.add_keyframe(T, P[POSE, POSE])
                if self._floor_up is None and self._current == 0:
                    self._floor_up = up_from_floor(features, T)

        gravity_up = self._prior.imu.up
        T_map_start = levelling(self._floor_up if gravity_up is None else gravity_up)
        return Estimate(
            features.stamp,
            Verdict(tracking, self._current, T_map_start @ self._T_start_odom, T_map_start),
            T_map_start @ T,
            self._belief.state[TWIST],
            P[POSE, POSE] + self._drift.covariance(T),
            P[TWIST, TWIST],
            self._prior.warnings + ((APART,) if self._current else ()),
        )

    def _track(self, features: Features) -> Tracking:
        usable = len(features) >= LEAST_FEATURES
        if not self._segments:
            return self._begin(features) if usable else Tracking.LOST
        if features.stamp < self._belief.stamp - JUMP_BACK:
            self._reset_clock(features.stamp - self._period)
        if features.stamp <= self._belief.stamp:
            return Tracking.LOST

        self._period = min(features.stamp - self._belief.stamp, BLINK)
        before, blind = self._belief, features.stamp - self._tracked.stamp > BLINK
        self._belief = self._prior.predict(before.halted() if blind else before, features.stamp)
        if not usable:
            return Tracking.LOST
        segment = self._segments[self._current]
        fit = segment.follow(features, self._belief, self._doubt() if blind else None)
        if fit is None:
            return self._recover(features)

        self._belief = self._belief.corrected(fit.twist, fit.information, fit.seen)
        if before is self._tracked:
            self._prior.review(before, self._belief, fit.is_weak)
        if fit.is_weak:
            return Tracking.WEAK
        self._search(features, range(self._current), SEARCH_WHEN_APART)
        return Tracking.GOOD

    def _recover(self, features: Features) -> Tracking:
        """Look for the view in every segment. If it stays unknown, begin a new one."""
        if self._unknown_since <= self._tracked.stamp:
            self._unknown_since = features.stamp
        # A search is slow, and one odd frame is not worth it.
        overdue = features.stamp - self._tracked.stamp > BLINK / 2
        if overdue and self._search(features, range(len(self._segments)), SEARCH_WHEN_LOST):
            return Tracking.GOOD
        patient = features.stamp - self._unknown_since < GIVE_UP
        return Tracking.LOST if patient else self._begin(features)

    def _search(self, features: Features, numbers: range, period: float) -> bool:
        """If a search is due, and finds the view in one of these segments, go on from there."""
        if not numbers or features.stamp < self._last_search + period:
            return False
        self._last_search, T_guess = features.stamp, self._belief.T_map_sensor
        for number in numbers:
            hint = PosePrior(T_guess, 2 * self._doubt() if number == self._current else 0.0)
            if (T_found := self._segments[number].find(features, hint)) is not None:
                if number != self._current:
                    self._T_start_odom = T_found @ se3.inverse(T_guess) @ self._T_start_odom
                self._belief, self._current = self._belief.restarted(T_found), number
                return True
        return False

    def _begin(self, features: Features) -> Tracking:
        """A new segment. The first starts at the origin, and a later one at the prior's guess."""
        if self._segments:
            self._belief = self._belief.restarted(self._belief.T_map_sensor)
        elif self._T_start_sensor is not None:
            self._belief = Belief.at(features.stamp, self._T_start_sensor)
        else:
            upright = R_BODY_OPTICAL @ optical_axes(features.points).T
            self._belief = Belief.at(features.stamp, se3.pose(upright))
        self._current = len(self._segments)
        self._segments.append(Segment(self._params))
        return Tracking.GOOD

    def _reset_clock(self, stamp: float) -> None:
        """Take the last frame to have been at another time."""
        shift = stamp - self._belief.stamp
        self._belief = replace(self._belief, stamp=stamp)
        self._tracked = replace(self._tracked, stamp=self._tracked.stamp + shift)
        self._unknown_since = self._last_search = -np.inf

    def _doubt(self) -> float:
        """How far off the guess has come to be since the last pose, in metres."""
        growth = (self._belief.covariance - self._tracked.covariance).diagonal()[POSE]
        return displacement(np.sqrt(growth.clip(min=0)))
