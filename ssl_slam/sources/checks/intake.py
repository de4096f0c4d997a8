"""The checks that every scan passes on its way in, from a recording or from a topic."""

from collections.abc import Callable

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Cloud, DepthImage, Scan
from ssl_slam.limits import InputParams
from ssl_slam.sources.checks.arrival import ArrivalScreen
from ssl_slam.sources.checks.clipping import ClipScreen
from ssl_slam.sources.checks.intrinsics import IntrinsicsScreen
from ssl_slam.sources.checks.origin import OriginScreen
from ssl_slam.sources.checks.plausibility import (
    check_camera,
    probe_depths,
    unit_complaint,
    with_unit,
)
from ssl_slam.sources.checks.probes import probe
from ssl_slam.sources.checks.repeats import RepeatScreen
from ssl_slam.sources.checks.senders import SenderScreen
from ssl_slam.sources.checks.stamps import StampScreen
from ssl_slam.sources.checks.views import ViewScreen

OPENING = 15  # scans by which the depth unit is judged


class Intake:
    """`skip(kind, reason)` hears of each scan that is dropped, and `note(text)` of all else."""

    def __init__(
        self,
        params: InputParams,
        ranges: tuple[float, float],
        leap: float,
        skip: Callable[[str, str], None],
        note: Callable[[str], None],
    ) -> None:
        self._params, self._ranges, self._skip, self._note = params, ranges, skip, note
        self._senders, self._views = SenderScreen(skip), ViewScreen(skip)
        self._stamps, self._arrivals = StampScreen(leap, skip, note), ArrivalScreen(note)
        self._repeats, self._clips = RepeatScreen(skip), ClipScreen(note)
        self.intrinsics = IntrinsicsScreen(params, note)
        self._complaints: list[str | None] = []
        self._origin = OriginScreen()
        self._probed: tuple[Scan, np.ndarray] | None = None  # the latest, with its probes

    def admit(self, scan: Scan) -> list[Scan]:
        """The scans that may now go on. If the very first is impossible, so is the input."""
        scan = with_unit(scan, self._params)
        try:
            if isinstance(scan, DepthImage):
                scan = self.intrinsics.admit(scan)
            depths = self._probe(scan)
        except InputError as error:
            if not self._complaints:
                raise
            self._skip("impossible", str(error))
            return []
        if isinstance(scan, Cloud):
            self._origin.check(scan)
        if len(depths) and len(self._complaints) < OPENING:
            self._complaints.append(unit_complaint(scan, depths, self._ranges))
            if len(self._complaints) == OPENING:
                self._judge_unit()
        return self._screened(self._senders.admit(scan))

    def finish(self) -> list[Scan]:
        """Any scan that is still held when the input ends."""
        if len(self._complaints) < OPENING:
            self._judge_unit()
        last = self._screened(self._senders.finish())
        return last + self._mended(self._stamps.finish())

    def _screened(self, scans: list[Scan]) -> list[Scan]:
        """Two sensors are told apart before their stamps are judged, since each has its own."""
        passed = []
        for scan in scans:
            if self._views.admits(scan, self._probes_of(scan)):
                passed += self._mended(self._stamps.admit(scan))
        return passed

    def _mended(self, scans: list[Scan]) -> list[Scan]:
        """Those that are new, with evened times and without clipped readings."""
        return [
            self._clips.admit(self._arrivals.admit(scan), probes)
            for scan in scans
            if self._repeats.admits(scan, probes := self._probes_of(scan))
        ]

    def _probes_of(self, scan: Scan) -> np.ndarray:
        if self._probed is None or self._probed[0] is not scan:
            self._probed = scan, probe(scan)
        return self._probed[1]

    def _probe(self, scan: Scan) -> np.ndarray:
        """Once the unit is judged, only an image's camera can still be wrong."""
        if isinstance(scan, Cloud) or len(self._complaints) < OPENING:
            return probe_depths(scan)
        check_camera(scan.camera)
        return np.zeros(0)

    def _judge_unit(self) -> None:
        # A hand before the lens passes. A wrong unit does not.
        complaints = [each for each in self._complaints if each]
        if len(complaints) > len(self._complaints) / 2:
            self._note(complaints[0])
