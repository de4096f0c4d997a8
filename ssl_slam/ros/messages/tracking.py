"""`tracking` and `corrections`: what odometry and the graph tell each other beyond `odom`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Tracking, Verdict
from ssl_slam.core.graph.fix import Fix
from ssl_slam.core.se3 import Pose
from ssl_slam.ros.inputs.frames import Mounting

LEVELS = {
    Tracking.GOOD: DiagnosticStatus.OK,
    Tracking.WEAK: DiagnosticStatus.WARN,
    Tracking.LOST: DiagnosticStatus.ERROR,
}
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

    def message(self, header: Header) -> DiagnosticArray:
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
        return _message(header, "tracking", verdict.tracking, values)

    @classmethod
    def from_message(cls, message: DiagnosticArray) -> "Report":
        """The inverse of `message`."""
        with _values(message, "odometry_node") as values:
            tracking = Tracking(message.status[0].message)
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

    def message(self, header: Header) -> DiagnosticArray:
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
        return _message(header, "corrections", Tracking.GOOD, values)

    @classmethod
    def from_message(cls, message: DiagnosticArray) -> "Correction":
        """The inverse of `message`."""
        with _values(message, "mapping_node") as values:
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


def _message(header: Header, name: str, state: Tracking, values: dict[str, str]) -> DiagnosticArray:
    pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
    status = DiagnosticStatus(level=LEVELS[state], name=name, message=state.value, values=pairs)
    return DiagnosticArray(header=header, status=[status])


@contextmanager
def _values(message: DiagnosticArray, sender: str) -> Iterator[dict[str, str]]:
    try:
        yield {each.key: each.value for each in message.status[0].values}
    except (LookupError, ValueError) as error:
        raise InputError(f"It is not from {sender}. Remap the topic.") from error


def _text(T: Pose) -> str:
    return _text_of(T.tobytes())


@lru_cache(maxsize=8)  # Most stay the same from scan to scan.
def _text_of(data: bytes) -> str:
    return " ".join(map(repr, se3.log(np.frombuffer(data).reshape(4, 4)).tolist()))


@lru_cache(maxsize=8)
def _pose(text: str) -> Pose:
    return se3.exp(_numbers(text))


def _numbers(text: str) -> np.ndarray:
    return np.array(text.split(), float)
