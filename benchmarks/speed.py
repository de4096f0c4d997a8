"""The CPU of tracking, and of all four stages, beside that of the fastest accurate peer."""

import math

import numpy as np

from benchmarks.race import race
from benchmarks.recordings import Recordings
from benchmarks.table import Table
from benchmarks.trackers import OURS, WHOLE, Setting

RIVALS = {  # each with the greatest share of its time that we may take
    "tum_fr1_xyz": (Setting("small_gicp", 3), 0.3),
    "tum_fr1_rpy_start": (Setting("small_gicp", 3), 0.5),
    "e1r_office": (Setting("small_gicp", 20), 0.3),
    "mid360_path": (Setting("small_gicp", 30), 0.5),
    "hololens_kitchen": (Setting("small_gicp", 6, stride=3), 0.8),
    "room": (Setting("small_gicp", 3), 0.5),
}
WHOLE_LIMITS = {"tum_fr1_xyz": 0.6, "e1r_office": 0.9}  # the same, for all four stages
REPEATS = 3


def measure(recordings: Recordings) -> Table:
    table = Table(
        *("CPU a frame, ms", "tracking", "small_gicp", "ratio", "its slowest 1% over its median"),
        "all four stages over small_gicp",
    )
    for name in (each for each in RIVALS if each in [*recordings.real, "room"]):
        setting, limit = RIVALS[name]
        systems = OURS, WHOLE, setting
        runs = [race(recordings.folder(name), systems) for _ in range(REPEATS)]
        # Each does the same work in every run, so a frame's least time is the least disturbed.
        ours, whole, rival = (
            1000 * np.min([run[each].seconds for run in runs], axis=0) for each in systems
        )
        share = whole.mean() / rival.mean()
        slowest = np.sort(ours)[-math.ceil(len(ours) / 100) :]
        table.row(
            name,
            f"{ours.mean():.1f}",
            f"{rival.mean():.1f} at {setting.voxel_cm} cm",
            table.at_most(ours.mean() / rival.mean(), limit),
            table.at_most(slowest.mean() / np.median(ours), 4, digits=1),
            table.at_most(share, WHOLE_LIMITS[name]) if name in WHOLE_LIMITS else f"{share:.2f}",
        )
    return table
