"""The C++ systems that we are measured beside, each on one thread."""

import time
from pathlib import Path

import numpy as np
import small_gicp

from ssl_slam.core import se3
from ssl_slam.core.scan import DepthImage
from ssl_slam.evaluation import ate
from ssl_slam.export.tum import tum_row
from ssl_slam.sources import open_recording

STRIDE = 4


def points_of(image: DepthImage) -> np.ndarray:
    """Every fourth pixel each way that is within the L515's range."""
    camera, z = image.camera, image.depth[::STRIDE, ::STRIDE] * image.metres_per_unit
    rows, columns = np.nonzero((z > 0.25) & (z < 9))
    z = z[rows, columns]
    x, y = (STRIDE * columns - camera.cx) / camera.fx, (STRIDE * rows - camera.cy) / camera.fy
    return np.column_stack([x * z, y * z, z])


class SmallGicp:
    """Voxelised GICP against a model of recent scans, from a constant-velocity guess."""

    def __init__(self, voxel: float = 0.03) -> None:
        self._voxel = voxel
        self._model = small_gicp.GaussianVoxelMap(3 * voxel)
        self._model.set_lru(100, 10)
        self._pose = self._last_step = np.eye(4)

    def track(self, points: np.ndarray) -> se3.Pose:
        scan = small_gicp.preprocess_points(points, self._voxel, num_neighbors=20)[0]
        if self._model.size():
            result = small_gicp.align(self._model, scan, self._pose @ self._last_step)
            pose = se3.orthonormalised(result.T_target_source)
            self._pose, self._last_step = pose, se3.inverse(self._pose) @ pose
        self._model.insert(scan, self._pose)
        return self._pose


def run_peer(peer: SmallGicp, folder: Path) -> tuple[float, float]:
    """Its error in cm, and its CPU time in ms a frame from the decoded image to the pose."""
    recording, rows, seconds = open_recording(folder), [], 0.0
    for image in recording:
        start = time.process_time()
        pose = peer.track(points_of(image))
        seconds += time.process_time() - start
        rows.append(tum_row(image.stamp, pose))
    return 100 * ate(np.array(rows), recording.truth).rmse, 1000 * seconds / len(rows)
