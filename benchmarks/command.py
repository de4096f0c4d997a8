"""`ssl-slam run` as a user runs it, on two cores."""

import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.recordings import CACHE
from ssl_slam.core import se3

# Linux counts the parent's memory in a child's peak, so a small parent starts the command.
_MEASURE = (
    "import resource, subprocess, sys;"
    "status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode;"
    "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss); sys.exit(status)"
)


@dataclass(frozen=True)
class Run:
    """A finished command."""

    source: Path
    out: Path
    seconds: float
    cpu_seconds: float
    megabytes: float

    @property
    def summary(self) -> dict:
        return json.loads((self.out / "summary.json").read_text())

    @property
    def trajectory(self) -> np.ndarray:
        return np.loadtxt(self.out / "trajectory.tum", ndmin=2)

    @property
    def states(self) -> np.ndarray:
        return np.loadtxt(self.out / "frames.csv", str, delimiter=",", skiprows=1)[:, 1]

    @property
    def truth(self) -> np.ndarray:
        return np.loadtxt(self.source / "groundtruth.txt")

    @property
    def ate_cm(self) -> float:
        return 100 * self.summary["ate_m"]

    @property
    def T_world_map(self) -> se3.Pose:
        """From the first pose alone, which a simulated scene has truth for."""
        return pose_of(self.truth[0]) @ se3.inverse(pose_of(self.trajectory[0]))

    def surface(self) -> np.ndarray:
        """The points of `map.ply`."""
        head, _, body = (self.out / "map.ply").read_bytes().partition(b"end_header\n")
        return np.frombuffer(body, [("xyz", "<f4", 3), ("rgb", "u1", (3 * (b"red" in head),))])[
            "xyz"
        ]


def run(source: Path, *arguments: str) -> Run:
    """Run the command on a recording. Its output stays in the cache, to be looked at."""
    out = CACHE / "out" / "_".join([source.name, *(Path(each).name for each in arguments)])
    shutil.rmtree(out, ignore_errors=True)
    return Run(source, out, *cost("-m", "ssl_slam", "run", source, "--out", out, *arguments))


def cost(*arguments: str | Path) -> tuple[float, float, float]:
    """What Python takes with these arguments: seconds, seconds of CPU, and megabytes at most."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, sys.executable, *arguments],
        capture_output=True,
        text=True,
        preexec_fn=keep_to_two_cores,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    cpu_seconds, kibibytes = map(float, done.stdout.split())
    return time.perf_counter() - start, cpu_seconds, kibibytes * 1024 / 1e6


def keep_to_two_cores() -> None:
    """This process, and those that it starts."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])


def pose_of(row: np.ndarray) -> se3.Pose:
    """The pose in a TUM row."""
    return se3.pose(Rotation.from_quat(row[4:]).as_matrix(), row[1:4])
