"""Our error and speed beside those of small_gicp, GenZ-ICP and KISS-ICP."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor

import numpy as np

from benchmarks.plot import encode_plot
from benchmarks.race import Results, race, workers
from benchmarks.recordings import LIMITS_CM, Recordings
from benchmarks.table import Table
from benchmarks.trackers import OURS, Setting
from ssl_slam.sim.scenes import SCENES

VOXELS_CM = {"small_gicp": (2, 3, 5), "GenZ-ICP": (5, 3), "KISS-ICP": (5, 10)}
SETTINGS = [Setting(system, cm) for system, sizes in VOXELS_CM.items() for cm in sizes]
RIVAL = Setting("small_gicp", 3)
# For the other sensors: the stride, then the voxels of each system above.
FITTED = {
    "e1r_office": (1, (10, 20), (20, 40), (20, 40)),
    "hololens_kitchen": (3, (3, 6), (5, 10), (5, 10)),
    "d435_desk": (4, (2, 3), (3, 5), (5, 10)),
    "iphone_hall": (2, (3, 6), (5, 10), (10, 20)),
}
GOOD_ENOUGH_CM = 0.3
REPEATS = 3
FOR_THE_GRAPH = "ring", "twins"


def measure(recordings: Recordings) -> Table:
    table = Table("ATE, cm / CPU a frame, ms", "ours", *VOXELS_CM)
    with workers() as pool:
        races = {}
        for name, results in _races(pool, recordings):
            races[name] = results
            _accuracy_row(table, name, results)

    table.begin("CPU a frame", "ours / small_gicp at 3 cm, ms", "ratio", "our slowest 1% / median")
    for name in [*recordings.tum, "room"]:
        runs = [race(recordings.folder(name), [OURS, RIVAL]) for _ in range(REPEATS)]
        # Both do the same work in every run, so a frame's least time is the least disturbed.
        ours, rival = (
            1000 * np.min([run[each].seconds for run in runs], axis=0) for each in (OURS, RIVAL)
        )
        slowest = np.sort(ours)[-math.ceil(len(ours) / 100) :]
        table.row(
            name,
            f"{ours.mean():.1f} / {rival.mean():.1f}",
            table.at_most(ours.mean() / rival.mean(), 0.5),
            table.at_most(slowest.mean() / np.median(ours), 4, digits=1),
        )

    if recordings.real:
        plot = encode_plot({name: races[name] for name in recordings.real})
        table.picture("peers.png", "Error against CPU time, and along each real recording", plot)
    return table


def _races(pool: Executor, recordings: Recordings) -> Iterator[tuple[str, Results]]:
    """The real recordings go first, as TUM's choose the slow peers' settings for the scenes."""
    jobs = [
        pool.submit(race, recordings.folder(name), [OURS, *_settings(name)])
        for name in recordings.real
    ]
    real = [job.result() for job in jobs]
    yield from zip(recordings.real, real, strict=True)

    settings = [each for each in SETTINGS if each.system == RIVAL.system]
    tum = real[: len(recordings.tum)]
    settings += [_best(system, SETTINGS, tum) for system in VOXELS_CM if system != RIVAL.system]
    folders = {name: recordings.folder(name) for name in SCENES if name not in FOR_THE_GRAPH}
    jobs = [pool.submit(race, folders[n], [OURS, *settings], _hopeless_cm(n)) for n in folders]
    yield from zip(folders, (job.result() for job in jobs), strict=True)


def _settings(name: str) -> list[Setting]:
    if name not in FITTED:
        return SETTINGS
    stride, *sizes = FITTED[name]
    pairs = zip(VOXELS_CM, sizes, strict=True)
    return [Setting(system, cm, stride) for system, voxels in pairs for cm in voxels]


def _hopeless_cm(scene: str) -> float:
    """Well over our own error. At the bare wall, GenZ-ICP takes a second for each frame."""
    return {"wall": 1, "roll": 1, "corridor": 30, "corridor_wheels": 30}.get(scene, 3)


def _best(system: str, settings: Iterable[Setting], races: list[Results]) -> Setting:
    """A system's setting with the least error in sum. A tie goes to the first."""
    own = (each for each in settings if each.system == system)
    return min(own, key=lambda each: sum(results[each].ate_cm for results in races))


def _accuracy_row(table: Table, name: str, results: Results) -> None:
    ours, best = results[OURS], [_best(system, results, [results]) for system in VOXELS_CM]
    # Of a peer that was stopped, we know only that it is worse than the bound.
    to_beat = min(_hopeless_cm(name), *(results[each].ate_cm for each in best))
    limit = LIMITS_CM.get(name, max(to_beat, GOOD_ENOUGH_CM))
    stopped = f"over {_hopeless_cm(name)}" if name in SCENES else "lost"
    cells = [
        f"{results[each].ate_cm:.2f} / {results[each].cpu_ms:.0f} at {each.voxel_cm} cm"
        if results[each].error
        else stopped
        for each in best
    ]
    error = table.verdict(f"{ours.ate_cm:.2f} (≤ {limit:.2f})", ours.ate_cm <= limit)
    table.row(name, f"{error} / {ours.cpu_ms:.1f}", *cells)
