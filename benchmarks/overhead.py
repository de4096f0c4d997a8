"""Where `ssl-slam run` spends the wall clock, and how much faster it is than the recording."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.command import cost, keep_to_two_cores
from benchmarks.recordings import Recordings
from benchmarks.table import Table

# The command itself, which also says when its frames began and ended.
TIMED = """
import sys, time
from ssl_slam.cli.main import main
from ssl_slam.process import import_for_good, tune_process
tune_process()
commands = import_for_good("ssl_slam.cli.commands")
def timed(*arguments, replay=commands.replay, **options):
    print(time.time(), file=sys.stderr)
    results = replay(*arguments, **options)
    print(time.time(), file=sys.stderr)
    return results
commands.replay = timed
sys.exit(main())
"""
GOALS = {"tum_fr1_xyz": 6}  # times as fast as recorded
REPEATS = 3


def measure(recordings: Recordings) -> Table:
    table = Table(
        "seconds", "start-up", "the frames", "saving and drawing", "times as fast as recorded"
    )
    for name in [*recordings.tum, "room", "handheld"]:
        runs = [_command(recordings.folder(name)) for _ in range(REPEATS)]
        speed, *parts = max(runs)
        cell = table.at_least(speed, GOALS[name]) if name in GOALS else f"{speed:.1f}"
        table.row(name, *(f"{each:.1f}" for each in parts), cell)

    seconds = statistics.median(cost("-m", "ssl_slam", "--help")[0] for _ in range(REPEATS))
    table.row("`ssl-slam --help`", table.at_most(seconds, 0.3), *[""] * 3)
    return table


def _command(folder: Path) -> tuple[float, float, float, float]:
    """How many times as fast as recorded it is, and the seconds of each part."""
    # An installed package has its bytecode, so the first run may leave that for the others.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as out:
        command, start = [sys.executable, "-c", TIMED, "run", folder, "--out", out], time.time()
        said = subprocess.run(
            command,
            capture_output=True,
            text=True,
            check=True,
            env=environment,
            preexec_fn=keep_to_two_cores,
        ).stderr
        end = time.time()
        stamps = np.loadtxt(Path(out, "frames.csv"), delimiter=",", skiprows=1, usecols=0)
    first, last = (float(line) for line in said.splitlines() if line[:1].isdigit())
    return np.ptp(stamps) / (end - start), first - start, last - first, end - last
