"""Comparing sets of keyframes surface by surface: what contradicts a match, and which rival fails.

Floors and walls are alike all over a building, and make up most of any view. So a share of
free-space violations in a whole view says little. Here the furniture is counted by itself.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ssl_slam.core import se3
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.surfaces import (
    NORMAL_ERROR,
    SURFACE_VOXEL,
    coplanar_counts,
    downsampled,
)
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.visibility import FREE_MARGIN
from ssl_slam.core.places.keyframe import (
    MIN_OVERLAP,
    PROBES,
    PosedKeyframe,
    is_grazing,
    room_scale,
    shrunk,
)
from ssl_slam.core.registration.registration import BASIN, TOLERANCE
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.field_of_view import VIEW_CONE


class Survey:
    """What some keyframes show together: where there are surfaces, and where there are none."""

    def __init__(self, views: Sequence[PosedKeyframe]) -> None:
        self._views = views
        planes = Patches.joined(each.features.planes.transformed(T) for each, T in views)
        self._planes = downsampled(planes, SURFACE_VOXEL / 3)
        self._tree = KDTree(self._planes.points, balanced_tree=False, compact_nodes=False)

    @cached_property
    def patches(self) -> Patches:
        """Its surfaces, as squares of SURFACE_VOXEL, in a random order."""
        patches = downsampled(self._planes)
        return patches.take(np.random.default_rng(0).permutation(len(patches)))

    def sample(self) -> tuple[Patches, np.ndarray]:
        """Some patches, and a mask of the furniture: all but planes larger than a door, of 2 m²."""
        some = self.patches.first(2000)
        area = SURFACE_VOXEL**2 * len(self.patches) / max(len(some), 1)
        is_large = area * coplanar_counts(some, 3 * TOLERANCE) > 2
        if not len(large := some.where(is_large)):
            return some, ~is_large
        # Where a wall meets another surface its normals are blurred, but its points lie in it.
        distances, near = KDTree(large.points).query(some.points, np.arange(1, 5))
        near = near.clip(max=len(large) - 1)
        gaps = _offsets(some.points[:, None] - large.points[near], large.directions[near])
        return some, ~((distances < 2 * SURFACE_VOXEL) & (gaps < 3 * TOLERANCE)).any(axis=1)

    def holds(self, patches: Patches) -> np.ndarray:
        """A mask of the patches that lie on its surfaces, and face the same way."""
        if not len(self._planes):
            return np.zeros(len(patches), bool)
        distances, near = self._tree.query(patches.points, 12, distance_upper_bound=SURFACE_VOXEL)
        near = near.clip(max=len(self._planes) - 1)
        normals = self._planes.directions[near]
        gaps = _offsets(patches.points[:, None] - self._planes.points[near], normals)
        is_on = gaps < TOLERANCE + np.minimum(patches.sigmas, TOLERANCE)[:, None]
        is_on &= _cosines(patches.directions[:, None], normals) > math.cos(2 * NORMAL_ERROR)
        return (is_on & np.isfinite(distances)).any(axis=1)

    def exposes(self, patches: Patches) -> np.ndarray:
        """A mask of those that two of its views would show: from the front, with nothing before."""
        clearances = self._clearances(patches, lambda seen: dot(seen.points, seen.directions) >= 0)
        return (clearances > -FREE_MARGIN / 2).sum(axis=0) >= 2

    def count_violations(self, patches: Patches) -> tuple[np.ndarray, np.ndarray]:
        """For each patch, how many views see through it, and how many it is not hidden from."""
        clearances = self._clearances(patches, is_grazing)
        return (clearances > FREE_MARGIN).sum(axis=0), (clearances > -FREE_MARGIN).sum(axis=0)

    def occupancy(self, patches: Patches) -> np.ndarray:
        """For each patch: 1 if it has that surface, −1 if it saw empty space there, or else 0."""
        through, shown = self.count_violations(patches)
        # From afar, a view misses the rim of a thing. So empty space must be clear of all surfaces.
        is_clear = np.isinf(self._tree.query(patches.points, distance_upper_bound=FREE_MARGIN)[0])
        is_empty = is_clear & (through > np.maximum(shown / 2, 1))
        return self.holds(patches).astype(int) - is_empty

    def shared_furniture(self, other: "Survey") -> tuple[float, float]:
        """The patches of furniture that both show, and those that both should, either way.

        A wall or a floor that fits proves nothing, but one that is seen through counts as missing.
        A side's own views see through some of its patches: those of glass, of people, or of a noisy
        sensor. These are left out, and the two need agree only as well as each does with itself.
        """
        held = expected = 0.0
        for a, b in [(self, other), (other, self)]:
            furniture, walls, sampled = a._steady
            is_held = b.holds(furniture)
            due = np.count_nonzero(is_held | b.exposes(furniture))
            due += np.count_nonzero(b.occupancy(walls) < 0)
            held += np.count_nonzero(is_held)
            expected += due * len(furniture) / sampled if sampled else due
        return held, expected

    @cached_property
    def _steady(self) -> tuple[Patches, Patches, int]:
        """Of a sample, the furniture and the walls that it does not see through itself.

        Then how many patches of furniture there were in all.
        """
        patches, is_furniture = self.sample()
        through, shown = self.count_violations(patches)
        is_steady = through <= shown / 10
        furniture, walls = (
            patches.where(is_steady & mask) for mask in (is_furniture, ~is_furniture)
        )
        return furniture, walls, int(is_furniture.sum())

    def _clearances(
        self, patches: Patches, is_unseen: Callable[[Patches], np.ndarray]
    ) -> np.ndarray:
        """(views, n): those of the patches, or NaN where `is_unseen`, in that view's frame."""
        rows = np.zeros((len(self._views), len(patches)))
        for i, (keyframe, T_map_sensor) in enumerate(self._views):
            seen = patches.transformed(se3.inverse(T_map_sensor))
            rows[i] = np.where(is_unseen(seen), np.nan, keyframe.view.clearance(seen.points))
        return rows


def shared_furniture(
    ours: Sequence[PosedKeyframe], theirs: Sequence[PosedKeyframe]
) -> tuple[float, float]:
    """`Survey.shared_furniture`, for any number of keyframes."""
    held = expected = 0.0
    for start in range(0, len(ours), 2 * PROBES):  # in stretches, so that the cost is linear
        stretch = ours[start : start + 2 * PROBES]
        if near := overlapping(stretch, theirs):
            found, due = Survey(stretch).shared_furniture(Survey(near))
            held, expected = held + found, expected + due
    return held, expected


def agreement(ours: Sequence[PosedKeyframe], theirs: Sequence[PosedKeyframe]) -> float:
    """Of the furniture that both sides should show, the share that both do. 1 if there is none."""
    held, expected = shared_furniture(ours, theirs)
    return (held + PROBES / 2) / (expected + PROBES / 2)  # so that a few patches prove nothing


def contradicts(ours: Sequence[PosedKeyframe], theirs: Sequence[PosedKeyframe]) -> bool:
    """Whether they are of two places: some furniture may have moved, but not most of it."""
    scale = room_scale(ours)
    return agreement(shrunk(ours, scale), shrunk(theirs, scale)) < 1 / 2


def telling_patches(query: Survey, places: Sequence[Survey]) -> np.ndarray:
    """(k, k): where places i and j differ, the number of patches in which the query sides with i.

    All are in one frame. Two places differ where one has a surface and the other saw empty space.
    So neither a gap in the map counts, nor a new thing that both places lack.
    """
    patches = downsampled(Patches.joined(each.patches for each in (query, *places)))
    seen = query.occupancy(patches)
    patches, seen = patches.where(seen != 0), seen[seen != 0]
    sides = np.array([seen * each.occupancy(patches) for each in places])
    return (sides > 0).astype(int) @ (sides < 0).T


def overlapping(
    views: Sequence[PosedKeyframe], among: Sequence[PosedKeyframe]
) -> list[PosedKeyframe]:
    """For each view, the few of some keyframes that overlap it most, and from nearest."""
    poses = np.reshape([each.T_map_sensor for each in among], (-1, 4, 4))
    cones = np.array([each.keyframe.cone for each in among], VIEW_CONE)
    overlaps = np.array([each.overlaps(poses, cones) for each in views])
    distances = np.array([np.linalg.norm(poses[:, :3, 3] - T[:3, 3], axis=1) for _, T in views])
    best = np.argsort(-(overlaps**4) / (distances + BASIN))[:, :4]
    chosen = best[np.take_along_axis(overlaps, best, axis=1) > MIN_OVERLAP / 2]
    return [among[i] for i in np.unique(chosen).tolist()]


def moved(views: Sequence[PosedKeyframe], T_new_old: Pose) -> list[PosedKeyframe]:
    """The same keyframes in another frame."""
    return [PosedKeyframe(each, T_new_old @ T) for each, T in views]


def _cosines(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=-1)


def _offsets(vectors: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return np.abs(_cosines(vectors, normals))
