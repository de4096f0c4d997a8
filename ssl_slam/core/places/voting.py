"""Global registration: rough poses in a map, with no initial guess.

Pairs of dominant normals give a few rotations. Under each, every pair of patches that face alike
votes for the translation between them, as in the generalised Hough transform. Edges
that run alike vote apart from those, or a long wall's votes would drown theirs.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.surfaces import (
    NORMAL_ERROR,
    SURFACE_VOXEL,
    dominant_normals,
    downsampled,
    downsampled_lines,
    face_alike,
    side_of,
)
from ssl_slam.core.geometry.vectors import cross, dot, unit
from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.registration.observability import displacement
from ssl_slam.core.se3 import Pose

MAX_CELLS = 4e6  # of the accumulator: in a larger place, cells are wider
VOTERS = 200  # patches of the query
MAX_TILT = math.radians(70)  # between a rotation's "up" and the prior's
HYPOTHESES = 10  # the most rotations that are tried, and poses that are given

Peaks = list[tuple[int, Pose]]  # poses, each after its count of votes


class HoughVoting:
    """A map's features, made ready to vote on."""

    def __init__(self, edges: Patches, planes: Patches) -> None:
        self._edges, self._planes = downsampled_lines(edges), downsampled(planes)
        modes = dominant_normals(self._planes.directions, 10)
        self._pairs = triads_of(itertools.permutations(modes, 2))

    def peaks(
        self, query: Features, T_map_prior: Pose, radius: float, rotations: list[np.ndarray] | None
    ) -> tuple[Peaks, Peaks]:
        """Likely poses of the frame that a query is in: by its planes, and by its edges.

        Only those within about a radius of the prior, in metres of `displacement`, get votes.
        The `rotations` to try are by default those that align the dominant normals.
        """
        planes, centre = downsampled(query.planes), T_map_prior[:3, 3]
        if rotations is None:
            rotations = self._rotations(dominant_normals(planes.directions, 4), T_map_prior[2, :3])
        rotations = [
            R
            for R in rotations
            if displacement(se3.log(se3.pose(R.T @ T_map_prior[:3, :3]))) < radius
        ]
        voters, edges = _balanced(planes), query.edges.first(VOTERS)
        by_planes = [_peaks(voters, self._planes, True, R, centre, radius) for R in rotations]
        # Chance gives most votes to the turn at which the two overlap most, so each gets a few.
        by_edges = [_peaks(edges, self._edges, False, R, centre, radius) for R in rotations]
        return [*itertools.chain(*by_planes)], [*itertools.chain(*by_edges)]

    def _rotations(self, modes: np.ndarray, up: np.ndarray) -> list[np.ndarray]:
        """By TRIAD, R = M_map M_queryᵀ, for pairs of normals that make the same angle in both."""
        ours = [pair for pair in itertools.combinations(modes, 2) if abs(pair[0] @ pair[1]) < 0.85]
        (our_triads, our_angles), (triads, angles) = triads_of(ours), self._pairs
        i, j = np.nonzero(np.abs(our_angles[:, None] - angles) < NORMAL_ERROR)
        rotations = triads[j] @ our_triads[i].swapaxes(1, 2)
        rotations, found = rotations[rotations[:, 2] @ up > math.cos(MAX_TILT)], list[np.ndarray]()
        while len(rotations) and len(found) < HYPOTHESES:
            found.append(rotations[0])
            traces = np.einsum("nij,ij->n", rotations, found[-1])  # 1 + 2 cos of the angle between
            rotations = rotations[traces < 1 + 2 * math.cos(NORMAL_ERROR)]
        return found


def likeliest(found: Sequence[tuple[Peaks, Peaks]]) -> list[Pose]:
    """The poses with the most votes, of the `peaks` of one region or of several."""
    by_planes, by_edges = ([each[kind] for each in found] for kind in (0, 1))
    return _best(by_planes, HYPOTHESES) + _best(by_edges, HYPOTHESES // 2)


def _peaks(
    voters: Patches, patches: Patches, sided: bool, R: np.ndarray, centre: np.ndarray, radius: float
) -> Peaks:
    """The likeliest poses of one rotation, with their votes. Planes are `sided`, and edges not."""
    if not (len(voters) and len(patches)):
        return []
    turned = voters.transformed(se3.pose(R))
    extent = np.ptp(turned.points, axis=0) + np.ptp(patches.points, axis=0)
    finest = SURFACE_VOXEL if sided else SURFACE_VOXEL * 2 / 3
    cell = max(finest, (extent.clip(max=2 * radius).prod() / MAX_CELLS) ** (1 / 3))
    ours, theirs = voxel_of(turned.points, cell), voxel_of(patches.points, cell)
    low = np.maximum(theirs.min(axis=0) - ours.max(axis=0), (centre - radius) / cell - 2)
    high = np.minimum(theirs.max(axis=0) - ours.min(axis=0), (centre + radius) / cell + 2)
    low, shape = low.astype(int), (high.astype(int) - low.astype(int) + 2).clip(min=2)
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    may_pair = face_alike(turned.directions, patches.directions)
    if not sided:
        may_pair |= face_alike(-turned.directions, patches.directions)
    for axis in range(3) if radius < math.inf else ():
        least = ours[:, axis, None] + low[axis]
        may_pair &= (theirs[:, axis] >= least) & (theirs[:, axis] < least + shape[axis])
    voter, patch = np.divmod(np.flatnonzero(may_pair), len(patches))  # `nonzero` is slower.
    places = ((theirs - low) @ strides)[patch] - (ours @ strides)[voter]
    votes = np.bincount(places, minlength=shape.prod()).reshape(shape).astype(np.int16)
    # Rounding splits a true translation's votes between neighbouring cells.
    votes = votes[1:] + votes[:-1]
    votes = votes[:, 1:] + votes[:, :-1]
    votes = votes[:, :, 1:] + votes[:, :, :-1]

    peaks = []
    for _ in range(HYPOTHESES // 2 if sided else 2):
        best = np.array(np.unravel_index(votes.argmax(), votes.shape))
        peaks.append((int(votes[tuple(best)]), se3.pose(R, (best + low + 0.5) * cell)))
        votes[tuple(slice(max(i - 3, 0), i + 4) for i in best)] = 0  # non-maximum suppression
    return [peak for peak in peaks if 2 * peak[0] > peaks[0][0] or radius == math.inf]


def _best(regions: Sequence[Peaks], count: int) -> list[Pose]:
    """Regions overlap, so a pose that another of them has given already is passed over."""
    every = [(votes, n, T) for n, peaks in enumerate(regions) for votes, T in peaks]
    best: list[tuple[int, Pose]] = []
    for _, n, T in sorted(every, key=lambda peak: -peak[0]):
        others = (se3.log(se3.inverse(T) @ other) for m, other in best if m != n)
        if len(best) < count and all(displacement(each) > 2 * SURFACE_VOXEL for each in others):
            best.append((n, T))
    return [T for _, T in best]


def _balanced(planes: Patches) -> Patches:
    """VOTERS patches, shared evenly among the sides that they face: a floor fits anywhere."""
    side = side_of(planes.directions)
    draw = np.random.default_rng(0).random(len(planes)) * np.bincount(side)[side]
    return planes.take(np.argsort(draw)[:VOTERS])


def triads_of(pairs: Iterable[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of unit vectors, the orthonormal frame M that they span, and their angle."""
    a, b = np.reshape(list(pairs), (-1, 2, 3)).swapaxes(0, 1)
    across = unit(cross(a, b))
    return np.stack([a, across, cross(a, across)], axis=2), np.arccos(dot(a, b).clip(-1, 1))
