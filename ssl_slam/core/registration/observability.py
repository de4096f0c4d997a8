"""Degeneracy: which directions of motion a scan constrains.

The eigenvalues of JᵀWJ cannot tell by themselves, since noise in the normals of a bare wall fakes
information along it. So an eigenvector is tested against the correspondences, after X-ICP (Tuna et
al., 2024): enough must face it, both by the scan's normal and by the map's, whose noise differs.
"""

import math
from dataclasses import dataclass

import numpy as np

from ssl_slam.core.registration.residuals import Residuals
from ssl_slam.core.se3 import Pose, hat
from ssl_slam.core.sensor.noise import TYPICAL_RANGE
from ssl_slam.core.small_matrices import eigh, solve

LEVER = np.repeat([1.0, TYPICAL_RANGE], 3)  # scales a twist to how far it moves a typical feature
AMPLE = 0.02  # of all the information: a direction with this share is far above noise, and untested
FACING = 0.3  # the least cosine between a feature's normal and the way that a direction moves it
MIN_FACING = 8.0  # features that must face a direction
_HATS = np.array([hat(axis).ravel() for axis in np.eye(3)])


@dataclass(frozen=True)
class Subspace:
    """A k-dimensional subspace of twists."""

    basis: np.ndarray  # (6, k)
    coordinates: np.ndarray  # (k, 6): gives a twist's coordinates in that basis

    @classmethod
    def spanned_by(cls, axes: np.ndarray) -> "Subspace":
        """From columns that are orthonormal once twists are scaled by LEVER."""
        return cls(axes / LEVER[:, None], axes.T * LEVER)

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def projection(self) -> np.ndarray:
        """The 6 × 6 matrix that keeps a twist's part in these directions."""
        return self.basis @ self.coordinates

    def __add__(self, other: "Subspace") -> "Subspace":
        basis = np.hstack([self.basis, other.basis])
        return Subspace(basis, np.vstack([self.coordinates, other.coordinates]))

    @property
    def complement(self) -> "Subspace":
        """The orthogonal complement."""
        axes = self.coordinates / LEVER
        return Subspace.spanned_by(eigh(axes.T @ axes)[1][:, : 6 - len(self)])

    def information_of(self, covariance: np.ndarray) -> np.ndarray:
        """Cᵀ (C Σ Cᵀ)⁻¹ C: the 6 × 6 information of a covariance's marginal on this subspace."""
        C = self.coordinates
        return C.T @ solve(C @ covariance @ C.T, C)

    def solve(self, H: np.ndarray, b: np.ndarray) -> np.ndarray:
        """x = B (BᵀHB)⁻¹ Bᵀb: the solution of H x = b within this subspace, whose basis is B.

        As in the solution remapping of Zhang et al. (2016), a degenerate direction is not updated.
        """
        if len(self) == 6:
            return solve(H, b)
        return self.basis @ solve(self.basis.T @ H @ self.basis, self.basis.T @ b)


def observable_directions(
    information: np.ndarray,
    residuals: Residuals,
    T: Pose,
    weights: np.ndarray,
    known: Subspace | None,
) -> Subspace:
    """Those that are `known`, and the information's eigenvectors that enough inliers face."""
    if known is None:
        strength, axes = eigh(information / LEVER / LEVER[:, None])
        is_observable = strength > AMPLE * strength.sum()
    else:
        rest = known.complement.basis
        axes = LEVER[:, None] * rest @ eigh(rest.T @ information @ rest)[1]
        is_observable = np.zeros(rest.shape[1], bool)
    if not is_observable.all():
        motion = _motions(axes.T[~is_observable] / LEVER, residuals.points)
        # How far each motion moves a point along the map's normal, and along the scan's.
        a = np.einsum("kin,in->kn", motion, residuals.normals.T)
        b = np.einsum("kin,in->kn", motion, T[:3, :3] @ residuals.own_normals.T)
        least = FACING**2 * np.einsum("kin,kin->kn", motion, motion)
        faces = np.minimum(np.minimum(a * a, b * b), a * b) > least
        is_observable[~is_observable] = faces @ weights >= MIN_FACING
    found = Subspace.spanned_by(axes[:, is_observable])
    return found if known is None else known + found


def _motions(twists: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(k, 3, n): how each of k twists moves each of n points."""
    turns = (twists[:, 3:] @ _HATS).reshape(-1, 3)
    return (turns @ points.T).reshape(len(twists), 3, len(points)) + twists[:, :3, None]


def displacement(twist: np.ndarray) -> float:
    """The norm of a twist, in metres: how far it moves a feature at a typical range."""
    return math.hypot(*(twist * LEVER).tolist())


def isotropic(sigma: float, scale: float = 1.0) -> np.ndarray:
    """The covariance of a pose whose `displacement` has the same σ along each direction.

    In a scene that is `scale` times larger than a room, a smaller turn moves a feature as far.
    """
    return np.diag((sigma / LEVER / np.repeat([1, scale], 3)) ** 2)


def widest_variance(covariance: np.ndarray) -> float:
    """The variance of a pose's `displacement` along its least certain direction, in m²."""
    return float(abs(eigh(covariance * LEVER * LEVER[:, None])[0][-1]))
