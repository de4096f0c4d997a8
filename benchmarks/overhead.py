"""What `ssl-slam run` spends beyond the stages, the PNG decoder and importing matplotlib."""

import statistics
import time
from pathlib import Path

from PIL import Image

from benchmarks.command import cost, run
from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.sources.folders.tables import read_index

START_UP = "import ssl_slam.process as p; p.tune_process(); import ssl_slam.cli.commands"
DRAWING = f"{START_UP}; import ssl_slam.export.report, matplotlib.backends.backend_agg"
REPEATS = 5


def measure(recordings: Recordings) -> Table:
    table = Table(
        *("recording", "the command, s", "the stages, s", "the PNG decoder, s"),
        "importing matplotlib, s",
        *("start-up, s", "reading, saving and drawing, s", "those two over the stages"),
    )
    for name in [*recordings.tum, "room", "handheld", "warehouse"]:
        folder = recordings.folder(name)
        # The machine's speed wanders, so the decoder is timed on both sides of the command.
        before, done, after = _decoding(folder), run(folder), _decoding(folder)
        decoder = (before + after) / 2
        stages = sum(done.summary["cpu_ms"].values()) * done.summary["frames"] / 1000
        start_up = statistics.median(cost("-c", START_UP)[1] for _ in range(3))
        matplotlib = statistics.median(cost("-c", DRAWING)[1] for _ in range(3)) - start_up
        overhead = done.cpu_seconds - stages - decoder - matplotlib
        parts = done.cpu_seconds, stages, decoder, matplotlib, start_up, overhead - start_up
        table.row(name, *(f"{each:.2f}" for each in parts), table.at_most(overhead / stages, 1))

    seconds = statistics.median(cost("-m", "ssl_slam", "--help")[0] for _ in range(REPEATS))
    table.row("`ssl-slam --help`, by the wall clock", table.at_most(seconds, 0.3), *[""] * 6)
    return table


def _decoding(folder: Path) -> float:
    """The seconds of CPU in which Pillow alone decodes the depth images."""
    paths = [entry.path for entry in read_index(folder / "depth.txt", [])]
    start = time.process_time()
    for path in paths:
        with Image.open(path) as image:
            image.load()
    return time.process_time() - start
