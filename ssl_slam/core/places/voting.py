"""Rough poses at which some planes might lie in a map, with no guess to start from.

The main directions that surfaces face give a few rotations. Under each, every pair of patches that
face the same way votes for the translation between them.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.surfaces import (
    CELL,
    SAME_MODE,
    SAME_WAY,
    coarse,
    facing,
    main_directions,
)
from ssl_slam.core.geometry.vectors import cross, dot, unit
from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.se3 import Pose

MOST_CELLS = 4e6  # In a larger place, cells are wider.
VOTERS = 200
MOST_TILT = math.cos(math.radians(70))  # between a rotation's idea of up and the hint's
SAME_ANGLE = math.radians(8)
MOST_ROTATIONS = 10
PEAKS = 6  # for each rotation


class HoughVoting:
    """A map's planes, made ready to vote on."""

    def __init__(self, planes: Patches) -> None:
        self._planes = coarse(planes)
        modes = main_directions(self._planes.directions, 10)
        self._pairs = _triads(itertools.permutations(modes, 2))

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
        """Those that take a pair of our directions to a pair of the map's with the same angle."""
        ours = [pair for pair in itertools.combinations(modes, 2) if abs(pair[0] @ pair[1]) < 0.85]
        (our_triads, our_angles), (triads, angles) = _triads(ours), self._pairs
        i, j = np.nonzero(np.abs(our_angles[:, None] - angles) < SAME_ANGLE)
        rotations = triads[j] @ our_triads[i].swapaxes(1, 2)
        rotations, found = rotations[rotations[:, 2] @ up > MOST_TILT], list[np.ndarray]()
        while len(rotations) and len(found) < MOST_ROTATIONS:
            found.append(rotations[0])
            rotations = rotations[np.einsum("nij,ij->n", rotations, found[-1]) < 1 + 2 * SAME_MODE]
        return found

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


def _balanced(planes: Patches) -> Patches:
    """A floor fits anywhere, so patches that face a common way are thinned the most."""
    way = facing(planes)
    draw = np.random.default_rng(0).random(len(planes)) * np.bincount(way)[way]
    return planes.take(np.argsort(draw)[:VOTERS])


def _triads(pairs: Iterable[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, np.ndarray]:
    """The frame that each pair of directions spans, and the angle between them."""
    a, b = np.reshape(list(pairs), (-1, 2, 3)).swapaxes(0, 1)
    across = unit(cross(a, b))
    return np.stack([a, across, cross(a, across)], axis=2), np.arccos(dot(a, b).clip(-1, 1))
