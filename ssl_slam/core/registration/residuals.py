"""Point-to-line and point-to-plane residuals, and their Jacobians.

Both are rows of one form, r = n · (T p) − d. A line is where two planes cross, so an edge gives
two rows whose squares add up to its squared distance from the line.
"""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import cross, dot, unit
from ssl_slam.core.se3 import Pose

SLIDE = 5.0  # A rim slides along the line of sight as the view changes, so is this much less sure.


@dataclass(frozen=True)
class Residuals:
    """Scan points, each with the plane that it should lie on."""

    points: np.ndarray  # p: (n, 3), in the scan's frame
    normals: np.ndarray  # n: (n, 3), in the target frame
    own_normals: np.ndarray  # what the scan itself makes of n, in its frame
    offsets: np.ndarray  # d
    sigmas: np.ndarray  # the size that r should have, in metres

    def __add__(self, other: "Residuals") -> "Residuals":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Residuals(*map(np.concatenate, pairs))

    def linearise(self, T: Pose) -> tuple[np.ndarray, np.ndarray]:
        """r, and its (n, 6) Jacobian under T ← exp(δξ^) T: nᵀ [I, −[Tp]×]."""
        moved = se3.apply(T, self.points)
        J = np.concatenate([self.normals.T, cross(moved, self.normals).T]).T
        return dot(self.normals, moved) - self.offsets, J


def point_to_plane(scan: Patches, planes: Patches) -> Residuals:
    """Each point's signed distance from its plane."""
    offsets, sigmas = dot(planes.directions, planes.points), _sigmas(scan, planes)
    return Residuals(scan.points, planes.directions, scan.directions, offsets, sigmas)


def point_to_line(scan: Patches, lines: Patches) -> Residuals:
    """Each point's offset from its line: across the line of sight, and along it."""

    across, sigmas = unit(cross(lines.directions, lines.points)), _sigmas(scan, lines)
    normals = np.array([across, cross(lines.directions, across)])
    own = normals - scan.directions * np.einsum("knj,nj->kn", normals, scan.directions)[..., None]
    return Residuals(
        np.concatenate([scan.points, scan.points]),
        normals.reshape(-1, 3),
        own.reshape(-1, 3),
        np.einsum("knj,nj->kn", normals, lines.points).ravel(),
        np.concatenate([sigmas, SLIDE * sigmas]),
    )


def _sigmas(scan: Patches, target: Patches) -> np.ndarray:
    return np.sqrt(scan.sigmas**2 + target.sigmas**2)
