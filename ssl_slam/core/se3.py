"""Rigid transforms as 4 × 4 arrays. A twist is ξ = [ρ, φ]: translation first, then rotation.

The notation and the formulas are those of Solà et al. (2018).
"""

import math

import numpy as np

from ssl_slam.core.small_matrices import solve

Pose = np.ndarray
_I4 = np.eye(4)


def hat(v: np.ndarray) -> np.ndarray:
    """The matrix [v]× that takes the cross product with v."""
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def pose(rotation: np.ndarray, translation: np.ndarray | float = 0.0) -> Pose:
    """The transform that rotates, then translates."""
    T = _I4.copy()
    T[:3, :3], T[:3, 3] = rotation, translation
    return T


def inverse(T: Pose) -> Pose:
    """`T_b_a` from `T_a_b`."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = T.tolist()  # Plain floats are quicker here.
    return np.array(
        [
            [a, d, g, -a * x - d * y - g * z],
            [b, e, h, -b * x - e * y - h * z],
            [c, f, i, -c * x - f * y - i * z],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def apply(T: Pose, points: np.ndarray) -> np.ndarray:
    """Transform (n, 3) points."""
    return (T[:3, :3] @ points.T + T[:3, 3:]).T  # numpy is slow to add along a short axis


def exp(twist: np.ndarray) -> Pose:
    """exp(X) = I + X + a X² + b X³, for X = ξ^: where a twist leads in unit time."""
    u, v, w, x, y, z = twist.tolist()
    X = np.array([[0.0, -z, y, u], [z, 0.0, -x, v], [-y, x, 0.0, w], [0.0, 0.0, 0.0, 0.0]])
    (a, b), X2 = _series(math.hypot(x, y, z)), X.dot(X)
    return _I4 + X + a * X2 + b * X2.dot(X)


def log(T: Pose) -> np.ndarray:
    """ξ = [V⁻¹t, φ], with V = I + a [φ]× + b [φ]×²: the inverse of `exp`, turning by π at most."""
    phi = rotation_vector(T[:3, :3])
    K, (a, b) = hat(phi), _series(math.hypot(*phi.tolist()))
    return np.concatenate([solve(_I4[:3, :3] + a * K + b * K @ K, T[:3, 3]), phi])


def adjoint(T: Pose) -> np.ndarray:
    """Ad = [[R, [t]× R], [0, R]], which takes a twist in frame b to frame a, for `T_a_b`."""
    A = np.zeros((6, 6))
    A[:3, :3] = A[3:, 3:] = T[:3, :3]
    A[:3, 3:] = hat(T[:3, 3]) @ T[:3, :3]
    return A


def rotation_vector(R: np.ndarray) -> np.ndarray:
    """The logarithm on SO(3): axis times angle."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = R.tolist()
    cosine = (xx + yy + zz - 1) / 2
    if cosine < -0.9:  # Near a half turn, the skew part of R no longer holds the axis.
        outer = (R + R.T) / 2 - cosine * _I4[:3, :3]
        axis = outer[outer.diagonal().argmax()]
        axis = axis / math.hypot(*axis)
        return axis * math.atan2(axis @ [zy - yz, xz - zx, yx - xy] / 2, cosine)
    x, y, z = (zy - yz) / 2, (xz - zx) / 2, (yx - xy) / 2
    scale = math.atan2(sine, cosine) / sine if (sine := math.hypot(x, y, z)) else 1.0
    return np.array([scale * x, scale * y, scale * z])


def quaternion(R: np.ndarray) -> tuple[float, float, float, float]:
    """x, y, z and w, as plain floats."""
    x, y, z = rotation_vector(R).tolist()
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.0
    return scale * x, scale * y, scale * z, math.cos(angle / 2)


def from_quaternion(x: float, y: float, z: float, w: float) -> np.ndarray:
    """The rotation of a quaternion of any length."""
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def separation(T_a: Pose, T_b: Pose) -> tuple[float, float]:
    """The distance in metres and the angle in degrees between two poses."""
    a, b = T_a[:3].T.tolist(), T_b[:3].T.tolist()
    chord = math.dist(a[0] + a[1] + a[2], b[0] + b[1] + b[2]) / math.sqrt(8)  # sin(angle / 2)
    return math.dist(a[3], b[3]), math.degrees(2 * math.asin(min(chord, 1.0)))


def orthonormalised(T: Pose) -> Pose:
    """T after a Newton step toward the nearest rotation, which removes rounding errors."""
    R = T[:3, :3]
    return pose(1.5 * R - 0.5 * R @ R.T @ R, T[:3, 3])


def _series(angle: float) -> tuple[float, float]:
    """a = (1 − cos θ) / θ² and b = (θ − sin θ) / θ³."""
    if angle < 1e-3:
        return 1 / 2 - angle**2 / 24, 1 / 6 - angle**2 / 120
    return 2 * (math.sin(angle / 2) / angle) ** 2, (angle - math.sin(angle)) / angle**3


def scaled(T: Pose, factor: float) -> Pose:
    """The same pose in a world that is so many times as large."""
    return pose(T[:3, :3], factor * T[:3, 3])
