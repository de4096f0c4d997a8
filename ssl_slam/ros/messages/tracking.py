"""`tracking` and `corrections`: what odometry and the graph tell each other beyond `odom`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Tracking, Verdict
from ssl_slam.core.graph.fix import Fix
from ssl_slam.core.se3 import Pose
from ssl_slam.ros.inputs.frames import Mounting
from ssl_slam.ros.messages.cdr import Header, Stamp, Writer, restamped

LEVELS = {Tracking.GOOD: 0, Tracking.WEAK: 1, Tracking.LOST: 2}  # a status's OK, WARN and ERROR
NO_TIME = Stamp(0, 0)
SEARCHING, LOCALIZED = "searching", "localized"


@dataclass(frozen=True)
class Report:
    """`run` changes whenever odometry starts afresh: poses of two runs cannot be compared."""

    run: str
    verdict: Verdict  # with the graph's latest word
    local: Verdict  # odometry's own, which is what the graph takes
    place: str = ""  # SEARCHING or LOCALIZED, if there is a saved map
    hint: Pose | None = None  # a `T_map_sensor` to search near
    mounting: Mounting | None = None  # as `odom` was made with, so that the graph can undo it
    is_in_tf: bool = True  # False if `odom → base` is left to another node

    def to_bytes(self, header: Header) -> bytes:
        """Transforms travel as the six numbers of their twists."""
        verdict, local = self.verdict, self.local
        values = {
            "run": self.run,
            "segment": str(verdict.segment),
            "place": self.place,
            "odom": _text(verdict.T_map_odom),
            "start": _text(local.T_map_odom),
            "local": f"{local.tracking.value} {local.segment} {int(local.knows_up)}",
        }
        if self.mounting:
            values["mounting"] = _text(self.mounting.T_base_sensor)
            values["joint"] = " ".join(map(repr, self.mounting.twist.tolist()))
        if not self.is_in_tf:
            values["tf"] = "foreign"
        if self.hint is not None:
            values["hint"] = _text(self.hint)
        return _diagnostic(header, "tracking", verdict.tracking, values)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Report":
        """The inverse of `to_bytes`."""
        return cls._parse(restamped(data, NO_TIME))

    @classmethod
    @lru_cache(maxsize=1)  # Most say the same as the last.
    def _parse(cls, data: bytes) -> "Report":
        with _status(data, "odometry_node") as (tracking, values):
            local = verdict = Verdict(tracking, int(values["segment"]), _pose(values["odom"]))
            if "local" in values:
                state, segment, knows_up = values["local"].split()
                local = Verdict(
                    Tracking(state), int(segment), _pose(values["start"]), knows_up == "1"
                )
            hint = _pose(values["hint"]) if "hint" in values else None
            mounting, place = None, values.get("place", "")
            if "mounting" in values:
                mounting = Mounting(_pose(values["mounting"]), _numbers(values["joint"]))
            return cls(values["run"], verdict, local, place, hint, mounting, "tf" not in values)


# Another package's odometry gives no reports, and then every pose is taken as good.
_GOOD = Verdict(Tracking.GOOD, 0, np.eye(4))
NO_REPORT = Report("", _GOOD, _GOOD)


@dataclass(frozen=True)
class Correction:
    """The graph's word on a run of odometry."""

    run: str
    fix: Fix
    has_saved: bool  # whether map 0 is a saved one
    # After a loop has closed: stamps, and the `T_map_odom` that holds from each on.
    past: tuple[np.ndarray, np.ndarray] | None = None

    def to_bytes(self, header: Header) -> bytes:
        """The past travels as TUM rows."""
        fix = self.fix
        numbers = fix.segment, fix.map, int(fix.sees_saved), int(self.has_saved)
        values = dict(zip(_NUMBERS, map(str, numbers), strict=True))
        values |= {"run": self.run, "odom": _text(fix.T_map_odom)}
        if self.past:
            stamps, T = self.past
            turns = Rotation.from_matrix(T[:, :3, :3]).as_quat()
            rows = np.column_stack([stamps, T[:, :3, 3], turns])
            values["past"] = " ".join(map("{:.6f}".format, rows.ravel().tolist()))
        return _diagnostic(header, "corrections", Tracking.GOOD, values)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Correction":
        """The inverse of `to_bytes`."""
        with _status(data, "mapping_node") as (_, values):
            segment, number, sees_saved, has_saved = (int(values[key]) for key in _NUMBERS)
            fix, past = Fix(segment, number, _pose(values["odom"]), bool(sees_saved)), None
            if "past" in values:
                rows = _numbers(values["past"]).reshape(-1, 8)
                T = np.tile(np.eye(4), (len(rows), 1, 1))
                T[:, :3, :3], T[:, :3, 3] = (
                    Rotation.from_quat(rows[:, 4:]).as_matrix(),
                    rows[:, 1:4],
                )
                past = rows[:, 0], T
            return cls(values["run"], fix, bool(has_saved), past)


_NUMBERS = "segment", "map", "sees_saved", "has_saved"


def _diagnostic(header: Header, name: str, state: Tracking, values: dict[str, str]) -> bytes:
    """A DiagnosticArray of one status."""
    return restamped(_timeless(header.frame_id, name, state, *values.items()), header.stamp)


@lru_cache(maxsize=1)
def _timeless(frame: str, name: str, state: Tracking, *pairs: tuple[str, str]) -> bytes:
    write = Writer().header(Header(NO_TIME, frame)).numbers("I", 1).numbers("B", LEVELS[state])
    write.text(name).text(state.value).text("").numbers("I", len(pairs))
    for key, value in pairs:
        write.text(key).text(value)
    return bytes(write)


@contextmanager
def _status(data: bytes, sender: str) -> Iterator[tuple[Tracking, dict[str, str]]]:
    try:
        status = deserialize_message(data, DiagnosticArray).status[0]
        yield Tracking(status.message), {each.key: each.value for each in status.values}
    except (LookupError, ValueError) as error:
        raise InputError(f"It is not from {sender}. Remap the topic.") from error


def _text(T: Pose) -> str:
    return _text_of(T.tobytes())


@lru_cache(maxsize=8)  # Most stay the same from scan to scan.
def _text_of(data: bytes) -> str:
    return " ".join(map(repr, se3.log(np.frombuffer(data).reshape(4, 4)).tolist()))


def _pose(text: str) -> Pose:
    return se3.exp(_numbers(text))


def _numbers(text: str) -> np.ndarray:
    return np.array(text.split(), float)
