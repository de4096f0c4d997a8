"""Our error beside those of small_gicp, GenZ-ICP and KISS-ICP.

GenZ-ICP and KISS-ICP are slow, so on a simulated scene each runs only at its best size on TUM, and
a peer is stopped once its ATE is sure to end over a bound. Our limit there is the best peer's ATE,
or that bound, and never less than 3 mm.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor

from benchmarks.command import run
from benchmarks.plot import encode_plot
from benchmarks.race import Results, race, workers
from benchmarks.recordings import CACHE, LIMITS_CM, Recordings
from benchmarks.table import Table
from benchmarks.trackers import OURS, Setting
from ssl_slam.sim.scenes import SCENES

VOXELS_CM = {"small_gicp": (2, 3, 5), "GenZ-ICP": (5, 3), "KISS-ICP": (5, 10)}
SETTINGS = [Setting(system, cm) for system, sizes in VOXELS_CM.items() for cm in sizes]
RIVAL = Setting("small_gicp", 3)
# For the other sensors: the stride, then the voxels of each system above.
FITTED = {
    "e1r_office": (1, (10, 20), (20, 40), (20, 40)),
    "mid360_path": (1, (30, 50), (50,), (50, 80)),
    "hololens_kitchen": (3, (3, 6), (5, 10), (5, 10)),
    "d435_desk": (4, (2, 3), (3, 5), (5, 10)),
    "iphone_hall": (2, (3, 6), (5, 10), (10, 20)),
}
GOOD_ENOUGH_CM = 0.3
IN_OTHER_GROUPS = (
    *("ring", "twins", "posters", "screen", "doors", "office", "two_rooms"),
    *("load_passes", "load_head_on", "door_slides", "lift", "feet", "stand"),
)


def measure(recordings: Recordings) -> Table:
    table = Table("error (ATE), cm", "ssl_slam", "its odometry alone", *VOXELS_CM)
    with workers() as pool:
        races = dict(_races(pool, recordings))
    for name, results in races.items():
        _accuracy_row(table, name, results, run(recordings.folder(name)).ate_cm)
    if recordings.real:
        plot = encode_plot({name: races[name] for name in recordings.real})
        (CACHE / "peers.png").write_bytes(plot)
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
    folders = {name: recordings.folder(name) for name in SCENES if name not in IN_OTHER_GROUPS}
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


def _accuracy_row(table: Table, name: str, results: Results, whole_cm: float) -> None:
    ours, best = results[OURS], [_best(system, results, [results]) for system in VOXELS_CM]
    # Of a peer that was stopped, we know only that it is worse than the bound.
    to_beat = min(_hopeless_cm(name), *(results[each].ate_cm for each in best))
    limit = LIMITS_CM.get(name, max(to_beat, GOOD_ENOUGH_CM))
    stopped = f"over {_hopeless_cm(name)}" if name in SCENES else "lost"
    cells = [
        f"{results[each].ate_cm:.2f} at {each.voxel_cm} cm" if results[each].error else stopped
        for each in best
    ]
    error = table.verdict(f"{ours.ate_cm:.2f} (≤ {limit:.2f})", ours.ate_cm <= limit)
    (table.check if name in SCENES else table.row)(name, f"{whole_cm:.2f}", error, *cells)
