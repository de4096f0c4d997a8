"""The sensors that aid the scans: their samples, their standing, and what to say of them."""

import math
from dataclasses import replace
from enum import Enum

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.estimate import WheelScale
from ssl_slam.core.motion import wheels
from ssl_slam.core.motion.accelerometer_unit import AccelerometerUnit
from ssl_slam.core.motion.gate import PATIENCE, Gate
from ssl_slam.core.motion.gravity import Gravity, up_of
from ssl_slam.core.motion.imu import Preintegration
from ssl_slam.core.motion.lift import SLOWEST
from ssl_slam.core.motion.series import Series
from ssl_slam.core.motion.state import (
    GRAVITY,
    IMU_CLOCK,
    INITIAL_SIGMA,
    WHEEL_SCALE,
    Measurement,
    State,
    Step,
)
from ssl_slam.core.motion.within_scan import scan_motion
from ssl_slam.core.readings import ImuBurst, Reading, WheelSample
from ssl_slam.core.scan_motion import ScanMotion


class Aid(Enum):
    """In the order in which they are tested. The accelerometer is of no use without the gyro."""

    GYRO = "The gyro does not turn as the scans do. Check the IMU's axes, TF and clock."
    ACCELEROMETER = "The accelerometer does not move as the scans do. Check its axes and mounting."
    WHEELS = "Wheel odometry does not move as the scans do. Check for slip, and the mounting."


class Aids:
    """Turns readings into measurements. A fault gets a warning that names its likely cause."""

    def __init__(self) -> None:
        self.gates = {aid: Gate() for aid in Aid}
        self.gravity, self.rise = Gravity(), np.zeros(3)  # the way of a lift that has just arrived
        self._felt: Preintegration | None = None  # over the last step
        self._imu, self._wheels = Series(slack=0.05), Series(slack=0.15)
        self._unit = AccelerometerUnit()
        self._missing_for: dict[str, float] = {}  # by name, for each sensor that has been heard of
        self._judged, self._used = list[Gate](), list[Aid]()  # in the last step
        self._outvoted_for = 0.0  # s, of the scans
        self._turns = np.zeros(2)  # rad of late, by the gyro and by the scans

    def add(self, reading: Reading) -> None:
        """Take a reading. Those up to a scan's stamp should come before the scan."""
        self._missing_for.setdefault(reading.sensor, 0.0)
        if isinstance(reading, ImuBurst):
            self._imu.extend(self._unit.converted(reading.rows.tolist()))
        elif isinstance(reading, WheelSample):
            if np.isfinite(reading.T_wheels_sensor).all():
                self._wheels.add(reading.stamp, reading.T_wheels_sensor.ravel().tolist())
        elif math.isfinite(sum(rates := np.asarray(reading.angular_velocity).tolist())):
            row = [reading.stamp, *rates, *np.asarray(reading.acceleration).tolist()]
            self._imu.extend(self._unit.converted([row]))

    def measure(self, state: State, stamp: float) -> tuple[dict[Aid, Measurement], State]:
        """Each sensor's account of a step; and the state, with a first guess at gravity."""
        measurements, dt = dict[Aid, Measurement](), stamp - state.stamp
        # An offset that reached far past the newest sample could never be measured again.
        if -0.03 < (latest := self._imu.reach - 0.01 - stamp) < state.mean[IMU_CLOCK]:
            state = state.with_mean(slice(IMU_CLOCK, IMU_CLOCK + 1), latest)
        if felt := Preintegration.of(self._imu, state, stamp):
            if has_force := np.isfinite(felt.force).all():
                is_believed = self.gates[Aid.ACCELEROMETER].is_open
                state = self.gravity.guessed(state, felt.force, dt, is_believed)
                felt = felt if felt.state is state else replace(felt, state=state)
            measurements[Aid.GYRO] = felt.gyro()
            if has_force and state.mean[GRAVITY].any():
                measurements[Aid.ACCELEROMETER] = felt.accelerometer()
                self._missing_for.setdefault("accelerometer", 0.0)
        turned = felt.rotations[-1] if felt and self.gates[Aid.GYRO].is_open else None
        if travel := wheels.travel(self._wheels, state.stamp, stamp, turned):
            measurements[Aid.WHEELS] = travel

        given = {"IMU": felt, "accelerometer": not felt or Aid.ACCELEROMETER in measurements}
        for name, seconds in self._missing_for.items():
            # A leaky count of the time without samples, so that a patchy stream is reported too.
            seconds += -dt if given.get(name, travel) else dt
            self._missing_for[name] = min(max(seconds, 0), 1.5 * PATIENCE)
        self.gravity.lift.wait(dt)
        if self.gravity.lift.is_under_way:
            measurements.pop(Aid.ACCELEROMETER, None)
        self._felt, self._judged, self._used, self.rise = felt, [], [], np.zeros(3)
        return measurements, state

    def motion(self, state: State, span: tuple[float, float]) -> ScanMotion | None:
        """That over a span of seconds from a state's stamp, if the gyro is believed."""
        if not self.gates[Aid.GYRO].is_open:
            return None
        has_force = self.gravity.is_settled and self.gates[Aid.ACCELEROMETER].is_open
        return scan_motion(self._imu, state, span, has_force)

    def believed(self, measurements: dict[Aid, Measurement]) -> list[Aid]:
        """Those whose gates are open."""
        aids = [aid for aid in measurements if self.gates[aid].is_open]
        return [aid for aid in aids if aid is not Aid.ACCELEROMETER or Aid.GYRO in aids]

    def judge(self, step: Step, measurements: dict[Aid, Measurement], could_refute: bool) -> None:
        """The χ² test of each sensor in turn, given a step and the sensors before it."""
        for aid, measurement in measurements.items():
            if aid is not Aid.ACCELEROMETER or self.gates[Aid.GYRO].is_open:
                self._judged.append(self.gates[aid])
                self.gates[aid].judge(*step.innovation(measurement), step.seconds, could_refute)
                if self.gates[aid].is_open and aid is not list(measurements)[-1]:
                    step = step.updated(measurement, moves_position=True)

    def outvote(self, scanned: Step, measurements: dict[Aid, Measurement], used: list[Aid]) -> bool:
        """Whether a scan's step contradicts the IMU or proven wheels, which bear each other out."""
        if len(used) < len(Aid) or not self.gates[Aid.WHEELS].is_proven:
            self._outvoted_for = 0.0
            return False
        scanned = scanned.updated(measurements[Aid.GYRO], moves_position=True)
        both = Aid.ACCELEROMETER, Aid.WHEELS
        wins = all(self.gates[a].passes(*scanned.innovation(measurements[a])) for a in both)
        self._outvoted_for = 0.0 if wins else self._outvoted_for + scanned.seconds
        return not wins

    def watch(self, before: State, after: State, used: list[Aid]) -> None:
        """Take a step that a scan has corrected, and the sensors that it was made with."""
        dt, self._used = after.stamp - before.stamp, used
        if self._felt:
            scanned = math.radians(se3.separation(before.T_odom_sensor, after.T_odom_sensor)[1])
            self._turns = math.exp(-dt) * self._turns + [self._felt.rate * dt, scanned]
        if self.gravity.is_settled:
            self.watch_for_lift(before, after, used)
        elif Aid.ACCELEROMETER in used:
            self.gravity.settle(after, dt)
        elif self.gates[Aid.GYRO].is_faulty or self.gates[Aid.ACCELEROMETER].is_faulty:
            self.gravity.unsettle()

    @property
    def are_at_odds(self) -> bool:
        """Whether a sensor that is not known to be faulty differs from the scans."""
        if any(not (gate.is_open or gate.is_faulty) for gate in self._judged):
            return True
        lift, is_sound = self.gravity.lift, not self.gates[Aid.ACCELEROMETER].is_faulty
        return lift.is_under_way or (is_sound and lift.speed > SLOWEST)

    def watch_for_lift(self, before: State, after: State, used: list[Aid]) -> None:
        """Set `rise`, if a step ends a ride."""
        felt = self._felt if Aid.GYRO in used and self.gravity.is_settled else None
        if felt and np.isfinite(felt.force).all():
            self.rise = self.gravity.rise(before, after, felt.force)
        if self.rise.any():  # The accelerometer was right all along.
            self.gates[Aid.ACCELEROMETER] = Gate()

    def felt_up(self, state: State, T_odom_sensor: se3.Pose) -> np.ndarray | None:
        """Against gravity in the sensor's axes, while the accelerometer is in use and has settled.

        The map is levelled once, and `odom` then tilts away from that as it drifts.
        """
        if Aid.ACCELEROMETER not in self._used or not self.gravity.is_settled:
            return None
        return up_of(state) @ T_odom_sensor[:3, :3]

    def wheel_scale(self, state: State) -> WheelScale | None:
        """None unless the wheels are in use, and the scans have cut its σ to a quarter."""
        sigma = math.sqrt(state.covariance[WHEEL_SCALE, WHEEL_SCALE])
        is_known = Aid.WHEELS in self._used and 4 * sigma < INITIAL_SIGMA[WHEEL_SCALE]
        return WheelScale(float(state.mean[WHEEL_SCALE]), sigma) if is_known else None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why a sensor that was given is not being used."""
        faults = {aid: aid.value for aid, gate in self.gates.items() if gate.is_faulty}
        by_gyro, by_scans = self._turns
        if Aid.GYRO in faults and not by_scans / 5 < by_gyro < 10 * by_scans:
            faults[Aid.GYRO] = (
                "The gyro turns far faster than the scans. Give it in rad/s, not deg/s."
                if by_gyro > by_scans
                else "The gyro stands still while the scans turn. Check its driver and its unit."
            )
        if self.gravity.lift.is_under_way:
            faults.pop(Aid.ACCELEROMETER, None)
        if not self.gravity.is_felt and Aid.ACCELEROMETER not in self._used:
            faults[Aid.ACCELEROMETER] = (
                "The accelerometer does not read about 9.8 m/s² or 1 g. It needs gravity left in."
            )
        missing = [
            f"No {name} samples match the scans: the stream has stalled, is too slow or holds no "
            "numbers, or its clock differs."
            for name, seconds in self._missing_for.items()
            if seconds > PATIENCE
        ]
        warnings = [f"{each} Going on without it." for each in [*faults.values(), *missing]]
        if self.gravity.lift.is_under_way:
            warnings.append(
                "The IMU rises or sinks while the scans do not, as in a lift. Poses are weak, and "
                "gain the height when it stops."
            )
        if self._outvoted_for > PATIENCE:
            warnings.append(
                "The scans move otherwise than the wheels and the IMU, as when a load fills the "
                "view. Following those two, with weak poses."
            )
        return tuple(warnings)
