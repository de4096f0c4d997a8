"""Which directions of motion a scan really sees.

The normal matrix cannot tell by itself: noise in the normals of a bare wall fakes information along
it. So a direction counts only if enough features face it squarely, by the scan's normal and by the
map's. Their noise is independent, and a count needs no threshold in any one sensor's units.
"""

import math
from dataclasses import dataclass

import numpy as np

from ssl_slam.core.registration.residuals import Residuals
from ssl_slam.core.se3 import Pose, hat
from ssl_slam.core.small_matrices import eigh, solve

TYPICAL_RANGE = 2.0  # m: the lever by which a turn moves a feature
LEVER = np.repeat([1.0, TYPICAL_RANGE], 3)
PLAIN = 0.02  # a direction with this share of the information is far above any noise
FACING = 0.3  # the least cosine between a feature's normal and the way that it is moved
WITNESSES = 8.0
_HATS = np.array([hat(axis).ravel() for axis in np.eye(3)])
_LEVERS = LEVER * LEVER[:, None]


@dataclass(frozen=True)
class Subspace:
    """k of the six directions."""

    basis: np.ndarray  # (6, k)
    read: np.ndarray  # (k, 6): gives a twist's coordinates in that basis

    @classmethod
    def spanned_by(cls, axes: np.ndarray) -> "Subspace":
        """From orthonormal columns, in which a turn is measured by how far it moves a feature."""
        return cls(axes / LEVER[:, None], axes.T * LEVER)

    def __len__(self) -> int:
        return len(self.read)

    @property
    def projection(self) -> np.ndarray:
        """The 6 × 6 matrix that keeps a twist's part in these directions."""
        return self.basis @ self.read

    def __add__(self, other: "Subspace") -> "Subspace":
        return Subspace(np.hstack([self.basis, other.basis]), np.vstack([self.read, other.read]))

    @property
    def others(self) -> "Subspace":
        """All the directions that are square to these."""
        axes = self.read / LEVER
        return Subspace.spanned_by(eigh(axes.T @ axes)[1][:, : 6 - len(self)])

    def inverse_of(self, covariance: np.ndarray) -> np.ndarray:
        """The 6 × 6 information that a covariance holds on these directions alone."""
        return self.read.T @ solve(self.read @ covariance @ self.read.T, self.read)

    def solve(self, H: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The twist within these directions that best satisfies H·x = b."""
        if len(self) == 6:
            return solve(H, b)
        return self.basis @ solve(self.basis.T @ H @ self.basis, self.basis.T @ b)


def seen_directions(
    information: np.ndarray,
    residuals: Residuals,
    T: Pose,
    trust: np.ndarray,
    known: Subspace | None,
) -> Subspace:
    """Any that are `known`, and the information's eigenvectors that trusted points bear out."""
    if known is None:
        strength, axes = eigh(information / _LEVERS)
        seen = strength > PLAIN * strength.sum()
    else:
        rest = known.others.basis
        axes = LEVER[:, None] * rest @ eigh(rest.T @ information @ rest)[1]
        seen = np.zeros(rest.shape[1], bool)
    if not seen.all():
        motion = motions(axes.T[~seen] / LEVER, residuals.points)
        a = np.einsum("kin,in->kn", motion, residuals.normals.T)
        b = np.einsum("kin,in->kn", motion, T[:3, :3] @ residuals.own_normals.T)
        least = FACING**2 * np.einsum("kin,kin->kn", motion, motion)
        seen[~seen] = (np.minimum(np.minimum(a * a, b * b), a * b) > least) @ trust >= WITNESSES
    found = Subspace.spanned_by(axes[:, seen])
    return found if known is None else known + found


def motions(twists: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(k, 3, n): how each of k twists moves each of n points."""
    turns = (twists[:, 3:] @ _HATS).reshape(-1, 3)
    return (turns @ points.T).reshape(len(twists), 3, len(points)) + twists[:, :3, None]


def displacement(twist: np.ndarray) -> float:
    """About how far a twist moves a feature, in metres."""
    return math.hypot(*(twist * LEVER).tolist())
