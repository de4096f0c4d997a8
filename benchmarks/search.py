"""Search for each peer's best setting on each real recording. It can be stopped and resumed.

Each run is kept as a file. Times compare only within a run, so a fixed piece of work takes turns
with the tracker, and the tracker's CPU is kept as a multiple of that reference's.
"""

import argparse
import json
import math
import os
import time
from collections.abc import Iterator
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np

from benchmarks.ladder import Score, best, cheaper, untried
from benchmarks.race import LEAST_POSES, least_ate_cm
from benchmarks.recordings import CACHE, Recordings
from benchmarks.trackers import OURS, Setting
from benchmarks.turns import turns
from ssl_slam.core.scan import Scan
from ssl_slam.evaluation import ate
from ssl_slam.process import tune_process
from ssl_slam.sources import open_recording
from ssl_slam.sources.ordering import Event

PEERS = ["small_gicp", "Open3D", "KISS-ICP", "GenZ-ICP"]  # the quickest first
VOXELS_CM = (0.25, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 80, 120, 200, 300)
STRIDES = (1, 2, 4, 8, 16)
# The stride for the peers that take points, then where each peer starts. Open3D takes no clouds.
STARTS = {
    "tum_fr1_xyz": (4, (1, 4, 5, 3)),
    "tum_fr1_rpy_start": (4, (2, 4, 5, 3)),
    "e1r_office": (1, (10, None, 20, 20)),
    "mid360_path": (1, (30, None, 50, 50)),
    "hololens_kitchen": (3, (6, 4, 5, 10)),
    "d435_desk": (4, (2, 4, 5, 3)),
    "iphone_hall": (2, (3, 2, 10, 10)),
}
REFERENCE_FRAMES = 4
CHEAP = 0.02  # s a frame: such a run goes on to its end, to give the curve a point


class Search:
    """The peers' settings on one recording, and the scores of those that have been tried."""

    def __init__(self, folder: Path, cache: Path) -> None:
        self.name, self._recording = folder.name, open_recording(folder)
        self._cache = cache / self.name
        self._stride, starts = STARTS[self.name]
        self._starts = {peer: start for peer, start in zip(PEERS, starts, strict=True) if start}
        self.peers = list(self._starts)

    def ladder(self, peer: str) -> list[Setting]:
        """From fine to coarse."""
        values = {*(STRIDES if peer == "Open3D" else VOXELS_CM), self._starts[peer]}
        return [self._setting(peer, value) for value in sorted(values)]

    def scores(self, peer: str) -> dict[Setting, Score]:
        """From fine to coarse."""
        files = {setting: self._file(setting) for setting in self.ladder(peer)}
        return {s: Score(**json.loads(f.read_text())) for s, f in files.items() if f.exists()}

    def untried(self, peer: str) -> list[Setting]:
        """Empty once the best has a worse one, or the ladder's end, on each side."""
        start = self._setting(peer, self._starts[peer])
        return untried(self.ladder(peer), start, self.scores(peer))

    def steps(self, peer: str) -> Iterator[tuple[Setting, Score]]:
        """Bracket the best setting, then go coarser until the peer is faster than we are."""
        while left := self.untried(peer) or self._cheaper(peer):
            scores = self.scores(peer)
            to_beat = scores[leader].ate_cm if (leader := best(scores)) else math.inf
            score = self.measure(left[0], to_beat)[0]
            self._keep(left[0], score)
            yield left[0], score

    def measure(self, setting: Setting, to_beat_cm: float = math.inf) -> tuple[Score, float]:
        """A score, and the reference's ms a frame. A dear run stops once it is sure to lose."""
        truth, frames = self._recording.truth, len(self._recording)
        tracker, reference, stopped = setting.start(), [], False
        for turn in self._turns:
            for event in turn:
                tracker.take(event)
            reference.append(self._reference_seconds())
            least = least_ate_cm(tracker.trajectory, truth, frames)
            dear = np.mean(tracker.seconds) > CHEAP
            if stopped := dear and least > to_beat_cm and turn is not self._turns[-1]:
                break
        finished = not stopped and len(tracker.trajectory) >= LEAST_POSES * frames
        error = 100 * ate(tracker.trajectory, truth).rmse if finished else least
        unit = float(np.mean(reference))
        return Score(error, float(np.mean(tracker.seconds)) / unit, finished), 1000 * unit

    @cached_property
    def _turns(self) -> list[list[Event]]:
        """Decoded once, since that costs as much as a quick tracker does."""
        return list(turns(self._recording.events()))

    def _reference_seconds(self) -> float:
        """small_gicp on the first few frames, at twice the voxel that it starts from."""
        tracker = self._setting("small_gicp", 2 * self._starts["small_gicp"]).start()
        for scan in [e for e in self._turns[0] if isinstance(e, Scan)][:REFERENCE_FRAMES]:
            tracker.take(scan)
        return float(np.mean(tracker.seconds))

    def _cheaper(self, peer: str) -> list[Setting]:
        if not (file := self._file(OURS)).exists():
            self._keep(OURS, self.measure(OURS)[0])
        return cheaper(self.ladder(peer), self.scores(peer), json.loads(file.read_text())["cpu"])

    def _setting(self, peer: str, value: float) -> Setting:
        if peer == "Open3D":
            return Setting(peer, stride=value)
        return Setting(peer, value, self._stride)

    def _file(self, setting: Setting) -> Path:
        """Its name has all that the score depends on, the reference included."""
        system, voxel_cm, stride = setting
        reference = f"{version('small_gicp')}_{2 * self._starts['small_gicp']}cm"
        name = f"{system}_{_version(system.lower())}_{voxel_cm:g}cm_stride{stride}"
        return self._cache / f"{name}_against_{reference}.json"

    def _keep(self, setting: Setting, score: Score) -> None:
        self._cache.mkdir(parents=True, exist_ok=True)
        draft = self._file(setting).with_suffix(".draft")
        draft.write_text(json.dumps(score._asdict()))
        draft.replace(self._file(setting))


def _version(distribution: str) -> str:
    try:
        return version(distribution)
    except PackageNotFoundError:  # Open3D's build without CUDA has a name of its own.
        return version(f"{distribution}-cpu")


def search(recordings: Recordings, cache: Path, minutes: float = math.inf) -> None:
    """Run what the cache lacks. No run is begun after so many minutes of CPU."""
    # The slow peers get one run each first, so that a short search has a figure for them too.
    stages = [(peer, False) for peer in PEERS[:2]]
    stages += [(peer, once) for once in (True, False) for peer in PEERS[2:]]
    end = time.process_time() + 60 * minutes
    for peer, once in stages:
        for name in recordings.real:
            one = Search(recordings.folder(name), cache)
            if peer not in one.peers or (once and one.scores(peer)):
                continue
            for setting, score in one.steps(peer):
                error = f"{'' if score.finished else 'over '}{score.ate_cm:.2f} cm"
                print(f"{name}: {peer} at {setting.label} has {error}", flush=True)
                if time.process_time() > end:
                    return
                if once:
                    break


def arguments(program: str, description: str) -> argparse.ArgumentParser:
    """The options that say where the recordings and the kept runs are."""
    parser = argparse.ArgumentParser(prog=f"python -m {program}", description=description)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real recordings")
    parser.add_argument("--cache", type=Path, default=CACHE / "peers", help="the peers' runs")
    return parser


def main() -> None:
    parser = arguments("benchmarks.search", __doc__)
    parser.add_argument("--minutes", type=float, default=math.inf, help="of CPU, to stop after")
    args = parser.parse_args()
    # GenZ-ICP ignores its limit on threads, and counts the cores.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    tune_process()
    search(Recordings(args.data), args.cache, args.minutes)


if __name__ == "__main__":
    main()
