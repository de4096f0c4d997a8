"""Each real sensor from several first frames, and the true error over the stated σ."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from benchmarks.recordings import LIMITS_CM, STARTS, TUM, Recordings
from benchmarks.seconds import FAR_OFF
from benchmarks.table import Table
from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, Features, extract
from ssl_slam.core.odometry import Estimate, Odometry, OdometryParams, Tracking
from ssl_slam.core.readings import Reading
from ssl_slam.evaluation import ate
from ssl_slam.export.tum import tum_row
from ssl_slam.sources import Recording, open_recording

HONEST = 1 / 3, 3
HALF_STEP = 0.034  # s each way, over which the truth gives a velocity


def measure(recordings: Recordings) -> Table:
    table = Table(
        *("recording", "ATE, cm", "started 7 and 15 frames later", "segments", "poses, %"),
        *("weak, %", "good seconds that are far off, %"),
    )
    honesty = {}
    for name in [*recordings.real, "room", "handheld", "warehouse"]:
        recording = open_recording(recordings.folder(name))
        events, truth = extracted(recording), recording.truth
        estimates = track(events)
        honesty[name] = ratios(estimates, truth)
        if name in recordings.real:
            stamps, poses = (
                np.array([e.stamp for e in estimates]),
                [e.T_odom_sensor for e in estimates],
            )
            is_good = np.array([each.tracking is Tracking.GOOD for each in estimates])
            percent = 100 * far_off(stamps, poses, is_good, truth)
            table.row(
                name,
                table.at_most(ate_cm(estimates, truth), LIMITS_CM[name]),
                ", ".join(f"{ate_cm(track(events, first), truth):.2f}" for first in STARTS[1:]),
                table.at_most(len({each.segment for each in estimates}), 1, digits=0),
                table.at_least(100 * len(estimates) / len(recording), 95),
                f"{100 * np.mean([each.tracking is Tracking.WEAK for each in estimates]):.0f}",
                f"{percent:.1f}" if name in TUM else table.at_most(percent, 2, digits=1),
            )

    table.begin("error / σ", "position", "orientation", "velocity", "turn rate")
    for name, values in honesty.items():
        # The other recordings' truth is no better than we are.
        is_held, (low, high) = name in TUM or name not in recordings.real, HONEST
        table.row(
            name, *(table.verdict(f"{x:.2f}", low <= x <= high or not is_held) for x in values)
        )
    return table


def extracted(recording: Recording) -> list[Features | Reading]:
    """Its events, with each scan as its features."""
    return [
        each if isinstance(each, Reading) else extract(each, FeatureParams()).features
        for each in recording.events()
    ]


def track(events: Iterable[Features | Reading], first: int = 0) -> list[Estimate]:
    """The estimates that have a pose, from some frame on."""
    odometry, estimates, frames = Odometry(OdometryParams()), [], 0
    for event in events:
        if isinstance(event, Reading):
            odometry.add(event)
        elif (frames := frames + 1) > first:
            estimates.append(odometry.step(event))
    return [each for each in estimates if each.tracking is not Tracking.LOST]


def ate_cm(estimates: Sequence[Estimate], truth: np.ndarray) -> float:
    rows = [tum_row(each.stamp, each.T_odom_sensor) for each in estimates]
    return 100 * ate(np.array(rows), truth).rmse


def far_off(stamps: np.ndarray, ours: list, is_good: np.ndarray, truth: np.ndarray) -> float:
    """The share of the seconds with only good frames whose motion is far from the truth's."""
    true, verdicts = poses_at(truth, stamps), []
    for i, j in enumerate(stamps.searchsorted(stamps + 0.999)):
        if j < len(stamps) and is_good[i : j + 1].all():
            off = se3.separation(se3.inverse(ours[i]) @ ours[j], se3.inverse(true[i]) @ true[j])
            verdicts.append(np.greater(off, FAR_OFF).any())
    return float(np.mean(verdicts))


def ratios(estimates: Sequence[Estimate], truth: np.ndarray) -> np.ndarray:
    """The RMS over the frames and three axes. Poses are measured from the first."""
    stamps = np.array([each.stamp for each in estimates])
    true, before, after = (poses_at(truth, stamps + dt) for dt in (0, -HALF_STEP, HALF_STEP))
    ours = [each.T_odom_sensor for each in estimates]
    T_start_world, squares = ours[0] @ se3.inverse(true[0]), []
    for i, each in list(enumerate(estimates))[2:-2]:
        off = se3.log(se3.inverse(ours[i]) @ T_start_world @ true[i])
        twist = se3.log(se3.inverse(before[i]) @ after[i]) / (2 * HALF_STEP)
        variances = np.r_[each.pose_covariance.diagonal(), each.twist_covariance.diagonal()]
        squares.append(np.r_[off, twist - each.twist] ** 2 / variances)
    return np.sqrt(np.reshape(squares, (-1, 4, 3)).mean(axis=(0, 2)))


def poses_at(truth: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    truth = truth[np.unique(truth[:, 0], return_index=True)[1]]
    times, stamps = truth[:, 0], stamps.clip(truth[0, 0], truth[-1, 0])
    turns = Slerp(times, Rotation.from_quat(truth[:, 4:]))(stamps).as_matrix()
    places = np.column_stack([np.interp(stamps, times, each) for each in truth[:, 1:4].T])
    return np.array(list(map(se3.pose, turns, places)))
