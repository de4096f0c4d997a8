"""The same frames in every form that they may come in.

The first 45 frames of `tum_fr1_xyz` are written in each form. Positions are not aligned.
All forms get whole millimetres: a finer depth can change which keyframe levels the map.
"""

import itertools
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.config import Config
from ssl_slam.core.scan import DepthImage
from ssl_slam.export.results import Results
from ssl_slam.replay import replay
from ssl_slam.sources import Recording, open_recording

sys.path.append(str(Path(__file__).parents[1] / "test"))
from recordings import BAG_KINDS, CLOUD_FORMS, DEPTH_FORMS, write_scans

FRAMES = 45


def measure(recordings: Recordings) -> Table:
    table = Table("form", "figure", "measured")
    folder = recordings.folder(recordings.tum[0] if recordings.tum else "room")
    scans = [_in_millimetres(scan) for scan in itertools.islice(open_recording(folder), FRAMES)]
    reference = replay(Recording("folder", FRAMES, scans.__iter__), Config())

    def as_bag(kind: str, form: str) -> Results:
        with tempfile.TemporaryDirectory() as scratch:
            return replay(
                open_recording(write_scans(Path(scratch, "bag"), scans, kind, form)), Config()
            )

    clouds = {form: as_bag("mcap", form) for form in CLOUD_FORMS}
    for name, runs in {
        "kinds of bag": [as_bag(kind, "16UC1") for kind in BAG_KINDS],
        "depth encodings": [as_bag("mcap", form) for form in DEPTH_FORMS],
        "cloud layouts": list(clouds.values()),
    }.items():
        worst = max(_gap_mm(each, reference) for each in runs)
        table.row(
            f"{len(runs)} {name}", "greatest gap from the folder, mm", table.at_most(worst, 5)
        )
    rate = 1000 / sum(clouds["shuffled"].cpu_ms.values())
    table.row("a shuffled VGA cloud", "frames/s of all stages", table.at_least(rate, 30, 0))

    if (sdk := recordings.data / "bags" / "librealsense_2.54_fr1_xyz.bag").exists():
        # Its own frames are its reference, since a later one may level the map.
        shorter = replay(Recording("folder", 30, scans[:30].__iter__), Config())
        gap = _gap_mm(replay(open_recording(sdk), Config()), shorter)
        table.row("30 of them recorded by librealsense", "greatest gap, mm", table.at_most(gap, 5))
    return table


def _in_millimetres(scan: DepthImage) -> DepthImage:
    depth = np.rint(scan.depth * (1000 * scan.metres_per_unit)).astype(np.uint16)
    return replace(scan, depth=depth, metres_per_unit=0.001)


def _gap_mm(results: Results, reference: Results) -> float:
    ours = results.frames.trajectory[:, 1:4]
    if len(ours) != results.summary["frames"]:
        return np.inf
    return 1000 * np.linalg.norm(ours - reference.frames.trajectory[: len(ours), 1:4], axis=1).max()
