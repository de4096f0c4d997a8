"""The `features` and `cloud` of several sensors, by frame and stamp, until a sweep needs them."""

from collections import defaultdict
from collections.abc import Sequence

from ssl_slam.ros.inputs.frames import frame_of
from ssl_slam.ros.messages.cdr import stamp_in
from ssl_slam.ros.messages.cloud import CLOUD_PERIOD
from ssl_slam.ros.messages.scans import read_cloud
from ssl_slam.ros.messages.tracking import Member

Shelved = list[tuple[Member, bytes]]


class Shelf:
    """Not every scan has a cloud, nor is in a sweep. So a cloud goes with the nearest sweep."""

    def __init__(self, most: int) -> None:
        self._most, self._stamp = most, 0.0  # of the last sweep that was taken
        self._messages: dict[tuple[str, str], dict[float, bytes]] = defaultdict(dict)
        self._newest_cloud: dict[str, float] = {}

    def add(self, topic: str, data: bytes) -> None:
        """Keep a message, and only so many of each sensor's topic."""
        frame, stamp = frame_of(read_cloud(data)), stamp_in(data)
        kept = self._messages[topic, frame]
        kept[stamp] = data
        if len(kept) > self._most:
            del kept[next(iter(kept))]
        if topic == "cloud":
            self._newest_cloud[frame] = stamp

    def has_features(self, members: Sequence[Member]) -> bool:
        """Whether all those of a sweep have come."""
        return all(each.stamp in self._messages["features", each.frame] for each in members)

    def has_clouds(self, members: Sequence[Member]) -> bool:
        """Whether no nearer cloud is to come for any of a sweep's scans."""
        newest = self._newest_cloud
        return all(newest.get(m.frame, -1) > m.stamp - CLOUD_PERIOD / 2 for m in members)

    def take(self, stamp: float, members: Sequence[Member]) -> tuple[Shelved, Shelved]:
        """A sweep's features, and its clouds, each with its own stamp."""
        reach = min(abs(stamp - self._stamp), 1.5 * CLOUD_PERIOD) / 2
        self._stamp, features, clouds = stamp, Shelved(), Shelved()
        for each in members:
            if data := self._messages["features", each.frame].pop(each.stamp, None):
                features.append((each, data))
            kept = self._messages["cloud", each.frame]
            gap, nearest = min(((abs(t - each.stamp), t) for t in kept), default=(reach, 0.0))
            if gap < reach:
                clouds.append((each._replace(stamp=nearest), kept.pop(nearest)))
        return features, clouds
