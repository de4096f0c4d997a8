"""The error of odometry with the IMU and without it. With it, none may be greater."""

from collections.abc import Sequence

import numpy as np

from benchmarks.recordings import STARTS, Recordings
from benchmarks.sensors import ate_cm, extracted, track
from benchmarks.table import Table
from ssl_slam.core.readings import Reading
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import Recording, open_recording

REAL = "iphone_hall"
SIMULATED = "room", "handheld", "rotation", "tilted", "people", "corridor", "feet"


def measure(recordings: Recordings) -> Table:
    table = Table("error (ATE), cm", "without the IMU", "with it")
    if REAL in recordings.real:
        _row(table, REAL, open_recording(recordings.folder(REAL)), STARTS)
    for name in SIMULATED:
        simulation = Simulation(name, "qvga", imu=True)
        recording = Recording(name, len(simulation), simulation.events, simulation.truth)
        _row(table, name, recording, STARTS[:1])
    return table


def _row(table: Table, name: str, recording: Recording, starts: Sequence[int]) -> None:
    events = extracted(recording)
    scans = [each for each in events if not isinstance(each, Reading)]
    without, with_it = (
        round(float(np.mean([ate_cm(track(each, first), recording.truth) for first in starts])), 2)
        for each in (scans, events)
    )
    table.row(name, f"{without:.2f}", table.at_most(with_it, without))
