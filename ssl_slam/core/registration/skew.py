"""What distorts a scan that takes time, as its residuals show it."""

import numpy as np

from ssl_slam.core.registration.kernel import RobustKernel
from ssl_slam.core.registration.registration import Alignment
from ssl_slam.core.small_matrices import solve


def skew_equations(fit: Alignment, by_skew: np.ndarray) -> np.ndarray:
    """The normal equations [AᵀA | Aᵀb] for what distorts a scan, from its (k, n) Jacobians.

    The pose could take up some of that, and is eliminated by the Schur complement.
    """
    J, r = fit.rows[:6], fit.rows[6]
    rows, weights = np.vstack([J, by_skew, -r]), RobustKernel(fit.residuals).weights(r * r)
    M = rows * (weights / fit.residuals.variances) @ rows.T
    return M[6:-1, 6:] - M[6:-1, :6] @ solve(M[:6, :6] + 1e-6 * np.eye(6), M[:6, 6:])


def twist_error(
    fit: Alignment, points: np.ndarray, delays: np.ndarray, expected: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """What the twist lacks by which a fit's (n, 3) features were deskewed, given a Gaussian prior.

    A residual with Jacobian J grows by t J δξ, if its feature was seen t seconds after the middle.
    """
    # A correspondence has its feature's very coordinates, which say which that is.
    order = points[:, 0].argsort()
    own = order.take(points[order, 0].searchsorted(fit.residuals.points[:, 0]), mode="clip")
    # Neighbouring residuals share their error, so their σ is taken as three times its own.
    equations = skew_equations(fit, delays.take(own) * fit.rows[:6]) / 3**2
    A, b = equations[:, :6], equations[:, 6]
    return expected + solve(np.eye(6) + spread @ A, spread @ (b - A @ expected))
