"""Every frame's state and pose. Poses are stored in `odom`, and follow the graph's corrections."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core.estimate import Tracking
from ssl_slam.core.graph.pose_graph import PoseGraph, RelativePose
from ssl_slam.core.se3 import Pose

_FRAME = np.dtype([("stamp", "f8"), ("state", "U4"), ("span", "i4"), ("pose", "f8", (4, 4))])


@dataclass(frozen=True)
class PlacedFrame:
    """One frame as the back end hands it on, in a form that later corrections reach."""

    stamp: float
    tracking: Tracking
    T_odom_sensor: Pose
    odom: RelativePose | None  # where `odom` is in the graph; None before the first pose
    session: int
    graph: PoseGraph  # as it was just after this frame
    knows_up: bool = False
    twist: np.ndarray = field(default_factory=lambda: np.zeros(6))  # the sensor's, in its own axes
    readout: np.ndarray | None = None  # as in its `Verdict`

    @property
    def is_posed(self) -> bool:
        """Whether odometry gave it a pose."""
        return self.tracking is not Tracking.LOST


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


@dataclass(frozen=True)
class _Span:
    """Consecutive frames that had the same `T_map_odom` when they came."""

    odom: RelativePose
    session: int
    T_map_odom_then: Pose
    map_then: int


class _Log(NamedTuple):
    """Frames are appended to it last and read first. To drop some, it is replaced as a whole."""

    frames: bytearray
    spans: list[_Span]
    dropped: int = 0


class Trajectory:
    """The frames of a run. With `first_map_only`, as when localizing, other maps' frames are lost.

    One thread may add while another reads.
    """

    def __init__(self, first_map_only: bool) -> None:
        self.most = math.inf  # frames that are kept: past that, the older half is thinned
        self.graph, self._first_map_only = PoseGraph(), first_map_only
        self._T_odom_sensor, self._revision = np.eye(4), 0  # of the last pose, and the last span
        before_any_pose = _Span(RelativePose(-1, np.eye(4)), -1, np.eye(4), 0)
        self._log = _Log(bytearray(), [before_any_pose])

    def __len__(self) -> int:
        """How many frames were ever added."""
        log = self._log
        return len(log.frames) // _FRAME.itemsize + log.dropped

    def add(self, frame: PlacedFrame) -> None:
        """Append a frame. A lost one repeats the last pose."""
        odom, graph, self.graph = frame.odom, frame.graph, frame.graph
        frames, spans, dropped = self._log
        if odom and (graph.revision != self._revision or odom is not spans[-1].odom):
            self._revision = graph.revision
            then = graph.resolve(odom), int(graph.assumed_maps[odom.keyframe])
            spans.append(_Span(odom, frame.session, *then))
        if frame.is_posed:
            self._T_odom_sensor = frame.T_odom_sensor
        row = frame.stamp, frame.tracking.value, len(spans) - 1, self._T_odom_sensor
        frames += np.array(row, _FRAME).tobytes()
        if len(self) - dropped > self.most:
            self._log = _thinned(self._log)

    def corrected(self) -> Frames:
        """The frames, with all that is known now."""
        frames, spans, graph = self._read()
        maps = np.append(graph.assumed_maps, 0)[[each.odom.keyframe for each in spans]]
        return self._in_map(frames, _interpolated(frames, spans, graph), maps[frames["span"]])

    def as_it_was(self, first: int = 0) -> Frames:
        """The frames from an index on, each with only what was known at its time."""
        frames, spans, _ = self._read(first)
        used, index = np.unique(frames["span"], return_inverse=True)
        T_map_odom = np.reshape([spans[i].T_map_odom_then for i in used], (-1, 4, 4))
        maps = np.array([spans[i].map_then for i in used], int)
        return self._in_map(frames, T_map_odom[index], maps[index])

    def corrections(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Some stamps, evenly along the path, and the `T_map_odom` that holds from each on."""
        frames, spans, graph = self._read()
        posed = np.flatnonzero(frames["state"] != Tracking.LOST.value)
        length = _path_length(frames["pose"][posed])
        some = posed[np.unique(length.searchsorted(np.linspace(0, length[-1], most)))]
        return frames["stamp"][some], _interpolated(frames, spans, graph)[some]

    def _read(self, first: int = 0) -> tuple[np.ndarray, list[_Span], PoseGraph]:
        frames, spans, dropped = self._log
        some = np.frombuffer(frames[max(first - dropped, 0) * _FRAME.itemsize :], _FRAME)
        return some, spans.copy(), self.graph

    def _in_map(self, frames: np.ndarray, T_map_odom: np.ndarray, maps: np.ndarray) -> Frames:
        states, rows = frames["state"], np.zeros((0, 8))
        if self._first_map_only:
            states, maps = np.where(maps == 0, states, Tracking.LOST.value), np.zeros_like(maps)
        if (posed := states != Tracking.LOST.value).any():
            T = T_map_odom[posed] @ frames["pose"][posed]
            u, _, v = np.linalg.svd(T[:, :3, :3])  # the nearest rotation to a blend of two
            quaternions = Rotation.from_matrix(u @ v).as_quat()
            rows = np.column_stack([frames["stamp"][posed], T[:, :3, 3], quaternions])
        return Frames(frames["stamp"], states, maps, rows)


def _thinned(log: _Log) -> _Log:
    """Without every second frame of the older half, nor the spans that are then empty."""
    every = np.frombuffer(bytes(log.frames), _FRAME)
    kept = np.concatenate([every[: len(every) // 2 : 2], every[len(every) // 2 :]])
    used, kept["span"] = np.unique(kept["span"], return_inverse=True)
    spans = [log.spans[i] for i in used.tolist()]
    return _Log(bytearray(kept.tobytes()), spans, log.dropped + len(every) - len(kept))


def _interpolated(frames: np.ndarray, spans: list[_Span], graph: PoseGraph) -> np.ndarray:
    """Each frame's `T_map_odom`: linear in path length, from its span's to the next span's."""
    poses = np.concatenate([graph.poses, np.eye(4)[None]])[[each.odom.keyframe for each in spans]]
    T_map_odom = poses @ np.array([each.odom.T_keyframe_frame for each in spans])
    span, length = frames["span"], _path_length(frames["pose"])
    sessions = np.array([each.session for each in spans] + [-2])
    following = span + (sessions[span + 1] == sessions[span])
    start, end = (length.take(span.searchsorted(span + i), mode="clip") for i in (0, 1))
    share = ((length - start) / (end - start + 1e-12))[:, None, None]
    return (1 - share) * T_map_odom[span] + share * T_map_odom[following]


def _path_length(poses: np.ndarray) -> np.ndarray:
    """The running sum of translation and rotation up to each pose."""
    return np.linalg.norm(np.diff(poses, axis=0, prepend=poses[:1]), axis=(1, 2)).cumsum()
