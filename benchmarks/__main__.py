"""Measure the figures, print them, and write them into docs/benchmarks.md."""

import argparse
import importlib
import sys
from pathlib import Path

from ssl_slam.process import tune_process

GROUPS = [
    *("peers", "speed", "sensors", "loops", "calibration", "texture", "light", "nodes", "hour"),
    *("overhead", "tracking", "ablation", "octree", "scale", "robustness", "formats", "maps"),
    *("trust", "imu", "lidars", "grid", "navigation", "covariance", "living", "mesh", "site"),
    "site_saved",
]


def main() -> int:
    """The status is 1 if any figure misses its limit."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real recordings")
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"there is no group {min(unknown)}")
    tune_process()

    from benchmarks.recordings import Recordings

    recordings, missed = Recordings(args.data), False
    for group in args.groups or GROUPS:
        table = importlib.import_module(f"benchmarks.{group}").measure(recordings)
        # Without the real recordings the table is partial, and must not replace a whole one.
        if recordings.real:
            table.publish(group)
        missed |= table.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
