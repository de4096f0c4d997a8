"""The output folder of a run."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ssl_slam.core.octree import Octree
from ssl_slam.evaluation import TrajectoryError, ate
from ssl_slam.export.files import write_files
from ssl_slam.export.octomap import encode_bt
from ssl_slam.export.ply import encode_ply
from ssl_slam.export.report import encode_report
from ssl_slam.export.top_view import top_view
from ssl_slam.export.tum import encode_tum

POINT_SPACING = 0.03  # m; a little over the surface's voxel, since far surfaces are sampled thinly


@dataclass(frozen=True)
class Summary:
    """What became of the frames. Each has a pose, or is lost, or was skipped."""

    frames: int
    keyframes: int
    weak_frames: int
    lost_frames: int
    skipped_frames: int
    cpu_ms: Mapping[str, float | None]  # by stage, the mean over the frames that were not skipped
    interrupted: bool = False


@dataclass(frozen=True)
class Results:
    """All that a run leaves behind, in the map frame."""

    name: str
    trajectory: np.ndarray  # (n, 8) TUM rows
    points: np.ndarray  # (m, 3) on the surface
    octree: Octree
    summary: Summary
    truth: np.ndarray | None = None  # (k, 8) TUM rows, in a frame of their own

    @cached_property
    def error(self) -> TrajectoryError | None:
        """The error of the trajectory, if there is enough truth to tell."""
        return None if self.truth is None else ate(self.trajectory, self.truth)


def write_results(folder: Path, results: Results) -> None:
    """Write every output file. Other files in the folder are left alone."""
    trajectory, error = results.trajectory, results.error
    summary = asdict(results.summary) | {"ate_m": error.rmse if error else None}
    eye_height = trajectory[:, 3].max(initial=0.0)
    view = top_view(results.points, POINT_SPACING, eye_height)
    title = f"{results.name}: {len(trajectory):,} poses"
    contents = {
        "trajectory.tum": encode_tum(trajectory),
        "map.ply": encode_ply(results.points),
        "map.bt": encode_bt(results.octree),
        "report.png": encode_report(title, view, trajectory, results.truth, error),
        "summary.json": json.dumps(summary, indent=2).encode() + b"\n",
    }
    write_files(folder, contents)
