"""Scan-to-map registration: Gauss-Newton on SE(3), from a guess with an uncertainty."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.local_map import LocalMap
from ssl_slam.core.residuals import Residuals, point_to_line, point_to_plane
from ssl_slam.core.se3 import Pose

X = dict(searches=12, inner=3, gm=2.0, anneal=3.0, re=0.01, share=0.02, gate=0.15, gate2=0.3)


@dataclass(frozen=True)
class Alignment:
    """Where a scan fits best, and how well."""

    T_guess_sensor: Pose
    information: np.ndarray  # 6 × 6: what the scan alone says of ξ, in the axes of the guess
    inliers: float  # the share of the plane features that lie on the map


def align(features: Features, local_map: LocalMap, T_map_guess: Pose, covariance: np.ndarray) -> Alignment:
    """Minimise the residuals, and the departure from the guess, by T ← exp(δξ^) T.

    T is the sensor's pose relative to the guess. It stays near the identity however far the map's
    origin is, which keeps rotation and translation apart in the normal equations.
    """
    T, prior = np.eye(4), np.linalg.inv(covariance)
    T_guess_map = se3.inverse(T_map_guess)
    spread = np.sqrt(np.trace(covariance[:3, :3]) + 4 * np.trace(covariance[3:, 3:]))
    for search in range(X["searches"]):
        reach = min(X["gate"] + X["gate2"] * spread, 0.5)
        edges = local_map.edges.pair(features.edges, T_map_guess @ T, reach)
        planes = local_map.planes.pair(features.planes, T_map_guess @ T, reach)
        residuals = point_to_plane(planes.scan.points, planes.map.transformed(T_guess_map))
        residuals += point_to_line(edges.scan.points, edges.map.transformed(T_guess_map))
        total = np.zeros(6)
        for k in range(X["inner"]):
            r, J = residuals.linearise(T)
            scale = X["gm"] * residuals.sigmas + (X["anneal"] * np.median(np.abs(r)) if k == 0 and len(r) else 0)
            robust = 1 / (1 + (r / scale) ** 2) ** 2
            weighted = J.T * (X["share"] * robust * residuals.weights)
            H = weighted @ J
            step = -np.linalg.solve(H + prior, weighted @ r + prior @ se3.log(T))
            T = se3.exp(step) @ T
            total += step
        spread = np.sqrt(total[:3] @ total[:3] + 4 * total[3:] @ total[3:])
        if spread < X["re"]:
            break
    n = len(planes.scan)
    inliers = (np.abs(r[:n]) < 0.02 + 3 * residuals.sigmas[:n]).sum() / len(features.planes)
    X["n"] = X.get("n", 0) + search + 1
    return Alignment(T, H, inliers)
