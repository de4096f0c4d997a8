"""What each kind of residual is worth."""

from dataclasses import replace

import numpy as np

from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, Features, extract
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.evaluation import ate
from ssl_slam.export.tum import tum_row
from ssl_slam.sources import open_recording


def measure(recordings: Recordings) -> Table:
    table = Table("ATE, cm", "edges and planes", "planes alone", "edges alone")
    for name in [*recordings.real, "room", "handheld", "warehouse"]:
        recording = open_recording(recordings.folder(name))
        both = [extract(scan, FeatureParams()).features for scan in recording]
        planes = [replace(each, edges=Patches.empty()) for each in both]
        edges = [replace(each, planes=Patches.empty()) for each in both]
        table.row(name, *(_error(each, recording.truth) for each in (both, planes, edges)))
    return table


def _error(frames: list[Features], truth: np.ndarray) -> str:
    estimates = map(Odometry(OdometryParams()).step, frames)
    # The map frame turns when it is levelled, so the poses are taken in the start frame.
    rows = [
        tum_row(e.stamp, se3.inverse(e.verdict.T_map_start) @ e.T_map_sensor)
        for e in estimates
        if e.tracking is not Tracking.LOST
    ]
    if len(rows) < 0.98 * len(frames):
        return f"loses {1 - len(rows) / len(frames):.0%} of the frames"
    return f"{100 * ate(np.array(rows), truth).rmse:.2f}"
