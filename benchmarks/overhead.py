"""Where `ssl-slam run` spends the wall clock, beside the stages and the PNG decoder."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

from benchmarks.command import cost
from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.sources.folders.tables import read_index

# The command itself, which also says when its frames began and ended.
TIMED = """
import sys, time
from ssl_slam.process import tune_process
tune_process()
from ssl_slam.cli import commands, main
def timed(*arguments, replay=commands.replay, **options):
    print(time.time(), file=sys.stderr)
    results = replay(*arguments, **options)
    print(time.time(), file=sys.stderr)
    return results
commands.replay = timed
main.main(sys.argv[1:])
"""
REPEATS = 5


def measure(recordings: Recordings) -> Table:
    table = Table(
        *("seconds", "start-up", "the frames", "saving and drawing"),
        *("the stages", "the decoder alone", "the frames over the longer of those"),
    )
    for name in [*recordings.tum, "room", "handheld"]:
        folder = recordings.folder(name)
        # The machine's speed wanders, so the decoder is timed on both sides of the command.
        before, (*parts, stages), after = _decoding(folder), _command(folder), _decoding(folder)
        decoder = (before + after) / 2
        ratio = table.at_most(parts[1] / max(stages, decoder), 1.25)
        table.row(name, *(f"{each:.1f}" for each in (*parts, stages, decoder)), ratio)

    seconds = statistics.median(cost("-m", "ssl_slam", "--help")[0] for _ in range(REPEATS))
    table.row("`ssl-slam --help`", table.at_most(seconds, 0.3), *[""] * 5)
    return table


def _command(folder: Path) -> tuple[float, float, float, float]:
    with tempfile.TemporaryDirectory() as out:
        command, start = [sys.executable, "-c", TIMED, "run", folder, "--out", out], time.time()
        said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        end, summary = time.time(), json.loads(Path(out, "summary.json").read_text())
    first, last = (float(line) for line in said.splitlines() if line[:1].isdigit())
    stages = sum(summary["cpu_ms"].values()) * summary["frames"] / 1000
    return first - start, last - first, end - last, stages


def _decoding(folder: Path) -> float:
    """The seconds of CPU in which Pillow alone decodes the depth images."""
    paths = [entry.path for entry in read_index(folder / "depth.txt", [])]
    start = time.process_time()
    for path in paths:
        with Image.open(path) as image:
            image.load()
    return time.process_time() - start
