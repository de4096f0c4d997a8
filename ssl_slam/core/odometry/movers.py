"""Keeping people out of the local map. What is not in the map cannot drag the pose."""

from collections import deque

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import cross, dot, unit
from ssl_slam.core.geometry.view import View
from ssl_slam.core.geometry.voxels import pack, voxel_of
from ssl_slam.core.registration.local_map import GHOST, is_ground
from ssl_slam.core.registration.target import PatchTree
from ssl_slam.core.se3 import Pose

VIEWS = 8  # keyframes whose empty space is remembered
LOOK_BACK = 3  # frames
STRIDE = 0.25  # m: the most that a person moves in that time
JITTER = 0.01  # m: the most that a still surface seems to
BODY = 0.4  # m: features in a cube of this size are judged together
MOVING_SHARE = 0.15
FOREGROUND = 0.33  # of the background's range


class MoverFilter:
    """A thing has moved if it stands where a keyframe saw nothing, or has left its own surface."""

    def __init__(self) -> None:
        self._views: deque[View] = deque(maxlen=VIEWS)
        self._frames: deque[tuple[Features, Pose]] = deque(maxlen=LOOK_BACK)

    def watch(self, features: Features, T_map_sensor: Pose) -> None:
        """Remember a tracked frame."""
        self._frames.append((features, T_map_sensor))

    def still(self, features: Features, T_map_sensor: Pose, view: View) -> Features:
        """A keyframe's features, without those on things that move."""
        points, edge_count = se3.apply(T_map_sensor, features.points), len(features.edges)
        moved = np.zeros(len(points), bool)
        for earlier in self._views:
            moved |= earlier.clearance(points) > GHOST
        self._views.append(view)
        if self._frames:
            before, T_map_earlier = self._frames[0]
            before = before.transformed(se3.inverse(T_map_sensor) @ T_map_earlier)
            moved[:edge_count] |= _displaced(features.edges, before.edges, are_lines=True)
            moved[edge_count:] |= _displaced(features.planes, before.planes, are_lines=False)
        else:  # With nothing to compare, the foreground waits for the next keyframe.
            ranges = np.linalg.norm(features.points, axis=1)
            moved |= ranges < FOREGROUND * np.percentile(ranges, 90)

        # A body gives itself away only in places, and noise accuses a wall only here and there.
        _, cube, count = np.unique(
            pack(voxel_of(points, BODY)), return_inverse=True, return_counts=True
        )
        keep = (np.bincount(cube, moved, len(count)) <= MOVING_SHARE * count)[cube]
        if self._frames:
            keep[edge_count:] |= is_ground(features.planes.directions @ T_map_sensor[:3, :3].T)
        edges, planes = np.flatnonzero(keep[:edge_count]), np.flatnonzero(keep[edge_count:])
        return Features(features.stamp, features.edges.take(edges), features.planes.take(planes))


def _displaced(now: Patches, earlier: Patches, *, are_lines: bool) -> np.ndarray:
    found, theirs = PatchTree(earlier, sided=not are_lines).nearest(now, STRIDE)
    ours, displaced = now.take(found), np.zeros(len(now), bool)
    # A rim moves across the line of sight, where a body that walks past shows little else.
    normals = unit(cross(theirs.directions, theirs.points)) if are_lines else theirs.directions
    gap = np.abs(dot(ours.points - theirs.points, normals))
    displaced[found] = gap > JITTER + ours.sigmas + theirs.sigmas
    return displaced
