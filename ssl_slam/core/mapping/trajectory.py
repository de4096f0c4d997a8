"""Each frame's fate and pose. Poses are kept as odometry gave them, and follow the graph."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core.estimate import Tracking
from ssl_slam.core.mapping.skeleton import Anchor, Layout, Placement

_STATES = list(Tracking)
_LOST = _STATES.index(Tracking.LOST)
_RECORD = np.dtype([("stamp", "f8"), ("state", "u1"), ("anchor", "i4"), ("pose", "f8", (4, 4))])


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


class Trajectory:
    """With `first_map_only`, as when localizing, a frame in any other map has no pose.

    One thread may add while another reads, since records are read first and are written last.
    """

    def __init__(self, first_map_only: bool) -> None:
        self._first_map_only, self._records = first_map_only, bytearray()
        self._anchors = [Anchor(-1, np.eye(4), -1, np.eye(4), 0)]  # for frames before any pose
        self._pose = np.eye(4)
        self.layout = Layout(np.zeros((0, 4, 4)), np.zeros(0, int))

    def add(self, frame: Placement) -> None:
        """Note a frame."""
        self.layout = frame.layout
        if frame.anchor and frame.anchor is not self._anchors[-1]:
            self._anchors.append(frame.anchor)
        state, anchor = _STATES.index(frame.tracking), len(self._anchors) - 1
        self._pose = frame.T_odom_sensor if frame.is_posed else self._pose
        self._records += np.array((frame.stamp, state, anchor, self._pose), _RECORD).tobytes()

    def corrected(self) -> Frames:
        """With all that is known now."""
        records, anchors, layout = self._read()
        maps = np.append(layout.maps, 0)[[each.keyframe for each in anchors]]
        return self._frames(
            records, _corrections(records, anchors, layout), maps[records["anchor"]]
        )

    def as_it_was(self, first: int = 0) -> Frames:
        """From some frame on, with only what was known at the time of each."""
        records, anchors, _ = self._read(first)
        used, index = np.unique(records["anchor"], return_inverse=True)
        T_map_odom = np.reshape([anchors[i].T_map_odom for i in used], (-1, 4, 4))
        maps = np.array([anchors[i].map for i in used], int)
        return self._frames(records, T_map_odom[index], maps[index])

    def corrections(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Some stamps, evenly along the way, and the `T_map_odom` that holds from each on."""
        records, anchors, layout = self._read()
        posed = np.flatnonzero(records["state"] != _LOST)
        way = _way(records["pose"][posed])
        some = posed[np.unique(way.searchsorted(np.linspace(0, way[-1], most)))]
        return records["stamp"][some], _corrections(records, anchors, layout)[some]

    def _read(self, first: int = 0) -> tuple[np.ndarray, list[Anchor], Layout]:
        records = np.frombuffer(self._records[first * _RECORD.itemsize :], _RECORD)
        return records, self._anchors.copy(), self.layout

    def _frames(self, records: np.ndarray, T_map_odom: np.ndarray, maps: np.ndarray) -> Frames:
        states, rows = records["state"], np.zeros((0, 8))
        if self._first_map_only:
            states, maps = np.where(maps == 0, states, _LOST), np.zeros_like(maps)
        if (posed := states != _LOST).any():
            T = T_map_odom[posed] @ records["pose"][posed]
            u, _, v = np.linalg.svd(T[:, :3, :3])  # A blend of rotations is not quite one.
            turns = Rotation.from_matrix(u @ v).as_quat()
            rows = np.column_stack([records["stamp"][posed], T[:, :3, 3], turns])
        names = np.array([each.value for each in _STATES])
        return Frames(records["stamp"], names[states], maps, rows)


def _corrections(records: np.ndarray, anchors: list[Anchor], layout: Layout) -> np.ndarray:
    """Each record's `T_map_odom`. One anchor's gives way to the next one's between the two."""
    poses = np.concatenate([layout.poses, np.eye(4)[None]])[[each.keyframe for each in anchors]]
    T_map_odom = poses @ np.array([each.T_keyframe_odom for each in anchors])
    index, way = records["anchor"], _way(records["pose"])
    stretches = np.array([each.stretch for each in anchors] + [-2])
    following = index + (stretches[index + 1] == stretches[index])
    start, end = (way.take(index.searchsorted(index + i), mode="clip") for i in (0, 1))
    share = ((way - start) / (end - start + 1e-12))[:, None, None]
    return (1 - share) * T_map_odom[index] + share * T_map_odom[following]


def _way(poses: np.ndarray) -> np.ndarray:
    """How much moving and turning has led to each."""
    return np.linalg.norm(np.diff(poses, axis=0, prepend=poses[:1]), axis=(1, 2)).cumsum()
