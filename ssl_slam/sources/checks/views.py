"""Two sensors on one topic with the same frame and camera, told apart by what they see."""

from collections.abc import Callable

import numpy as np

from ssl_slam.core.scan import Scan
from ssl_slam.sources.checks.directions import FEWEST_CELLS, median_change, panorama
from ssl_slam.sources.checks.senders import KIND, REMEDY

CUT = 0.06  # the share by which a typical range changes between two views, and not within one
CLOSER = 3.0  # how many times more a view is like its own last one than like the other
PATIENCE = 15  # scans after which a view that has not come again is forgotten


class ViewScreen:
    """One sensor may cut to a new view and back, as when a hand passes. It does not alternate."""

    def __init__(self, skip: Callable[[str, str], None]) -> None:
        self._skip = skip
        self._views: list[np.ndarray] = []  # the last of the one that is kept, and of any other
        self._side = self._returns = self._run = 0  # the last scan's, and how many in a row had it

    def admits(self, scan: Scan, probes: np.ndarray) -> bool:
        """Whether a scan may go on."""
        view = panorama(probes)
        changes = [median_change(view, each) for each in self._views]
        if self._returns >= 2:
            side = int(changes[1] < changes[0])
        elif not changes or not changes[self._side] > CUT:
            side = self._side
        elif len(changes) == 2 and CLOSER * changes[1 - self._side] < changes[self._side]:
            side, self._returns = 1 - self._side, self._returns + 1
        else:
            side, self._views, self._returns = 1, [self._views[self._side], view], 0
        self._side, self._run = side, 1 + self._run * (side == self._side)
        if np.isfinite(view).sum() >= FEWEST_CELLS:
            self._views[side : side + 1] = [view]
        if self._run > PATIENCE:
            self._views, self._side, self._returns = self._views[side : side + 1], 0, 0

        if is_rival := self._returns >= 2 and side == 1:
            self._skip(
                KIND,
                f"by {scan.stamp:.3f} the scans alternate between two views, of which the first "
                f"is kept. {REMEDY}",
            )
        return not is_rival
