"""The `tracking` topic: what mapping must know of a frame beyond its `odom`."""

from dataclasses import dataclass

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Header

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Tracking, Verdict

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
    verdict: Verdict
    place: str = ""  # SEARCHING or LOCALIZED, if there is a saved map

    def message(self, header: Header) -> DiagnosticArray:
        """Transforms travel as the six numbers of their twists."""
        verdict = self.verdict
        values = {"run": self.run, "segment": str(verdict.segment), "place": self.place}
        if verdict.merged is not None:
            values["merged"] = str(verdict.merged)
        for key, T in [("odom", verdict.T_map_odom), ("start", verdict.T_map_start)]:
            values[key] = " ".join(map(repr, se3.log(T).tolist()))
        status = DiagnosticStatus(
            level=LEVELS[verdict.tracking],
            name="tracking",
            message=verdict.tracking.value,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        return DiagnosticArray(header=header, status=[status])

    @classmethod
    def from_message(cls, message: DiagnosticArray) -> "Report":
        """The inverse of `message`."""
        try:
            status = message.status[0]
            values = {each.key: each.value for each in status.values}
            odom, start = (se3.exp(np.array(values[k].split(), float)) for k in ("odom", "start"))
            merged = int(values["merged"]) if "merged" in values else None
            verdict = Verdict(Tracking(status.message), int(values["segment"]), odom, start, merged)
            return cls(values["run"], verdict, values.get("place", ""))
        except (LookupError, ValueError) as error:
            raise InputError("It is not from odometry_node. Remap the topic.") from error


# Another package's odometry gives no reports, and then every pose is taken as good.
NO_REPORT = Report("", Verdict(Tracking.GOOD, 0, np.eye(4), np.eye(4)))
