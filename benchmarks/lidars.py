"""LiDARs through the whole pipeline but mapping: real ones, and simulated ones indoors and out."""

from collections.abc import Iterable

import numpy as np

from benchmarks.recordings import LIDARS_CM, Recordings
from benchmarks.sensors import poses_at
from benchmarks.table import Table
from benchmarks.trackers import Setting
from ssl_slam.core import se3
from ssl_slam.core.estimate import Tracking
from ssl_slam.core.scan import Scan
from ssl_slam.evaluation import ate
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.lidar_simulation import LidarSimulation
from ssl_slam.sources import open_recording
from ssl_slam.sources.ordering import Event

LATE = {"imu": False, "deskewed": True, "deskew_lag": 0.05}
# Each with its limit in cm, the loops that it must close, and small_gicp's voxel in cm.
SIMULATED = {
    "`campus`, Mid-360 with its IMU": (lambda: LidarSimulation("campus"), 10, 1, 50),
    "`streets`, the same with 6,000 beams": (
        lambda: LidarSimulation("streets", beams=6000),
        45,
        1,
        50,
    ),
    "`open_plan`, E1R, deskewed 50 ms late": (
        lambda: LidarSimulation("open_plan", "e1r", **LATE),
        5,
        0,
        20,
    ),
    "`office`, spinning, with an IMU": (
        lambda: LidarSimulation("office", "spinning", seconds=30),
        5,
        0,
        10,
    ),
    "`office`, dome, with an IMU": (
        lambda: LidarSimulation("office", "dome", seconds=30),
        5,
        0,
        10,
    ),
}
PEER_CM = {"e1r_office": 10, "mid360_path": 30}


def measure(recordings: Recordings) -> Table:
    table = Table(
        *("recording", "path, m", "ATE, cm", "small_gicp's", "height off at the end, cm"),
        *("good, %", "maps", "loops", "the graph's CPU a scan, ms"),
    )
    for name in (each for each in LIDARS_CM if each in recordings.real):
        recording = open_recording(recordings.folder(name))
        _row(table, name, recording.events(), recording.truth, LIDARS_CM[name], 0, PEER_CM[name])
    for name, (simulate, *limits) in SIMULATED.items():
        simulation = simulate()
        _row(table, name, simulation.events(), simulation.truth, *limits)
    return table


def _row(
    table: Table,
    name: str,
    events: Iterable[Event],
    truth: np.ndarray,
    limit: float,
    loops: int,
    voxel_cm: int,
) -> None:
    pipeline, peer = Pipeline(), Setting("small_gicp", voxel_cm).start()
    pipeline.builder.is_mapping = False
    for event in events:
        peer.take(event)
        if isinstance(event, Scan):
            pipeline.step(event)
        else:
            pipeline.add(event)
    pipeline.settle()
    frames, graph = pipeline.builder.frames(), pipeline.builder.trajectory.graph
    rows, ends = frames.trajectory, frames.trajectory[[0, -1], 0]
    (true_start, true_end), (start, end) = poses_at(truth, ends), poses_at(rows, ends)
    off = (true_start @ se3.inverse(start) @ end - true_end)[2, 3]
    table.row(
        name,
        f"{np.linalg.norm(np.diff(truth[:, 1:4], axis=0), axis=1).sum():.0f}",
        table.at_most(100 * ate(rows, truth).rmse, limit),
        f"{100 * ate(peer.trajectory, truth).rmse:.1f} at {voxel_cm} cm",
        f"{100 * off:+.0f}",
        f"{100 * frames.count(Tracking.GOOD) / len(frames.stamps):.0f}",
        table.at_most(len(set(graph.maps)), 1, digits=0),
        table.at_least(len(graph.loops), loops, digits=0) if loops else len(graph.loops),
        table.at_most(1000 * pipeline.cpu_seconds["graph"] / len(frames.stamps), 10, digits=1),
    )
