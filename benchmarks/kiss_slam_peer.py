"""KISS-SLAM, with the settings of a car scaled down to a building."""

import contextlib
import io
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from kiss_slam.config import KissSLAMConfig
from kiss_slam.slam import KissSLAM

from benchmarks.trackers import FARTHEST, NEAREST, points_of
from ssl_slam.core.scan import R_BODY_OPTICAL
from ssl_slam.evaluation import ate
from ssl_slam.export.tum import tum_row
from ssl_slam.sources import open_recording


class Outcome(NamedTuple):
    """The best sorts first."""

    ate_cm: float
    cpu_ms: float
    loops: int
    setting: str

    def __str__(self) -> str:
        return f"{self.ate_cm:.2f} / {self.cpu_ms:.0f}, {self.loops} loops, at {self.setting}"


def run(folder: Path, stride: int, voxel_cm: int, split_m: float) -> Outcome:
    """It finds places in a view from above, so it gets the points with z up."""
    slam = KissSLAM(
        KissSLAMConfig(
            odometry={
                "preprocessing": {"min_range": NEAREST, "max_range": FARTHEST, "deskew": False},
                "mapping": {"voxel_size": voxel_cm / 100},
                "registration": {"max_num_threads": 1},
                "adaptive_threshold": {"initial_threshold": 0.1, "min_motion_th": 0.005},
            },
            local_mapper={"voxel_size": 0.05, "splitting_distance": split_m},
            loop_closer={"detector": {"density_map_resolution": 0.05}},
        )
    )
    recording, stamps, seconds = open_recording(folder), [], 0.0
    with contextlib.redirect_stdout(io.StringIO()):
        for scan in recording:
            start = time.process_time()
            slam.process_scan(points_of(scan, stride) @ R_BODY_OPTICAL.T, np.zeros(0))
            seconds += time.process_time() - start
            stamps.append(scan.stamp)
        slam.generate_new_node()  # as its own pipeline ends, so that the last stretch can close
        slam.local_map_graph.erase_last_local_map()
        poses, _ = slam.fine_grained_optimization()
    rows = np.array(list(map(tum_row, stamps, poses[1:])))
    error, setting = 100 * ate(rows, recording.truth).rmse, f"{voxel_cm} cm and {split_m:g} m"
    return Outcome(error, 1000 * seconds / len(stamps), len(slam.closures), setting)
