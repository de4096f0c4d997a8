"""Us and the C++ systems that we are measured beside, behind one interface."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import small_gicp
from genz_icp.config import GenZConfig
from genz_icp.genz_icp import GenZICP
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.core.scan import Cloud, Scan
from ssl_slam.export.tum import tum_row
from ssl_slam.pipeline import Pipeline
from ssl_slam.sources.ordering import Event

NEAREST, FARTHEST = 0.25, 100.0  # m


class Setting(NamedTuple):
    """A system, and its voxel size if it is a peer that has voxels."""

    system: str
    voxel_cm: float = 0
    stride: int = 4  # pixels each way

    def start(self) -> "Ours | Whole | Peer":
        """A tracker that has seen nothing."""
        if self == OURS:
            return Ours()
        if self == WHOLE:
            return Whole()
        if self.system == "Open3D":
            # It takes seconds to import, which no other benchmark should wait for.
            from benchmarks.open3d_peer import RgbdOdometry

            return Peer(RgbdOdometry(self.stride, FARTHEST), takes_color=True)
        track = _PEERS[self.system](self.voxel_cm / 100)
        return Peer(lambda scan, _: track(points_of(scan, self.stride)))

    @property
    def label(self) -> str:
        """The value that is searched."""
        return f"{self.voxel_cm:g} cm" if self.voxel_cm else f"stride {self.stride}"


OURS, WHOLE = Setting("ssl_slam"), Setting("ssl_slam, all four stages")


class Ours:
    """Features and odometry, without the graph or a map, since no peer here has either."""

    def __init__(self) -> None:
        self.seconds: list[float] = []
        self._params = FeatureParams()
        self._odometry, self._rows, self._spent = Odometry(OdometryParams()), [], 0.0

    @property
    def trajectory(self) -> np.ndarray:
        return np.reshape(self._rows, (-1, 8))

    def take(self, event: Event) -> None:
        start = time.process_time()
        if not isinstance(event, Scan):
            self._odometry.add(event)
            self._spent += time.process_time() - start
            return
        estimate = self._odometry.step(extract(event, self._params).features)
        self.seconds.append(self._spent + time.process_time() - start)
        self._spent = 0.0
        if estimate.tracking is not Tracking.LOST:
            self._rows.append(tum_row(event.stamp, estimate.T_odom_sensor))


class Whole:
    """All four stages, as they run live: without the last optimisation, which comes with a save."""

    def __init__(self) -> None:
        self.seconds: list[float] = []
        self._pipeline, self._spent = Pipeline(), 0.0

    @property
    def trajectory(self) -> np.ndarray:
        return self._pipeline.builder.frames().trajectory

    def take(self, event: Event) -> None:
        start = time.process_time()
        (self._pipeline.step if isinstance(event, Scan) else self._pipeline.add)(event)
        self._spent += time.process_time() - start
        if isinstance(event, Scan):
            self.seconds.append(self._spent)
            self._spent = 0.0


class Peer:
    """Timed from the decoded image to the pose. None of them takes an IMU or wheels."""

    def __init__(
        self, track: Callable[[Scan, np.ndarray | None], se3.Pose], takes_color: bool = False
    ) -> None:
        self.seconds: list[float] = []
        self._track, self._takes_color, self._rows = track, takes_color, []

    @property
    def trajectory(self) -> np.ndarray:
        return np.reshape(self._rows, (-1, 8))

    def take(self, event: Event) -> None:
        if isinstance(event, Scan):
            color = event.picture.load() if self._takes_color and event.picture else None
            start = time.process_time()
            pose = self._track(event, color)
            self.seconds.append(time.process_time() - start)
            if np.isfinite(pose).all():
                self._rows.append(tum_row(event.stamp, pose))


def points_of(scan: Scan, stride: int = 4) -> np.ndarray:
    """Those that are within range: all of a cloud's, and an image's at a stride."""
    if isinstance(scan, Cloud):
        points = scan.points.reshape(-1, 3).astype(float)
        ranges = np.linalg.norm(points, axis=1)
        return points[(ranges > NEAREST) & (ranges < FARTHEST)]
    camera, z = scan.camera, scan.depth[::stride, ::stride] * scan.metres_per_unit
    rows, columns = np.nonzero((z > NEAREST) & (z < FARTHEST))
    z = z[rows, columns]
    x, y = (stride * columns - camera.cx) / camera.fx, (stride * rows - camera.cy) / camera.fy
    return np.column_stack([x * z, y * z, z])


class _SmallGicp:
    """Voxelised GICP against a model of recent scans, from a constant-velocity guess."""

    def __init__(self, voxel: float) -> None:
        self._voxel = voxel
        self._model = small_gicp.GaussianVoxelMap(3 * voxel)
        self._model.set_lru(100, 10)
        self._pose = self._last_step = np.eye(4)

    def __call__(self, points: np.ndarray) -> se3.Pose:
        scan = small_gicp.preprocess_points(points, self._voxel, num_neighbors=20)[0]
        if self._model.size():
            result = small_gicp.align(self._model, scan, self._pose @ self._last_step)
            pose = se3.orthonormalised(result.T_target_source)
            self._pose, self._last_step = pose, se3.inverse(self._pose) @ pose
        self._model.insert(scan, self._pose)
        return self._pose


class _LidarIcp:
    """KISS-ICP or its offspring, with the thresholds of a car scaled down to a room."""

    def __init__(self, kind: Any, schema: Any, **mapping: float) -> None:
        self._icp = kind(
            schema(
                data={"min_range": NEAREST, "max_range": FARTHEST, "deskew": False},
                mapping=mapping,
                registration={"max_num_threads": 1},
                adaptive_threshold={"initial_threshold": 0.1, "min_motion_th": 0.005},
            )
        )

    def __call__(self, points: np.ndarray) -> se3.Pose:
        self._icp.register_frame(points, timestamps=np.zeros(0))
        return self._icp.last_pose


_PEERS = {
    "small_gicp": _SmallGicp,
    "GenZ-ICP": lambda v: _LidarIcp(GenZICP, GenZConfig, voxel_size=v, max_points_per_voxel=3),
    "KISS-ICP": lambda v: _LidarIcp(KissICP, KISSConfig, voxel_size=v),
}
