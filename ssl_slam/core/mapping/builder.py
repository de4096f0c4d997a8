"""All that a run has found: each frame's fate, and a map for each segment."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.estimate import Tracking, Verdict
from ssl_slam.core.mapping.mapping import Mapping, MappingParams
from ssl_slam.core.se3 import Pose

_STATES = list(Tracking)
_RECORD = np.dtype([("stamp", "f8"), ("state", "u1"), ("segment", "i4"), ("pose", "f8", (4, 4))])


class LazyCloud(Protocol):
    """A scan's thinned cloud, which may be worked out only when it is read."""

    @property
    def cloud(self) -> np.ndarray:
        """(n, 3), in the sensor's frame."""

    def paint(self) -> np.ndarray | None:
        """Its (n, 3) uint8 colours, if the scan has any."""


@dataclass(frozen=True)
class Frames:
    """One entry for each frame, lost or not."""

    stamps: np.ndarray
    states: np.ndarray  # the values of `Tracking`
    segments: np.ndarray
    trajectory: np.ndarray  # (n, 8) TUM rows in the map frame, for those that are not lost

    def count(self, tracking: Tracking) -> int:
        """How many were in a state."""
        return int(np.count_nonzero(self.states == tracking.value))

    @property
    def posed(self) -> np.ndarray:
        """A mask of those that have a row in the trajectory."""
        return self.states != Tracking.LOST.value


class MapBuilder:
    """A lost frame enters no map, and a segment enters only its own until it is merged.

    When localizing in a `saved` map, frames are added to it only if `params.extend` says so.
    """

    def __init__(self, params: MappingParams, saved: Mapping | None = None) -> None:
        self.maps = {0: saved or Mapping(params)}
        self._is_mapping = saved is None or params.extend
        self._segment = 0
        self._params, self._T_map_start = params, np.eye(4)
        self._T_start_odom: dict[int, Pose] = {}  # by segment, as it last was
        self._records = bytearray()

    @property
    def current(self) -> Mapping:
        """The map of the segment that the latest pose is in."""
        return self.maps[self._segment]

    def add(self, stamp: float, verdict: Verdict, T_map_sensor: Pose, scan: LazyCloud) -> None:
        """Note a frame, and map it unless it is lost. Only a keyframe is asked for its cloud."""
        if np.abs(verdict.T_map_start - self._T_map_start).max() > 1e-6:
            turn = verdict.T_map_start @ se3.inverse(self._T_map_start)
            self.maps = {number: each.rebuilt(turn) for number, each in self.maps.items()}
            self._T_map_start = verdict.T_map_start
        self._T_start_odom[verdict.segment] = se3.inverse(self._T_map_start) @ verdict.T_map_odom
        if verdict.merged in self._T_start_odom:
            self._merge(verdict.merged, verdict.segment)
        T_start_sensor = se3.inverse(self._T_map_start) @ T_map_sensor
        record = stamp, _STATES.index(verdict.tracking), verdict.segment, T_start_sensor
        self._records += np.array(record, _RECORD).tobytes()
        if verdict.tracking is not Tracking.LOST and self._is_mapping:
            self._enter(verdict.segment)
            if self.current.wants(stamp, T_map_sensor):
                self.current.step(stamp, scan.cloud, T_map_sensor, scan.paint)

    def frames(self) -> Frames:
        """The frames so far, in the map frame as it is now levelled."""
        records = np.frombuffer(bytes(self._records), _RECORD)
        posed = records[records["state"] != _STATES.index(Tracking.LOST)]
        T, rows = self._T_map_start @ posed["pose"], np.zeros((0, 8))
        if len(T):
            quaternions = Rotation.from_matrix(T[:, :3, :3]).as_quat()
            rows = np.column_stack([posed["stamp"], T[:, :3, 3], quaternions])
        states = np.array([each.value for each in _STATES])[records["state"]]
        return Frames(records["stamp"], states, records["segment"], rows)

    def _enter(self, segment: int) -> None:
        if segment not in self.maps:
            self.maps[segment] = Mapping(self._params)
        self._segment = segment

    def _merge(self, old: int, new: int) -> None:
        """Poses in `odom` are continuous, so the jump of its frame is that between the two."""
        T_new_old = self._T_start_odom[new] @ se3.inverse(self._T_start_odom.pop(old))
        records = np.frombuffer(self._records, _RECORD)
        moved = records["segment"] == old
        records["pose"][moved], records["segment"][moved] = T_new_old @ records["pose"][moved], new
        self._enter(new)
        if old in self.maps:
            T_map_start = self._T_map_start
            self.current.take_over(
                self.maps.pop(old), T_map_start @ T_new_old @ se3.inverse(T_map_start)
            )
