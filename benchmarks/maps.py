"""Saved maps: localizing in them, the 2-D map and the surface.

A map is tied to the truth by its own first pose, and localized poses are not aligned at all. The
warehouse's starts are random frames of a second lap with other noise. A wall counts as occupied if
an occupied cell's centre is within one cell of it.
"""

import itertools
import time
from pathlib import Path

import numpy as np
import yaml
from PIL import Image
from scipy.spatial import cKDTree

from benchmarks.command import Run, pose_of, run
from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.core import se3
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.odometry import Tracking
from ssl_slam.export.saved_map import load_map
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.scenes import SCENES
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import open_recording

PATIENCE = 150  # frames: five seconds


def measure(recordings: Recordings) -> Table:
    table = Table("case", "figure", "measured")
    room, walk = run(recordings.folder("room")), open_recording(recordings.folder("room_walk"))
    _follow(
        table,
        "`room_walk` in the map of `room`",
        load_map(room.out),
        room.T_world_map,
        walk,
        walk.truth,
        3,
    )
    if "tum_fr1_xyz" in recordings.real:
        _halves(table, recordings.folder("tum_fr1_xyz"))

    elsewhere, posed = Pipeline(saved=load_map(room.out)), 0
    for scan in open_recording(recordings.folder("handheld")):
        posed += elsewhere.step(scan).tracking is not Tracking.LOST
    table.row("`handheld`, another place, in that of `room`", "poses", table.at_most(posed, 0, 0))
    _warehouse(table, run(recordings.folder("warehouse")))
    _room_maps(table, room)
    return table


def _true_pose(truth: np.ndarray, stamp: float) -> se3.Pose:
    return pose_of(truth[np.abs(truth[:, 0] - stamp).argmin()])


def _follow(
    table: Table, case: str, saved: Mapping, T_world_map: se3.Pose, scans, truth, most_cm
) -> None:
    pipeline, errors, stamps, before = Pipeline(saved=saved), [], [], 0.0
    for scan in scans:
        estimate = pipeline.step(scan)
        stamps.append(scan.stamp)
        if estimate.tracking is not Tracking.LOST:
            true_pose = _true_pose(truth, scan.stamp)
            errors.append(se3.separation(T_world_map @ estimate.T_map_sensor, true_pose)[0])
        if len(errors) <= 1:
            before, first = sum(pipeline.cpu_seconds.values()), scan.stamp
    table.row(case, "first pose, s", table.at_most(first - stamps[0], 5))
    table.row(
        "",
        "RMSE from then on, cm",
        table.at_most(100 * np.sqrt(np.mean(np.square(errors))), most_cm),
    )
    rate = len(errors) / (sum(pipeline.cpu_seconds.values()) - before)
    table.row("", "frames/s from then on", table.at_least(rate, 30, 0))


def _halves(table: Table, folder: Path) -> None:
    recording, mapper = open_recording(folder), Pipeline()
    scans = iter(recording)
    for scan in itertools.islice(scans, len(recording) // 2):
        mapper.step(scan)
    mapper.settle()
    first = mapper.builder.frames().trajectory[0]
    T_world_map = _true_pose(recording.truth, first[0]) @ se3.inverse(pose_of(first))
    case = "second half of `tum_fr1_xyz` in the first"
    _follow(table, case, mapper.mapping, T_world_map, scans, recording.truth, 4)


def _warehouse(table: Table, done: Run) -> None:
    start = time.perf_counter()
    saved = load_map(done.out)
    Pipeline(saved=saved)
    table.row(
        "`warehouse`", "loading, ready to search, s", table.at_most(time.perf_counter() - start, 2)
    )

    lap, errors, T_world_map = Simulation("warehouse", seed=1), [], done.T_world_map
    for first in np.random.default_rng(0).integers(0, len(lap) - PATIENCE, 20):
        pipeline = Pipeline(saved=saved)
        for i in range(first, first + PATIENCE):
            estimate = pipeline.step(lap[i])
            if estimate.tracking is not Tracking.LOST:
                errors.append(
                    se3.separation(T_world_map @ estimate.T_map_sensor, pose_of(lap.truth[i]))[0]
                )
                break
    wrong = np.count_nonzero(np.greater(errors, 0.1))
    table.row(
        "", "of 20 random starts, found within 5 s", table.at_least(len(errors) - wrong, 18, 0)
    )
    table.row("", "found over 10 cm off", table.at_most(wrong, 0, 0))


def _room_maps(table: Table, room: Run) -> None:
    scene, surface = SCENES["room"](0), room.surface()
    in_world = se3.apply(room.T_world_map, surface)
    close = 100 * (scene.distance(in_world) < 0.015).mean()
    table.row(
        "`map.ply` of `room`", "within 1.5 cm of the true surface, %", table.at_least(close, 95)
    )

    layout = yaml.safe_load((room.out / "map.yaml").read_text())
    pixels = np.asarray(Image.open(room.out / layout["image"]))[::-1]
    corner, size = np.array(layout["origin"][:2]), layout["resolution"]
    column, row = ((room.trajectory[:, 1:3] - corner) / size).astype(int).T
    free = 100 * (pixels[row, column] == 254).mean()
    table.row("`map.pgm` of `room`", "of the driven path, free, %", table.at_least(free, 100))
    x, y, z = in_world.T
    walls = surface[(np.abs(np.maximum(np.abs(x), np.abs(y)) - 2) < 0.01) & (z > 0.2) & (z < 1.4)]
    occupied = corner + size * (np.argwhere(pixels == 0)[:, ::-1] + 0.5)
    marked = 100 * (cKDTree(occupied).query(walls[:, :2])[0] < size).mean()
    table.row("", "of the walls that were seen, occupied, %", table.at_least(marked, 95))
