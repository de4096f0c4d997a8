"""A whole site's saved map: the memory to save it, and the time from a start to the first pose.

The site is that of `site.py`. Its copies are all alike, so a search with no hint is rightly
ambiguous there. An aisle of the same racks with other loads is laid beside the middle one, and the
robot starts in that, off the mapped line and heading. The file is in the system's cache.
"""

import itertools
import tempfile
import time
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks import site
from benchmarks.aisle import SPEED, WIDTH, Aisle
from benchmarks.recordings import Recordings
from benchmarks.table import Table
from benchmarks.turns import workers
from ssl_slam.core import se3
from ssl_slam.core.estimate import Tracking
from ssl_slam.core.graph.factors import odometry_factor
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.pruning import graph_to_save
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.scan import Scan
from ssl_slam.core.se3 import Pose
from ssl_slam.evaluation import poses_of
from ssl_slam.export.outputs import Outputs
from ssl_slam.export.saved_map import NAME, load_map, write_map_to
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim import furniture
from ssl_slam.sim.l515 import RATE
from ssl_slam.sim.paths import Path as Route
from ssl_slam.sim.scenes import SCENES, Scene
from ssl_slam.sim.simulation import Simulation
from ssl_slam.swap import disk_folder

START = furniture.at(4.0, 0.3, 0.8, 8)  # in the distinct aisle
HINT_ERROR = furniture.at(0.5, -0.4, 0, 10)


class Saving(NamedTuple):
    """What it took to save a site."""

    seconds: float  # of CPU
    megabytes_before: float
    megabytes: float  # the process's peak meanwhile
    T_map_scene: Pose  # of the distinct aisle


class Start(NamedTuple):
    """What it took to find the sensor, in a process that had just begun."""

    seconds: float  # until the first pose, if that process has a core and the scans come live
    megabytes: float  # its peak, at the last scan
    T_map_sensor: Pose | None  # at the last scan


def measure(recordings: Recordings) -> Table:
    table, drive = Table("a saved map of 3 km", "measured"), _distinct(START, 5.0, seed=1)
    scans, T_scene_last = list(drive), poses_of(drive.truth)[-1]
    with tempfile.TemporaryDirectory(dir=disk_folder()) as name:
        with workers() as pool:
            saving = pool.submit(_save_whole, folder := Path(name)).result()
        table.row("`map.npz`, GB", f"{(folder / NAME).stat().st_size / 1e9:.1f}")
        table.row("saving it, s of CPU", f"{saving.seconds:.0f}")
        table.row("memory before that, MB", f"{saving.megabytes_before:.0f}")
        table.row("peak memory while saving, MB", table.at_most(saving.megabytes, 1500, 0))
        T_map_start, peak = saving.T_map_scene @ START, 0.0
        for words, *hint in [
            ("from a trusted start", T_map_start, True),
            ("from a rough pose", T_map_start @ HINT_ERROR),
            ("with no hint",),
        ]:
            with workers() as pool:
                found = pool.submit(start, folder, scans, *hint).result()
            is_right = is_near(found.T_map_sensor, saving.T_map_scene @ T_scene_last)
            cell = table.at_most(found.seconds, 10, 1) if is_right else table.verdict("lost", False)
            table.row(f"to the first pose {words}, s", cell)
            peak = max(peak, found.megabytes)
    table.row("peak memory while localizing, MB", table.at_most(peak, 1500, 0))
    return table


def save(folder: Path, alike: Iterable[Scan], copies: int, distinct: Simulation) -> Saving:
    """Map a site of so many copies of one stretch, with another beside them, and save it."""
    large, other = _tracked(alike), _tracked(distinct)
    other.settle()
    site.repeat(large, copies)
    T_map_other = furniture.at(copies // 2 * site.PERIOD, 2 * WIDTH, 0, 30)
    mapping = _beside(large.mapping, large._back_end._slam.graph, other.mapping, T_map_other)
    T_other_scene = other.mapping.viewpoints[0] @ se3.inverse(poses_of(distinct.truth)[0])
    site._begin_peak()
    began, before = time.process_time(), site._peak_megabytes()
    outputs = Outputs(folder)
    outputs.add_large(NAME, partial(write_map_to, mapping))
    outputs.write()
    outputs.check()
    return Saving(
        time.process_time() - began, before, site._peak_megabytes(), T_map_other @ T_other_scene
    )


def start(
    folder: Path, scans: Sequence[Scan], hint: Pose | None = None, is_trusted: bool = False
) -> Start:
    """Open a map and localize in it. The scans begin once it is open, and none is dropped."""
    pipeline = Pipeline(saved=load_map(folder))
    if hint is not None:
        pipeline.suggest(hint, is_trusted)
    clock = opened = time.process_time()
    first = np.inf
    for scan in scans:
        began = time.process_time()
        estimate = pipeline.step(scan)
        clock = max(clock, opened + scan.stamp - scans[0].stamp) + time.process_time() - began
        if is_found := estimate.tracking is not Tracking.LOST:
            first = min(first, clock)
    return Start(first, site._peak_megabytes(), estimate.T_map_sensor if is_found else None)


def is_near(T_found: Pose | None, T_true: Pose) -> bool:
    """Whether a pose is at the right place, and not a bay or an aisle off."""
    return T_found is not None and bool(np.linalg.norm((T_found - T_true)[:3, 3]) < 0.1)


def _save_whole(folder: Path) -> Saving:
    alike = itertools.islice(Aisle(), round(site.STRETCH / SPEED * RATE))
    return save(folder, alike, site.COPIES, _distinct(furniture.at(0, 0, 0.8), 12.0, seed=0))


def _distinct(T_scene_start: Pose, seconds: float, seed: int) -> Simulation:
    """A straight drive among racks whose loads never repeat."""
    rng = np.random.default_rng(1)
    bays = itertools.product(np.arange(0, 20, 2), (0.55 - WIDTH / 2, WIDTH / 2 - 0.55))
    racks = [part for x, y in bays for part in furniture.put(furniture.rack(rng), x, y)]
    route = Route(lambda t: furniture.at(SPEED * t, 0) @ T_scene_start, seconds)
    scene = Scene([*furniture.shell((80, WIDTH, 3), furniture.GREY), *racks], route)
    with patch.dict(SCENES, distinct=lambda _: scene):
        return Simulation("distinct", seed=seed, rate=RATE / 2)


def _tracked(scans: Iterable[Scan]) -> Pipeline:
    pipeline = Pipeline()
    for scan in scans:
        pipeline.step(scan)
    return pipeline


def _beside(mapping: Mapping, graph: PoseGraph, other: Mapping, T_map_other: Pose) -> Mapping:
    """A map with another in it, and with both their graphs."""
    graph, poses = graph_to_save(graph), T_map_other @ other.graph.poses
    tie = odometry_factor(0, se3.inverse(graph.poses[0]) @ poses[0], np.zeros((6, 6)), 0.0)
    factors = other.graph.factors.copy()
    tie["newer"] = len(graph)
    for end in ("older", "newer"):
        factors[end] += len(graph)
    mapping.take_over(other, T_map_other @ other.viewpoints)
    mapping.graph = PoseGraph.saved(
        [*graph.keyframes, *other.graph.keyframes],
        np.concatenate([graph.poses, poses]),
        np.concatenate([graph.factors, tie, factors]),
    )
    return mapping
