"""The motion prior: the filter's prediction, informed by whichever other sensors are sound."""

import math

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.motion.imu import Imu, ImuStep
from ssl_slam.core.motion.kalman import CRUISE, TWIST, Belief
from ssl_slam.core.motion.steadiness import Steadiness
from ssl_slam.core.motion.wheels import Wheels
from ssl_slam.core.readings import ImuBurst, ImuSample, Reading, WheelSample
from ssl_slam.core.registration.registration import Alignment
from ssl_slam.core.scan import optical_axes

LONGEST_STEP = 0.11  # seconds over which rates may be taken as constant
MOST_STEPS = 50
STALLED = 0.5  # seconds without a sample before that is reported
IMU, WHEELS = "IMU", "wheel odometry"
NAMES: dict[type, str] = {ImuSample: IMU, ImuBurst: IMU, WheelSample: WHEELS}


class Prior:
    """Predicts the next pose, and checks the other sensors against the scans."""

    def __init__(self) -> None:
        self.imu, self._wheels, self._steadiness = Imu(), Wheels(), Steadiness()
        self._silent_for: dict[str, float] = {}  # by name, for each sensor that has been heard of
        # What each sensor made of the last prediction, unless it missed a part.
        self._imu_step: ImuStep | None = None
        self._travel: np.ndarray | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why a sensor that was given is not being used."""
        problems = [self.imu.fault, self._wheels.fault] + [
            f"No {name} samples match the scans: the stream has stalled, is too slow or holds no "
            "numbers, or its clock differs."
            for name, seconds in self._silent_for.items()
            if seconds > STALLED
        ]
        return tuple(f"{each} Going on without it." for each in problems if each)

    def add(self, reading: Reading) -> None:
        """Take a reading. Those up to a scan's stamp should come before the scan."""
        if isinstance(reading, ImuSample):
            self.imu.add(reading)
        elif isinstance(reading, ImuBurst):
            self.imu.series.extend(reading.rows.tolist())
        else:
            self._wheels.add(reading)
        self._silent_for.setdefault(NAMES[type(reading)], 0.0)

    def predict(self, belief: Belief, stamp: float) -> Belief:
        """The belief at a later time."""
        elapsed = stamp - belief.stamp
        steps, felt, rolled = min(math.ceil(elapsed / LONGEST_STEP), MOST_STEPS), [], []
        for left in reversed(range(steps)):
            end = stamp - elapsed * left / steps
            measurements = []
            if imu_step := self.imu.step(belief, end):
                felt.append(imu_step)
                measurements.append(self.imu.measurement(imu_step))
            measurements.append(self._wheels.measurement(belief.stamp, end))
            if self._wheels.travel is not None:
                rolled.append(self._wheels.travel)
            belief = belief.predicted(end, [each for each in measurements if each])
            if imu_step and (tilt := self.imu.tilt_measurement(belief, imu_step)):
                belief = belief.updated(tilt)

        self._imu_step = ImuStep.joined(felt) if len(felt) == steps else None
        self._travel = np.sum(rolled, axis=0) if len(rolled) == steps else None
        for name, seconds in self._silent_for.items():
            # Use wins silence back only as fast as it was lost, so a patchy stream is named too.
            is_silent = (self._imu_step if name == IMU else self._travel) is None
            seconds += elapsed if is_silent else -elapsed
            self._silent_for[name] = min(max(seconds, 0), 1.5 * STALLED)
        return belief

    def cruise_after(self, tracked: Belief, stamp: float, points: np.ndarray) -> np.ndarray:
        """The velocity to expect after a break, for a sensor that now sees some points."""
        ahead = optical_axes(points)[:, 2]
        return self._steadiness.lasting(stamp - tracked.stamp, ahead) * tracked.state[CRUISE]

    def review(self, before: Belief, after: Belief, fit: Alignment) -> Belief:
        """Learn from the step that a scan showed. An unseen velocity lasts if it was steady."""
        dt, is_weak = after.stamp - before.stamp, fit.is_weak
        if self._imu_step:
            self.imu.review(self._imu_step, before, after, is_weak)
        if self._travel is not None:
            step = se3.log(se3.inverse(before.T_map_sensor) @ after.T_map_sensor)
            self._wheels.consistency.compare(self._travel, step[:3], dt, is_weak)
            if not self._wheels.fault:
                return after
        if is_weak:
            ahead = optical_axes(fit.plane_points)[:, 2]
            return after.slowed(self._steadiness.lasting(dt, ahead), fit.seen)
        self._steadiness.watch(after.state[TWIST][:3], dt)
        return after
