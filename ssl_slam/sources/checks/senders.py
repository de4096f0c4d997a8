"""Two sensors on one topic, told apart by their frames or cameras."""

from collections.abc import Callable

import numpy as np

from ssl_slam.core.scan import Cloud, Scan

REFOCUS = 0.02  # of the focal length: one lens's intrinsics may change by so much between scans
HELD = 8  # scans of another sensor that show it to have taken over
SILENCE = 1.0  # s without the first sensor, after which a second that is known takes over
KIND, REMEDY = "a second sensor's", "Give each sensor a topic or a folder of its own."


class SenderScreen:
    """Keeps to the first sensor. Another's scans wait to see if it is a rival or a successor."""

    def __init__(self, skip: Callable[[str, str], None]) -> None:
        self._skip = skip
        self._kept: Scan | None = None
        self._held: list[Scan] = []
        self._rival_since: float | None = None  # by its own clock, since the last scan was kept
        self._has_rival = False

    def admit(self, scan: Scan) -> list[Scan]:
        """The scans that may now go on, in order."""
        if self._kept is None or _is_same_sensor(scan, self._kept):
            self._has_rival |= bool(self._held)
            self._kept, self._rival_since = scan, None
            self._skip_held()
            return [scan]
        if self._held and not _is_same_sensor(scan, self._held[-1]):
            self._skip_held()
        self._held.append(scan)
        if self._rival_since is None:
            self._rival_since = scan.stamp
        if abs(scan.stamp - self._rival_since) > SILENCE:
            return self._take_over()
        if self._has_rival:
            self._skip_held()
        return self._take_over() if len(self._held) == HELD else []

    def finish(self) -> list[Scan]:
        """At the end, nothing speaks against the scans that wait."""
        return self._take_over() if self._held else []

    def _take_over(self) -> list[Scan]:
        held, self._held = self._held, []
        self._kept, self._rival_since, self._has_rival = held[-1], None, False
        return held

    def _skip_held(self) -> None:
        for each in self._held:
            assert self._kept
            self._skip(
                KIND,
                f"{_described(each)} come between {_described(self._kept)}, which are kept. "
                f"{REMEDY}",
            )
        self._held = []


def _is_same_sensor(a: Scan, b: Scan) -> bool:
    if a.frame.lstrip("/") != b.frame.lstrip("/"):
        return False
    if isinstance(a, Cloud) or isinstance(b, Cloud):  # The count of points may change each time.
        return type(a) is type(b)
    ours, theirs = ((c.fx, c.fy, c.cx, c.cy) for c in (a.camera, b.camera))
    change = np.abs(np.subtract(ours, theirs)).max()
    return a.depth.shape == b.depth.shape and change <= REFOCUS * abs(a.camera.fx)


def _described(scan: Scan) -> str:
    frame = f" in {scan.frame}" if scan.frame else ""
    if isinstance(scan, Cloud):
        return f"clouds{frame}"
    camera = scan.camera
    return f"{camera.width}×{camera.height} images{frame} (fx {camera.fx:.0f}, cx {camera.cx:.0f})"
