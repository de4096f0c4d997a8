"""What the maps know of the keyframe graph: they hang on its keyframes, and move with them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ssl_slam.core.estimate import Tracking
from ssl_slam.core.features import Features
from ssl_slam.core.se3 import Pose

# A measurement of one keyframe from another. The information is in the newer one's axes. The length
# and the variance along the least sure direction are by how far they would move a feature.
EDGE = np.dtype(
    [
        ("older", "i4"),
        ("newer", "i4"),
        ("T_older_newer", "f8", (4, 4)),
        ("information", "f8", (6, 6)),
        ("length", "f8"),
        ("variance", "f8"),
    ]
)


@dataclass(frozen=True)
class Skeleton:
    """The graph of one map, as it is saved."""

    poses: np.ndarray  # (n, 4, 4): `T_map_sensor`
    features: Sequence[Features]
    edges: np.ndarray  # of EDGE


@dataclass(frozen=True)
class Loop:
    """A place that was met again."""

    older: int  # the keyframes that it ties
    newer: int
    stamps: tuple[float, float]  # theirs
    correction: float  # m: how far off the newer one turned out to be
    is_merge: bool  # whether they were in two maps until then


@dataclass(frozen=True)
class Layout:
    """Where all keyframes are, at one moment."""

    poses: np.ndarray  # (n, 4, 4): `T_map_sensor`
    maps: np.ndarray  # (n,): the number of the map that each is in
    loops: Sequence[Loop] = ()
    revision: int = 0  # counts the corrections that the maps should catch up with
    retractions: int = 0  # counts those of them that undid a wrong match
    skeletons: Mapping[int, Skeleton] = field(default_factory=dict)  # by map, once it has settled


@dataclass(frozen=True)
class Anchor:
    """Ties odometry's frame to a keyframe, from one view to the next."""

    keyframe: int
    T_keyframe_odom: Pose
    stretch: int  # counts the breaks in tracking
    T_map_odom: Pose  # this and the map's number are as they were known at the time
    map: int


@dataclass(frozen=True)
class Placement:
    """One frame, in a form that later corrections reach."""

    stamp: float
    tracking: Tracking
    T_odom_sensor: Pose
    anchor: Anchor | None  # None before the first pose
    layout: Layout
    knows_up: bool = False

    @property
    def is_posed(self) -> bool:
        """Whether odometry gave it a pose."""
        return self.tracking is not Tracking.LOST
