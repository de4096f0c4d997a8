"""Rough poses at which some planes might lie in a map, with no guess to start from.

The main directions that surfaces face give a few rotations. Under each, every pair of patches that
face the same way votes for the translation between them.
"""

import itertools
import math

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.voxels import pack, voxel_of
from ssl_slam.core.se3 import Pose

CELL = 0.15  # m
MOST_CELLS = 4e6  # In a larger place, they are wider.
VOTERS = 200
SAME_WAY = math.cos(math.radians(20))
SAME_MODE = math.cos(math.radians(10))
MOST_TILT = math.cos(math.radians(70))  # between a rotation's idea of up and the hint's
MOST_ROTATIONS = 10
PEAKS = 6  # for each rotation


class HoughVoting:
    """A map's planes, made ready to vote on."""

    def __init__(self, planes: Patches) -> None:
        self._planes = coarse(planes)
        self._modes = main_directions(self._planes.directions, 10)

    def poses(self, planes: Patches, R_map_hint: np.ndarray, count: int) -> list[Pose]:
        """The likeliest poses of the frame that `planes` are in, best first."""
        voters = coarse(planes)
        modes = main_directions(voters.directions, 4)
        voters = _balanced(voters)
        peaks = [
            peak
            for R in self._rotations(modes, up=R_map_hint[2])
            for peak in self._translations(voters, R)
        ]
        return [pose for _, pose in sorted(peaks, key=lambda peak: -peak[0])[:count]]

    def _rotations(self, modes: np.ndarray, up: np.ndarray) -> list[np.ndarray]:
        found: list[np.ndarray] = []
        pairs = [pair for pair in itertools.combinations(modes, 2) if abs(pair[0] @ pair[1]) < 0.85]
        for (a, b), (c, d) in itertools.product(pairs, itertools.permutations(self._modes, 2)):
            if abs(math.acos(a @ b) - math.acos(np.clip(c @ d, -1, 1))) < math.radians(8):
                R = _triad(c, d) @ _triad(a, b).T
                is_new = all(np.sum(R * other) < 1 + 2 * SAME_MODE for other in found)
                if R[2] @ up > MOST_TILT and is_new:
                    found.append(R)
        return found[:MOST_ROTATIONS]

    def _translations(self, voters: Patches, R: np.ndarray) -> list[tuple[int, Pose]]:
        turned = voters.transformed(se3.pose(R))
        extent = np.ptp(turned.points, axis=0) + np.ptp(self._planes.points, axis=0)
        cell = max(CELL, (extent.prod() / MOST_CELLS) ** (1 / 3))
        ours, theirs = voxel_of(turned.points, cell), voxel_of(self._planes.points, cell)
        low = theirs.min(axis=0) - ours.max(axis=0)
        shape = theirs.max(axis=0) - ours.min(axis=0) - low + 2
        strides = np.array([shape[1] * shape[2], shape[2], 1])
        voter, patch = np.nonzero(turned.directions @ self._planes.directions.T > SAME_WAY)
        places = ((theirs - low) @ strides)[patch] - (ours @ strides)[voter]
        votes = np.bincount(places, minlength=shape.prod()).reshape(shape)
        # Rounding splits a true translation's votes between neighbouring cells.
        votes = votes[1:] + votes[:-1]
        votes = votes[:, 1:] + votes[:, :-1]
        votes = votes[:, :, 1:] + votes[:, :, :-1]

        peaks = []
        for _ in range(PEAKS):
            best = np.array(np.unravel_index(votes.argmax(), votes.shape))
            peaks.append((int(votes.max()), se3.pose(R, (best + low + 0.5) * cell)))
            votes[tuple(slice(max(i - 3, 0), i + 4) for i in best)] = 0
        return peaks


def coarse(planes: Patches, size: float = CELL) -> Patches:
    """The surest patch of each cell, for each way that it faces."""
    order = np.argsort(planes.sigmas, kind="stable")
    keys = 8 * pack(voxel_of(planes.points, size)) + _facing(planes)
    return planes.take(order[np.unique(keys[order], return_index=True)[1]])


def _facing(planes: Patches) -> np.ndarray:
    axis = np.abs(planes.directions).argmax(axis=1)
    return 2 * axis + (planes.directions[np.arange(len(axis)), axis] < 0)


def _balanced(planes: Patches) -> Patches:
    """A floor fits anywhere, so patches that face a common way are thinned the most."""
    facing = _facing(planes)
    draw = np.random.default_rng(0).random(len(planes)) * np.bincount(facing)[facing]
    return planes.take(np.argsort(draw)[:VOTERS])


def main_directions(normals: np.ndarray, count: int) -> np.ndarray:
    """The directions that the most normals share, commonest first."""
    normals = normals[:: len(normals) // 1000 + 1]
    modes: list[np.ndarray] = []
    while len(modes) < count and len(normals) >= 3:
        alike = normals @ normals.T > SAME_MODE
        mean = normals[alike[alike.sum(axis=1).argmax()]].mean(axis=0)
        modes.append(mean / np.linalg.norm(mean))
        normals = normals[normals @ modes[-1] < SAME_WAY]
    return np.array(modes)


def _triad(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    across = np.cross(a, b) / np.linalg.norm(np.cross(a, b))
    return np.column_stack([a, across, np.cross(a, across)])
