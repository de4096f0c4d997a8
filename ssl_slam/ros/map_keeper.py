"""The map of one run, and the folder that it is saved to."""

import os
import time
from collections import Counter
from pathlib import Path

import numpy as np

from ssl_slam.config import Config
from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.odometry import Tracking
from ssl_slam.core.se3 import Pose
from ssl_slam.export.files import claim_folder
from ssl_slam.export.tum import tum_row


def output_root(config: Config) -> Path:
    """Where each saved map gets a folder."""
    default = Path(os.environ.get("ROS_HOME") or "~/.ros", "ssl_slam")
    return Path(config.ros.output_dir or default).expanduser().absolute()


class MapKeeper:
    """Maps frames, and keeps what the output files need to know of them."""

    def __init__(self, config: Config) -> None:
        self.mapping = Mapping(config.mapping)
        self.verdicts: Counter[Tracking] = Counter()
        self.unsaved = False
        self._root = output_root(config)
        self._folder: Path | None = None
        self._began = time.strftime("%Y-%m-%d_%H-%M-%S")
        self._rows = bytearray()  # TUM rows, at a tenth of the memory of a list
        self._cpu_seconds = 0.0

    def add(self, stamp: float, cloud: np.ndarray, T_map_sensor: Pose) -> None:
        """Map one frame."""
        start = time.thread_time()
        self.mapping.step(stamp, cloud, T_map_sensor)
        self._cpu_seconds += time.thread_time() - start
        self._rows += tum_row(stamp, T_map_sensor).tobytes()
        self.unsaved = True

    def save(self) -> Path:
        """Write the same files as the command line. A later save replaces them; no other does."""
        from ssl_slam.export.results import Results, Summary, write_results  # loads matplotlib

        if not self._rows:
            raise InputError("There is no map to save yet. See /diagnostics for what is missing.")
        self._folder = self._folder or claim_folder(self._root / self._began)
        trajectory = np.frombuffer(bytes(self._rows)).reshape(-1, 8)
        frames = len(trajectory) + self.verdicts[Tracking.LOST]
        mapping_ms = round(1000 * self._cpu_seconds / frames, 3)
        summary = Summary(
            frames=frames,
            keyframes=self.mapping.keyframe_count,
            weak_frames=self.verdicts[Tracking.WEAK],
            lost_frames=self.verdicts[Tracking.LOST],
            skipped_frames=0,
            cpu_ms={"features": None, "odometry": None, "mapping": mapping_ms},
        )
        points, octree = self.mapping.surface_points(), self.mapping.octree
        write_results(self._folder, Results(self._began, trajectory, points, octree, summary))
        self.unsaved = False
        return self._folder
