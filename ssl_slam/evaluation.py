"""The absolute trajectory error, as `evo_ape tum TRUTH ESTIMATE --align` gives it."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3

MAX_STAMP_GAP = 0.01  # seconds between two poses that count as simultaneous
MIN_MATCHES = 10  # A rigid fit to fewer takes up much of the error that it should measure.


@dataclass(frozen=True)
class TrajectoryError:
    """How far the estimated positions lie from the true ones, once the frames are aligned."""

    stamps: np.ndarray  # (m,) seconds, of the poses that were compared
    distances: np.ndarray  # (m,) metres
    T_map_truth: se3.Pose

    @property
    def rmse(self) -> float:
        """The root mean square of the distances, in metres."""
        return float(np.sqrt(np.mean(self.distances**2)))


def ate(trajectory: np.ndarray, truth: np.ndarray) -> TrajectoryError | None:
    """Compare (n, 8) TUM rows. None if too few of them are simultaneous."""
    # The sparser one picks its partners, so that a pose is seldom used twice.
    if len(trajectory) <= len(truth):
        estimated, true = _simultaneous(trajectory, truth)
    else:
        true, estimated = _simultaneous(truth, trajectory)
    if len(estimated) < MIN_MATCHES:
        return None
    T_map_truth = _rigid_fit(true[:, 1:4], estimated[:, 1:4])
    offsets = se3.apply(T_map_truth, true[:, 1:4]) - estimated[:, 1:4]
    return TrajectoryError(estimated[:, 0], np.linalg.norm(offsets, axis=1), T_map_truth)


def _simultaneous(sparse: np.ndarray, dense: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not len(sparse):
        return sparse, sparse
    dense = dense[np.argsort(dense[:, 0], kind="stable")]
    after = np.searchsorted(dense[:, 0], sparse[:, 0]).clip(max=len(dense) - 1)
    before = (after - 1).clip(min=0)
    gap_before, gap_after = np.abs(dense[[before, after], 0] - sparse[:, 0])
    nearest = np.where(gap_before <= gap_after, before, after)
    close = np.minimum(gap_before, gap_after) <= MAX_STAMP_GAP
    return sparse[close], dense[nearest[close]]


def _rigid_fit(source: np.ndarray, target: np.ndarray) -> se3.Pose:
    """The least-squares `T_target_source` (Kabsch)."""
    source_mean, target_mean = source.mean(axis=0), target.mean(axis=0)
    U, _, Vt = np.linalg.svd((target - target_mean).T @ (source - source_mean))
    R = U @ np.diag([1.0, 1.0, np.sign(np.linalg.det(U @ Vt))]) @ Vt  # never a mirror
    return se3.pose(R, target_mean - R @ source_mean)
