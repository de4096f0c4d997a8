"""Point-to-line and point-to-plane residuals (Zhang and Singh, 2014), and their Jacobians.

Both are rows of one form, r = n · (T p) − d. A line is where two planes cross, so an edge gives
two rows whose squares add up to its squared distance from the line.
"""

from dataclasses import dataclass, replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.surfaces import NORMAL_ERROR
from ssl_slam.core.geometry.vectors import cross, dot, unit
from ssl_slam.core.se3 import Pose

# A silhouette slides along the line of sight as the view changes. Its σ is so many times more.
SLIDING = 5.0


@dataclass(frozen=True)
class Residuals:
    """Scan points, each with the plane that it should lie on, as the columns of one array."""

    table: np.ndarray  # (11, n): p, n, the scan's own n, d and the variance

    @property
    def points(self) -> np.ndarray:
        """p: (n, 3), in the scan's frame."""
        return self.table[:3].T

    @property
    def normals(self) -> np.ndarray:
        """n: (n, 3), in the target frame."""
        return self.table[3:6].T

    @property
    def own_normals(self) -> np.ndarray:
        """The scan's own estimate of n, in its frame."""
        return self.table[6:9].T

    @property
    def variances(self) -> np.ndarray:
        """The variance of each r."""
        return self.table[10]

    def __len__(self) -> int:
        return self.table.shape[1]

    def __add__(self, other: "Residuals") -> "Residuals":
        return Residuals(np.concatenate([self.table, other.table], axis=1))

    def linearise(self, T: Pose) -> np.ndarray:
        """(7, n): each r's Jacobian under T ← exp(δξ^) T, which is nᵀ [I, −[Tp]×]; then r."""
        moved, normals = se3.apply(T, self.points), self.normals
        r = dot(normals, moved) - self.table[9]
        return np.concatenate([normals.T, cross(moved, normals).T, r[None]])


def point_to_plane(scan: Patches, planes: Patches) -> Residuals:
    """Each point's signed distance from its plane."""
    offsets, variances = dot(planes.directions, planes.points), _variances(scan, planes)
    parts = scan.points.T, planes.directions.T, scan.directions.T, offsets[None], variances[None]
    return Residuals(np.concatenate(parts))


def extended(planes: Patches, points: np.ndarray) -> Patches:
    """Each plane with its σ at a point some way along it, which the error of its normal adds to."""
    offsets = points - planes.points
    along = dot(offsets, offsets) - dot(offsets, planes.directions) ** 2
    return replace(planes, sigmas=np.sqrt(planes.sigmas**2 + (NORMAL_ERROR / 2) ** 2 * along))


def point_to_line(scan: Patches, lines: Patches) -> Residuals:
    """Each point's offset from its line, in two rows: across the line of sight, and along it."""
    table, ours = np.empty((11, 2, len(scan))), scan.directions.T[:, None]
    across, normals = unit(cross(lines.directions, lines.points)), table[3:6]
    table[:3] = scan.points.T[:, None]
    normals[:, 0], normals[:, 1] = across.T, cross(lines.directions, across).T
    table[6:9] = normals - ours * (normals * ours).sum(axis=0)
    table[9] = (normals * lines.points.T[:, None]).sum(axis=0)
    table[10] = np.array([[1], [SLIDING**2]]) * _variances(scan, lines)
    return Residuals(table.reshape(11, -1))


def _variances(scan: Patches, target: Patches) -> np.ndarray:
    return scan.sigmas * scan.sigmas + target.sigmas * target.sigmas
