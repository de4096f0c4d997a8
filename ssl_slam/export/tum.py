"""Trajectories as the TUM RGB-D benchmark writes them: `stamp tx ty tz qx qy qz qw`."""

import io

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core.se3 import Pose


def tum_row(stamp: float, T: Pose) -> np.ndarray:
    """One pose as eight numbers."""
    return np.concatenate([[stamp], T[:3, 3], Rotation.from_matrix(T[:3, :3]).as_quat()])


def encode_tum(trajectory: np.ndarray) -> bytes:
    """The file for (n, 8) rows."""
    file = io.BytesIO()
    np.savetxt(file, trajectory, fmt=["%.6f"] * 4 + ["%.9f"] * 4)
    return file.getvalue()
