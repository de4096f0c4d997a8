"""Two rigid motions in one view: does what a pose leaves out agree on a pose of its own?"""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core.registration.observability import LEVER
from ssl_slam.core.registration.registration import BASIN, MIN_FEATURES, TOLERANCE
from ssl_slam.core.registration.residuals import Residuals
from ssl_slam.core.small_matrices import solve


@dataclass(frozen=True)
class Rival:
    """A second pose, with the (n, 3) features that fit only the first, and only the second."""

    step: np.ndarray  # the rival is exp(step^) T
    for_first: np.ndarray
    for_rival: np.ndarray


def find_rival(residuals: Residuals, rows: np.ndarray) -> Rival | None:
    """Sequential consensus, on correspondences that are linearised at a pose T.

    Each of some outliers proposes the shift that would put it on its plane. The one that most
    outliers agree with is refined by robust least squares, in which a floor fits either motion.
    """
    J, r, close = rows[:6], rows[6], TOLERANCE / 4 + 1.5 * np.sqrt(residuals.variances)
    outliers = np.flatnonzero(np.abs(r) > 2 * close)
    if len(outliers) < MIN_FEATURES:
        return None
    shifts = -(r * J[:3]).T[outliers[:: len(outliers) // 48 + 1]]
    votes = (np.abs(r[outliers] + shifts @ J[:3, outliers]) < close[outliers]).sum(axis=1)
    step = np.append(shifts[votes.argmax()], np.zeros(3))
    for width in 2 * close, 2 * close, close, close, close:
        weights = (close * (1 + ((r + step @ J) / width) ** 2)) ** -2  # Geman-McClure's
        weights[outliers] *= 4  # or it would slide back to the first pose
        step = -solve(J * weights @ J.T + np.diag((LEVER / BASIN) ** 2), J * weights @ r)

    is_told_apart = np.abs(step @ J) > 2 * close
    first, rival = (is_told_apart & (np.abs(each) < close) for each in (r, r + step @ J))
    # What a rigid motion tells apart follows one pose or the other. Noise follows neither.
    if first.sum() < MIN_FEATURES or rival.sum() < max(
        MIN_FEATURES, is_told_apart[outliers].sum() / 2
    ):
        return None
    return Rival(step, residuals.points[first], residuals.points[rival])
