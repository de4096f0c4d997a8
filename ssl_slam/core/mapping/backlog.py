"""What is still to be drawn again after a correction, so that a large map can do it by parts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ssl_slam.core.mapping.clouds import StoredCloud
from ssl_slam.core.mapping.redraw import Region
from ssl_slam.core.se3 import Pose


class Former(NamedTuple):
    """A cloud as the octree still shows it."""

    cloud: StoredCloud
    T_map_sensor: Pose
    box: np.ndarray  # (2, 3): its lowest and highest corner there


class Backlog:
    """Stale regions, and the clouds that have moved out of them.

    Only the octree knows which of a cloud's points have been cleared. So that is noted for each
    cloud before any region that it was drawn in is overwritten.
    """

    def __init__(self, at_once: int = 400) -> None:
        self.regions: list[Region] = []
        self._at_once = at_once  # clouds that take some 5 s to draw
        # By a stored cloud's `id`: itself, and its `Former` or else the bits of its cleared points.
        self._moved: dict[int, tuple[StoredCloud, Former | np.ndarray]] = {}

    def add(self, region: Region) -> None:
        """Make a region stale."""
        self.regions = [*(each for each in self.regions if not region.contains(each)), region]

    def note(self, former: Former, cloud: StoredCloud, whole: bool) -> None:
        """Note that a cloud has moved. Drawn `whole`, none of it counts as cleared."""
        known = self._moved.pop(id(former.cloud), (cloud, former))[1]
        self._moved[id(cloud)] = cloud, np.zeros(0, np.uint8) if whole else known

    def held(
        self, cloud: StoredCloud, find: Callable[[StoredCloud, Pose], np.ndarray]
    ) -> np.ndarray | None:
        """A mask of a moved cloud's points that were not cleared, which `find` is asked only once.

        None if it has not moved.
        """
        if id(cloud) not in self._moved:
            return None
        if isinstance(cleared := self._moved[id(cloud)][1], Former):
            cleared = np.packbits(~find(cleared.cloud, cleared.T_map_sensor))
            self._moved[id(cloud)] = cloud, cleared
        count = len(cloud.steps)
        return np.unpackbits(cleared, count=count) == 0 if len(cleared) else np.ones(count, bool)

    def shown_in(self, region: Region, margin: float) -> list[StoredCloud]:
        """The moved clouds for which `held` must be called before a region is overwritten."""
        clouds, (low, high) = self._shown()
        return [clouds[i] for i in np.flatnonzero(region.meets(low - margin, high + margin))]

    def nearest(self, box: np.ndarray, boxes: np.ndarray, side: float, is_live: bool) -> Region:
        """The region nearest to a (2, 3) box, given the clouds' (n, 2, 3) and a tile's side.

        One with too many clouds is first halved, as in a k-d tree, while it is much larger than
        they are. A cloud is drawn once for each part that it reaches into, so parts are small only
        if the map `is_live`, with frames waiting.
        """
        least = max(1.5 * np.median(np.ptp(boxes, axis=1).max(axis=1)), side) if len(boxes) else 0
        formers = self._shown()[1]
        while True:
            region = min(self.regions, key=lambda each: (not each.meets(*box), each.gap_to(*box)))
            most = self._at_once / 4 if is_live and len(self.regions) > 1 else self._at_once
            drawn = np.count_nonzero(region.meets(boxes[:, 0], boxes[:, 1]))
            # Asking `held` of a cloud that has left takes a quarter as long as drawing one.
            is_few = max(drawn, np.count_nonzero(region.meets(*formers)) / 4) <= most
            if is_few or (region.high - region.low).max() < least + side / 2:
                return region
            self.regions = [*_without(self.regions, region), *region.halves(side)]

    def part_in(self, view: Region, boxes: np.ndarray) -> Region | None:
        """What is to be drawn at once of the newest region, given the clouds' (n, 2, 3) boxes.

        That is all of it, unless it has too many clouds. Then it is the part in a view, if any.
        """
        region = self.regions[-1]
        if np.count_nonzero(region.meets(boxes[:, 0], boxes[:, 1])) <= self._at_once:
            return region
        if not region.meets(view.low, view.high):
            return None
        self.regions = [*self.regions[:-1], *region.carved(view)]
        return self.regions[-1]

    def finish(self, region: Region) -> None:
        """A region has been drawn."""
        self.regions = _without(self.regions, region)
        if not self.regions:
            self._moved = {}

    def _shown(self) -> tuple[list[StoredCloud], np.ndarray]:
        """The moved clouds that the octree still shows as they were, and their (2, n, 3) boxes."""
        known = self._moved.values()
        boxes = np.reshape([each.box for _, each in known if isinstance(each, Former)], (-1, 2, 3))
        return [cloud for cloud, each in known if isinstance(each, Former)], boxes.swapaxes(0, 1)


def _without(regions: Sequence[Region], region: Region) -> list[Region]:
    return [each for each in regions if each is not region]
