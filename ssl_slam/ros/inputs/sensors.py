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
from ssl_slam.sources.ordering import sweep_end


class Step(NamedTuple):
    """What odometry takes at once: one scan, or a sweep. Its pose is the first sensor's."""

    header: Header
    frames: tuple[str, str]  # the base, and the sensor
    mounting: Mounting
    features: Features | Sweep
    members: tuple[Member, ...] = ()

    @property
    def until(self) -> float:
        """The seconds from its stamp to its last point."""
        if isinstance(self.features, Features):
            return sweep_end(self.features.planes.times)
        return max(at.delay + sweep_end(each.planes.times) for at, each in self.features.parts)


class Sensors:
    """Passes a lone sensor's scans straight on, and gathers those of several into sweeps."""

    def __init__(self, node: SlamNode, frames: Frames) -> None:
        self._node, self._frames = node, frames
        self._base, self._heard = "", -PATIENCE
        self._names: list[str] = []  # in the order of their frames' names, then of their coming
        self._held: list[Step] | None = None  # the first scans, while more sensors are expected
        self._gatherer: Gatherer[Step] | None = None

    def add(self, scan: Step, publishers: int) -> list[Step]:
        """Take a scan, when so many nodes publish features."""
        base, name = scan.frames
        if base != self._base and name not in self._names:
            if publishers > 1 and time.monotonic() - self._heard < PATIENCE:
                raise InputError(
                    f"TF does not link {name} to {self._names[0]}. To use both, publish their "
                    "mountings on /tf_static."
                )
            self._names, self._held, self._gatherer = [], [], None
        self._base, self._heard = base, time.monotonic()
        self._names += [name] * (name not in self._names)
        scans = [*(self._held or ()), scan]
        if self._held is not None:
            # The map should begin with every view, in case the first alone is of a bare wall.
            is_early = abs(scan.features.stamp - scans[0].features.stamp) < MAX_GAP
            if len(self._names) < publishers and base != name and is_early:
                self._held = scans
                return []
            self._held, self._names = None, sorted(self._names)
        if len(self._names) < publishers:
            text = (
                f"{publishers} nodes publish features, but scans have come only in "
                f"{' and '.join(self._names)}. Give each sensor a frame_id of its own."
            )
            self._node.health.warn("sensors", text, lasting=START_UP)
        if len(self._names) == 1:
            return scans
        return [step for each in scans for step in self._gather(each)]

    def _gather(self, scan: Step) -> list[Step]:
        features = scan.features
        assert isinstance(features, Features)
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
