"""Whether the covariance of `pose` is honest, while localizing in a saved map.

The error is in x, y and yaw. Of honest poses, 99% have a normalised error squared under 11.3. A map
is tied to the truth by a fit of its own trajectory, and localized poses are not aligned at all.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.stats import chi2

from benchmarks.command import pose_of
from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.config import Config
from ssl_slam.core import se3
from ssl_slam.core.estimate import Tracking
from ssl_slam.core.features import extract
from ssl_slam.core.graph import BackEnd
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.saved_graph import graph_of
from ssl_slam.core.odometry import Odometry
from ssl_slam.core.scan import Scan
from ssl_slam.evaluation import pose_fit
from ssl_slam.pipeline import Pipeline
from ssl_slam.ros.inputs.frames import Mounting
from ssl_slam.ros.messages.cdr import Header, Stamp
from ssl_slam.ros.messages.odometry import Odom
from ssl_slam.ros.messages.tracking import Report
from ssl_slam.ros.pose.covariance import PoseCovariance
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import open_recording

PLANAR, BOUND = [0, 1, 5], chi2.ppf(0.99, 3)
REAL = "tum_fr1_xyz", "d435_desk", "hololens_kitchen", "e1r_office", "iphone_hall"
# The share of each that is mapped. The rest leads off the map, or along a bare corridor.
SIMULATED = [("two_rooms", 0.45, ()), ("two_rooms", 0.45, ("miscalibrated",)), ("corridor", 1, ())]


def measure(recordings: Recordings) -> Table:
    table = Table("recording", "frames", "poses", "error, cm", "σ, cm", "within the 99% bound, %")
    for name in (each for each in REAL if each in recordings.real):
        recording = open_recording(recordings.folder(name))
        scans = list(recording)
        _rows(
            table, f"`{name}`", scans[: len(scans) // 2], scans[len(scans) // 3 :], recording.truth
        )
    for name, share, faults in SIMULATED:
        first, second = (Simulation(name, "qvga", faults=faults, rate=rate) for rate in (6, 7))
        mapped, truth = (
            islice(first, round(share * len(first))),
            np.vstack([first.truth, second.truth]),
        )
        _rows(table, " ".join(f"`{each}`" for each in (name, *faults)), mapped, second, truth)
    return table


def _rows(
    table: Table, name: str, mapped: Iterable[Scan], scans: Iterable[Scan], truth: np.ndarray
) -> None:
    def true_pose(stamp: float) -> se3.Pose:
        return pose_of(truth[np.abs(truth[:, 0] - stamp).argmin()])

    mapper = Pipeline()
    for scan in mapped:
        mapper.step(scan)
    mapper.settle()
    rows = mapper.builder.frames().trajectory
    T_map_truth = pose_fit(
        *map(np.array, zip(*((true_pose(r[0]), pose_of(r)) for r in rows), strict=True))
    )
    figures: dict[Tracking, list[Sequence[float]]] = {}
    for stamp, tracking, T, covariance in _localized(mapper.mapping, scans):
        true = T_map_truth @ true_pose(stamp)
        turn = se3.rotation_vector(T[:3, :3] @ true[:3, :3].T)
        error, own = (
            np.append(T[:3, 3] - true[:3, 3], turn)[PLANAR],
            covariance[np.ix_(PLANAR, PLANAR)],
        )
        squares = error[:2] @ error[:2], own[0, 0] + own[1, 1], error @ np.linalg.solve(own, error)
        figures.setdefault(tracking, []).append(squares)
    for tracking, each in figures.items():
        errors, variances, nees = np.transpose(each)
        lengths = (f"{100 * np.sqrt(squares.mean()):.1f}" for squares in (errors, variances))
        share = table.at_least(100 * (nees < BOUND).mean(), 95)
        table.row(name, tracking.value, len(each), *lengths, share)


def _localized(
    saved: Mapping, scans: Iterable[Scan]
) -> Iterator[tuple[float, Tracking, se3.Pose, np.ndarray]]:
    """Each pose in the map with its stamp, state and covariance, as the nodes work them out."""
    config, graph, covariances = Config(), graph_of(saved), PoseCovariance()
    odometry = Odometry(config.odometry, None, graph.calibration)
    back_end, attached, in_map = BackEnd(config.graph, graph, graph.calibration), None, None
    for scan in scans:
        extraction = extract(scan, config.features)
        local = odometry.step(extraction.features)
        estimate, _ = back_end.step(extraction.deskewed(local.motion).features, local)
        odometry.calibration = back_end.calibration
        if back_end.odom is not attached:
            attached, in_map = back_end.odom, back_end.odom_in_map
        if estimate.tracking is not Tracking.LOST:
            header, mounting = Header(Stamp.at(scan.stamp), ""), Mounting(np.eye(4), np.zeros(6))
            report, odom = (
                Report("", local.tracking, 0, local.verdict),
                Odom.of(header, "", local, mounting),
            )
            covariance = covariances.step(report, odom, in_map, True, saved.sizes.scale)
            yield scan.stamp, estimate.tracking, estimate.T_map_sensor, covariance
