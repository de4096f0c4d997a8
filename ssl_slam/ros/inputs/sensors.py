"""The sensors whose `features` come to `odometry_node`. Those that TF links are one rig."""

import time
from typing import NamedTuple

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import Features
from ssl_slam.core.odometry.gathering import Gathered, Gatherer
from ssl_slam.core.odometry.photometric import MAX_GAP
from ssl_slam.core.odometry.rig import Sweep
from ssl_slam.ros.inputs.frames import Frames, Mounting
from ssl_slam.ros.messages.cdr import Header, Stamp
from ssl_slam.ros.messages.tracking import Member
from ssl_slam.ros.runtime.health import PATIENCE, START_UP
from ssl_slam.ros.runtime.node import SlamNode


class Step(NamedTuple):
    """What odometry takes at once: one scan, or a sweep. Its pose is the first sensor's."""

    header: Header
    frames: tuple[str, str]  # the base, and the sensor
    mounting: Mounting
    features: Features | Sweep
    members: tuple[Member, ...] = ()


class Sensors:
    """Passes a lone sensor's scans straight on, and gathers those of several into sweeps."""

    def __init__(self, node: SlamNode, frames: Frames) -> None:
        self._node, self._frames = node, frames
        self._base, self._heard = "", 0.0
        self._names: list[str] = []  # in the order of their frames' names, then of their coming
        self._called_at: float | None = None  # the first stamp, while more sensors are expected
        self._gatherer: Gatherer[Step] | None = None

    def add(self, scan: Step, features: Features, publishers: int) -> list[Step]:
        """Take a scan with its features, when so many nodes publish those."""
        base, name = scan.frames
        if base != self._base and name not in self._names:
            if publishers > 1 and time.monotonic() - self._heard < PATIENCE:
                raise InputError(
                    f"TF does not link {name} to {self._names[0]}. To use both, publish their "
                    "mountings on /tf_static."
                )
            self._names, self._called_at, self._gatherer = [], features.stamp, None
        self._base, self._heard = base, time.monotonic()
        self._names += [name] * (name not in self._names)
        if self._called_at is not None:
            if len(self._names) < publishers and abs(features.stamp - self._called_at) < MAX_GAP:
                return []
            self._called_at, self._names = None, sorted(self._names)
        if len(self._names) < publishers:
            text = (
                f"{publishers} nodes publish features, but scans have come only in "
                f"{' and '.join(self._names)}. Give each sensor a frame_id of its own."
            )
            self._node.health.warn("sensors", text, lasting=START_UP)
        return self._gather(scan, features) if len(self._names) > 1 else [scan]

    def _gather(self, scan: Step, features: Features) -> list[Step]:
        gatherer, health = self._gatherer or Gatherer(self._names), self._node.health
        self._gatherer, names = gatherer, " ".join(self._names)
        if health.values.get("sensors") != names:
            health.values["sensors"] = names
            self._node.get_logger().info(f"Tracking with {' and '.join(self._names)}.")
        middle = features.stamp - features.lag + features.mean_time
        sweeps = gatherer.add(Gathered(scan.frames[1], features.stamp, middle), scan)
        for warning in gatherer.warnings:
            health.warn(warning, warning)
        return [step for sweep in sweeps if (step := self._joined(*sweep))]

    def _joined(self, stamp: float, scans: list[Step]) -> Step | None:
        frames = self._base, self._names[0]
        stamps = [each.header.stamp for each in scans if each.features.stamp == stamp]
        header = Header((*stamps, Stamp.at(stamp))[0], frames[1])
        if not (mounting := self._frames.mounting(*frames, header.stamp, 0.1)):
            return None
        T_rig_base, members, parts = se3.inverse(mounting.T_base_sensor), [], []
        for each in scans:
            assert isinstance(each.features, Features)
            T_rig_sensor = T_rig_base @ each.mounting.T_base_sensor
            members.append(Member(each.frames[1], each.features.stamp, T_rig_sensor))
            parts.append((members[-1].placement(frames[1], stamp), each.features))
        return Step(header, frames, mounting, Sweep(stamp, parts), tuple(members))
