"""Several keyframes' features as one set, and how much of one such set lies on another.

Planes know a thing only from the side that they were seen from. Edges know it from the other side
too, since a silhouette is the same along a line of sight in both directions.
"""

from collections.abc import Sequence

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.surfaces import (
    NORMAL_ERROR,
    SURFACE_VOXEL,
    collinear_counts,
    coplanar_counts,
    downsampled,
    downsampled_lines,
)
from ssl_slam.core.geometry.vectors import cross, dot
from ssl_slam.core.places.keyframe import PosedKeyframe
from ssl_slam.core.registration.registration import TOLERANCE
from ssl_slam.core.registration.target import Target
from ssl_slam.core.se3 import Pose

SUBMAP_PLANES = 600  # plane features that are taken from each keyframe, and from a whole query
MIN_SURFACE = 5  # patches: a smaller surface, or a shorter edge, counts as only a part of one


class QuerySubmap:
    """Neighbouring keyframes as one set of features, in the frame of the first."""

    def __init__(self, views: Sequence[PosedKeyframe]) -> None:
        T_first_map = se3.inverse(views[0].T_map_sensor)
        self.views = [PosedKeyframe(each, T_first_map @ T) for each, T in views]
        whole = _joined(self.views)
        edges = _some(downsampled_lines(whole.edges), SUBMAP_PLANES // 2)
        planes = _some(whole.planes, SUBMAP_PLANES)
        self.features = Features(0.0, edges, planes)
        # The weights of one surface add up to 1, so a wall counts as much as the side of a box.
        self._plane_weights = 1 / np.maximum(coplanar_counts(planes, 3 * TOLERANCE), MIN_SURFACE)
        self._edge_weights = 1 / np.maximum(collinear_counts(edges, 3 * TOLERANCE), MIN_SURFACE)

    @property
    def size(self) -> float:
        """How many distinct surfaces and edges it has."""
        return float(self._plane_weights.sum() + self._edge_weights.sum())

    @property
    def weights(self) -> np.ndarray:
        """The share of its edge or surface that each feature is: the edges', then the planes'."""
        return np.append(self._edge_weights, self._plane_weights)

    def count_surfaces(self, target: Target, T_target_sensor: Pose) -> float:
        """How many of its distinct surfaces lie on a target's, at a pose."""
        planes = self.features.planes.transformed(T_target_sensor)
        found, theirs = target.planes.nearest(planes, SURFACE_VOXEL)
        gaps = np.abs(dot(planes.points[found] - theirs.points, theirs.directions))
        is_on = _is_within(gaps, planes.sigmas[found])
        # Two faces that merely cross are told by their normals, as far as the sensor's noise lets.
        angles = np.arccos(dot(planes.directions[found], theirs.directions).clip(max=1))
        is_on &= angles < NORMAL_ERROR + 4 * np.median(angles[is_on] if is_on.any() else 0)
        return float(self._plane_weights[found] @ is_on)

    def count_edges(self, target: Target, T_target_sensor: Pose) -> float:
        """How many more of its distinct edges lie on a target's than chance explains.

        At a wrong pose, up to a sixth of those that have another nearby happen to lie on it.
        """
        edges = self.features.edges.transformed(T_target_sensor)
        found, theirs = target.edges.nearest(edges, SURFACE_VOXEL)
        gaps = np.linalg.norm(cross(edges.points[found] - theirs.points, theirs.directions), axis=1)
        on = self._edge_weights[found] @ _is_within(gaps, edges.sigmas[found])
        return float(on - self._edge_weights @ target.edges.has_near(edges, SURFACE_VOXEL) / 6)


def target_of(keyframes: Sequence[PosedKeyframe]) -> Target:
    """Their features together, in the map frame, to be registered to."""
    whole = _joined(keyframes)
    return Target.of(whole.edges, whole.planes)


def _joined(keyframes: Sequence[PosedKeyframe]) -> Features:
    """Their features in the map frame, with no more than one to a small voxel."""
    edges = Patches.joined(each.features.edges.transformed(T) for each, T in keyframes)
    planes = Patches.joined(
        each.features.planes.first(SUBMAP_PLANES).transformed(T) for each, T in keyframes
    )
    voxel = SURFACE_VOXEL / 2
    return Features(0.0, downsampled_lines(edges, voxel), downsampled(planes, voxel))


def _some(patches: Patches, count: int) -> Patches:
    return patches.take(np.random.default_rng(0).permutation(len(patches))[:count])


def _is_within(gaps: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    return gaps < TOLERANCE + np.minimum(sigmas, TOLERANCE)
