"""The motion prior: the filter's prediction, informed by whichever other sensors are sound."""

import math

from ssl_slam.core import se3
from ssl_slam.core.motion.imu import Imu
from ssl_slam.core.motion.kalman import Belief
from ssl_slam.core.motion.wheels import Wheels
from ssl_slam.core.readings import ImuSample, Reading

LONGEST_STEP = 0.11  # seconds over which rates may be taken as constant
MOST_STEPS = 50
STALLED = 0.5  # seconds without a sample before that is reported


class Prior:
    """Predicts the next pose, and checks the other sensors against the scans."""

    def __init__(self) -> None:
        self.imu, self._wheels = Imu(), Wheels()
        self._silent_for = {"IMU": 0.0, "wheel odometry": 0.0}
        self._single_step = True

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why a sensor that was given is not being used."""
        problems = [self.imu.fault, self._wheels.fault] + [
            f"No {name} samples match the scans: the stream has stalled, or its clock differs."
            for name, seconds in self._silent_for.items()
            if seconds > STALLED
        ]
        return tuple(f"{each} Going on without it." for each in problems if each)

    def add(self, reading: Reading) -> None:
        """Take a reading. Those up to a scan's stamp should come before the scan."""
        if isinstance(reading, ImuSample):
            self.imu.add(reading)
        else:
            self._wheels.add(reading)

    def predict(self, belief: Belief, stamp: float) -> Belief:
        """The belief at a later time."""
        elapsed = stamp - belief.stamp
        steps = min(math.ceil(elapsed / LONGEST_STEP), MOST_STEPS)
        for left in reversed(range(steps)):
            end = stamp - elapsed * left / steps
            dt = end - belief.stamp
            measurements = (
                self.imu.measurement(belief.stamp, end),
                self._wheels.measurement(belief.stamp, end),
            )
            belief = belief.predicted(
                end, [measurement for measurement in measurements if measurement]
            )
            if tilt := self.imu.tilt_measurement(belief, dt):
                belief = belief.updated(tilt)
        self._single_step = steps == 1
        for name, series, step in [
            ("IMU", self.imu.series, self.imu.turn),
            ("wheel odometry", self._wheels.series, self._wheels.travel),
        ]:
            silent = series.newest is not None and step is None
            self._silent_for[name] = self._silent_for[name] + elapsed if silent else 0.0
        return belief

    def review(self, before: Belief, after: Belief, weak: bool) -> None:
        """Hold the last prediction's sensors to the step that the scans then showed."""
        if not self._single_step or (self.imu.turn is None and self._wheels.travel is None):
            return
        dt = after.stamp - before.stamp
        step = se3.log(se3.inverse(before.T_map_sensor) @ after.T_map_sensor)
        if self.imu.turn is not None:
            self.imu.consistency.compare(self.imu.turn, step[3:], dt, weak)
            self.imu.learn_up(before, after, dt)
        if self._wheels.travel is not None:
            self._wheels.consistency.compare(self._wheels.travel, step[:3], dt, weak)
