"""Error, speed and memory of the whole command.

The stages' rate is by their CPU time, and the command's by the wall clock, from start-up to
drawing. Memory is the peak resident size. A machine's size is the distance between the medians of
its opposite faces in `map.ply`.
"""

import numpy as np

from benchmarks.command import Run, pose_of, run
from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.core import se3
from ssl_slam.sim.scenes import SCENES

LIMITS_CM = {"tum_fr1_xyz": 2, "tum_fr1_rpy_start": 4.5, "room": 1, "handheld": 1, "warehouse": 3}


def measure(recordings: Recordings) -> Table:
    table = Table(
        *("recording", "ATE, cm", "poses, %", "features + odometry + graph + mapping, ms"),
        *("their frames/s", "the command's frames/s", "memory, MB"),
    )
    runs = {}
    for name in [*recordings.tum, "room", "handheld", "warehouse"]:
        runs[name] = done = run(recordings.folder(name))
        table.row(name, table.at_most(done.ate_cm, LIMITS_CM[name]), *_costs(table, done))

    for name, error in _machine_errors(runs["warehouse"]).items():
        table.row(f"warehouse: {name}", table.at_most(100 * error, 2), *[""] * 5)
    for seed in range(6):
        done = run(recordings.folder("rotation", seed))
        _, angle = se3.separation(
            done.T_world_map @ pose_of(done.trajectory[-1]), pose_of(done.truth[-1])
        )
        table.row(
            f"rotation {seed}: degrees off at the end",
            table.at_most(angle, 1),
            *_costs(table, done),
        )
    return table


def _costs(table: Table, done: Run) -> list[str]:
    frames, cpu_ms = done.summary["frames"], done.summary["cpu_ms"].values()
    return [
        table.at_least(100 * len(done.trajectory) / frames, 98),
        " + ".join(f"{ms:.1f}" for ms in cpu_ms),
        table.at_least(1000 / sum(cpu_ms), 30, digits=0),
        table.at_least(frames / done.seconds, 30, digits=0),
        table.at_most(done.megabytes, 500, digits=0),
    ]


def _machine_errors(done: Run) -> dict[str, float]:
    """How far each machine's extent in `map.ply` is from the true one, in metres."""
    errors = {}
    for name, machine in SCENES["warehouse"](0).landmarks.items():
        points = se3.apply(se3.inverse(machine.pose) @ done.T_world_map, done.surface())
        # All that stands within 20 cm of it, clear of the floor and of the parts on its top.
        points = points[
            (np.abs(points) < np.divide(machine.size, 2) + np.array([0.2, 0.2, -0.15])).all(axis=1)
        ]
        for axis, side in enumerate(["length", "width"]):
            ends = points[np.abs(points[:, 1 - axis]) < machine.size[1 - axis] / 2 - 0.15, axis]
            size = np.median(ends[ends > 0]) - np.median(ends[ends < 0])
            errors[f"{side} of {name}, {size:.3f} m for {machine.size[axis]}"] = abs(
                size - machine.size[axis]
            )
    return errors
