"""Walls, corridors, people, blackouts and low frame rates."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyoctomap
from PIL import Image

from benchmarks.command import Run, pose_of, run
from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.core import se3
from ssl_slam.sim.scenes import SCENES


def measure(recordings: Recordings) -> Table:
    table = Table("case", "figure", "measured")
    for name, most_cm, most_degrees in [("wall", 2, 1), ("roll", 5, 2)]:
        done = run(recordings.folder(name))
        metres, degrees = _worst(done)
        table.row(f"`{name}`", "worst position, cm", table.at_most(100 * metres, most_cm))
        table.row("", "worst angle, degrees", table.at_most(degrees, most_degrees))
        table.row("", "weak frames, %", table.at_least(100 * (done.states == "weak").mean(), 95))
    _corridors(table, recordings)
    _people(table, run(recordings.folder("people")))

    tilted = run(recordings.folder("tilted"))
    table.row(
        "`tilted`", "slope of the floor in `map.ply`, degrees", table.at_most(_slope(tilted), 1)
    )
    for name in recordings.tum:
        _real(table, recordings.folder(name), blackout=name == "tum_fr1_xyz")
    return table


def _worst(done: Run) -> np.ndarray:
    """With the first poses matched, since a path this short gives nothing to align."""
    T = done.T_world_map
    pairs = zip(done.trajectory, done.truth, strict=True)
    return np.max(
        [se3.separation(T @ pose_of(ours), pose_of(true)) for ours, true in pairs], axis=0
    )


def _corridors(table: Table, recordings: Recordings) -> None:
    for name, limit in [("corridor", 30), ("corridor_wheels", 15)]:
        folder = recordings.folder(name)
        done, short_sighted = run(folder), run(folder, "--set", "features.max_range=4")
        table.row(f"`{name}`", "ATE, cm", table.at_most(done.ate_cm, limit))
        table.row("", "the same if it sees only 4 m", table.at_most(short_sighted.ate_cm, limit))
        blind = (done.truth[:, 1] > -6) & (done.truth[:, 1] < -2)
        weak = 100 * (done.states[blind] == "weak").mean()
        table.row("", "weak frames while both ends are out of sight, %", table.at_least(weak, 95))


def _people(table: Table, done: Run) -> None:
    table.row("`people`", "ATE, cm", table.at_most(done.ate_cm, 2))
    table.row("", "poses, %", table.at_least(100 * (done.states != "lost").mean(), 98))
    scene, tree = SCENES["people"](0), pyoctomap.OcTree(1.0)
    tree.readBinary(str(done.out / "map.bt"))
    solid = se3.apply(done.T_world_map, tree.extractPointCloud()[0])
    stray = solid[scene.distance(solid) > 0.1]
    trail = stray[scene.swept(stray, 0.05)]
    table.row("", "occupied voxels on their paths", len(trail))

    # Looked at again: inside the view by 2°, for three of the four seconds after they leave.
    looks = np.zeros(len(trail))
    for row in done.truth[-120::15]:
        x, y, z = se3.apply(se3.inverse(pose_of(row)), trail).T
        looks += (np.abs(x) < z * np.tan(np.radians(33))) & (np.abs(y) < z * np.tan(np.radians(25)))
    table.row(
        "", "of those, where the sensor looked again", table.at_most((looks >= 6).sum(), 0, 0)
    )


def _slope(done: Run) -> float:
    points = done.surface()
    floor = points[np.abs(se3.apply(done.T_world_map, points)[:, 2]) < 0.03]
    normal = np.linalg.eigh(np.cov(floor.T))[1][:, 0]
    return float(np.degrees(np.arccos(abs(normal[2]))))


def _real(table: Table, folder: Path, blackout: bool) -> None:
    whole = run(folder)
    table.row(
        f"`{folder.name}`",
        "weak or lost frames, %",
        table.at_most(100 * (whole.states != "good").mean(), 5),
    )
    lines = [line for line in (folder / "depth.txt").read_text().splitlines() if line[0] != "#"]
    for rate in (10, 5):
        ratio = _run_edited(folder, f"{rate}hz", lines[:: 30 // rate]).ate_cm / whole.ate_cm
        table.row("", f"ATE at {rate} Hz over that at 30 Hz", table.at_most(ratio, 1.5))
    if blackout:
        start, end = len(lines) // 2, len(lines) // 2 + 30
        lines[start:end] = [f"{line.split()[0]} empty.png" for line in lines[start:end]]
        done = _run_edited(folder, "blackout", lines)
        posed = done.states != "lost"
        table.row(
            "with 1 s of empty frames",
            "poses for them",
            table.at_most(posed[start:end].sum(), 0, 0),
        )
        table.row("", "until the next pose, s", table.at_most(posed[end:].argmax() / 30, 0.5))
        table.row("", "ATE, cm", table.at_most(done.ate_cm, 2.5))


def _run_edited(folder: Path, label: str, index: list[str]) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, f"{folder.name}_{label}")
        copy.mkdir()
        (copy / "depth").symlink_to(folder.resolve() / "depth")
        for name in ("camera.json", "groundtruth.txt"):
            shutil.copy(folder / name, copy)
        Image.fromarray(np.zeros((480, 640), np.uint16)).save(copy / "empty.png")
        (copy / "depth.txt").write_text("\n".join(index))
        return run(copy)
