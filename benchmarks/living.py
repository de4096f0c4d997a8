"""A month of `mapping.extend` in two rooms whose furniture is moved every day.

Each day opens the folder that the day before wrote, and takes a route of its own. The rooms
are alike but for their furniture, so the robot is told roughly where it starts.
"""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.config import load_config
from ssl_slam.core import se3
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.floor.plan import OCCUPIED, UNSEEN, FloorPlan
from ssl_slam.core.odometry import Tracking
from ssl_slam.core.readings import Reading
from ssl_slam.export.results import write_map
from ssl_slam.export.saved_map import NAME, load_map
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim import furniture as f
from ssl_slam.sim import paths
from ssl_slam.sim.scenes import SCENES, Scene
from ssl_slam.sim.shapes import Shape
from ssl_slam.sim.simulation import EPOCH, Simulation

DAYS, DOOR = 30, 0.75  # The doorway is at the site's origin, in the wall x = 0.
T_MAP_SITE = f.at(0.013, 0.021, 0.017, yaw=20)  # so that no wall lies along the grid


@dataclass(frozen=True)
class Day:
    """How one day's run went."""

    found: float  # s until the first pose
    error: float  # m: the RMS of its positions in the map's frame, with no alignment
    size: int  # bytes of map.npz


def fixtures() -> list[Shape]:
    """What never moves: two rooms of 3.6 × 4 m, a desk, shelves, a chair and a thin pole."""
    wing, rng = 2 - DOOR / 2, np.random.default_rng(0)
    return [
        *f.shell((7.2, 4, 2.6), f.GREY),
        *(f.box(0, s * (2 - wing / 2), 0, (0.1, wing, 2.6), f.WHITE) for s in (-1, 1)),
        f.box(0, 0, 2.05, (0.1, DOOR, 0.55), f.WHITE),
        *f.put(f.desk(), -2.7, 1.6),
        *f.put(f.bookcase(0.9, 4, rng), 3.4, 0.9, yaw=-90),
        *f.put(f.chair(f.BLUE), -3.1, -1.4, yaw=30),
        f.box(-1.4, -1.85, 0, (0.4, 0.3, 2.6), f.WHITE),
        f.box(2.9, -1.75, 0, (0.9, 0.5, 0.8), f.WOOD),
        f.post(1.5, -1.25, 0, 0.02, 1.4, f.GREY),
    ]


def furniture(day: int) -> list[Shape]:
    """Crates and cabinets in about half of their places. Every other day, one narrows the door."""
    rng = np.random.default_rng([day, 1])
    spots = [(-3.2, 0.4), (-3.2, -0.5), (-2.2, -1.5), (-0.6, -1.5), (-1.4, 1.5), (-0.6, 1.4)]
    spots += [(3.2, -0.6), (0.6, -1.5), (0.7, 1.5), (1.6, 1.5), (2.4, 1.5)]
    things = []
    for spot in rng.permutation(spots)[:6]:
        (x, y), size = spot + rng.uniform(-0.12, 0.12, 2), rng.uniform(0.3, [0.5, 0.5, 1.9])
        things.append(f.box(x, y, 0, tuple(size), f.CARDBOARD, rng.uniform(0, 90)))
    if day % 2:
        x, y = rng.choice([-1, 1], 2) * [0.28, 0.45]
        things.append(f.box(x, y, 0, (0.4, 0.45, rng.uniform(0.8, 1.8)), f.WOOD))
    return things


def simulated(day: int) -> Simulation:
    """The robot looks round one room, drives through the door, and looks round the other."""
    rng = np.random.default_rng([day, 2])
    side, (start, end) = rng.choice([-1, 1]), rng.uniform([1.5, -0.5], [2.3, 0.5], (2, 2))
    stops = [(*start, 0), (start[0] - 0.2, start[1], 1), (0.8, 0, 0), (-0.8, 0, 0), (*-end, 1)]
    route = paths.patrol([(side * x, y, turns) for x, y, turns in stops], 0.6, 0.9, 1.2)
    path = replace(route, pose=lambda t: T_MAP_SITE @ route.pose(t))
    shapes = [each.moved(T_MAP_SITE) for each in [*fixtures(), *furniture(day)]]
    with patch.dict(SCENES, site=lambda _: Scene(shapes, path)):
        return Simulation("site", "qvga", day, wheels=True, rate=6)


def live(simulation: Simulation, saved: Path | None, out: Path) -> Day:
    """Extend a saved map, or make a fresh one from the true first pose, and write it."""
    if saved:
        config = load_config(settings=["mapping.extend=true"])
        pipeline = Pipeline(config, load_map(saved, config.mapping))
        pipeline.suggest(simulation.scene.path.pose(0) @ f.at(0.2, -0.2, yaw=8))
    else:
        pipeline = Pipeline(None, None, simulation.scene.pose(0))
    found = np.inf
    for event in simulation.events():
        if isinstance(event, Reading):
            pipeline.add(event)
        elif pipeline.step(event).tracking is not Tracking.LOST:
            found = min(found, event.stamp - EPOCH)
    pipeline.settle()
    write_map(out, pipeline.mapping)
    rows = pipeline.builder.frames().trajectory
    gaps = [row[1:4] - simulation.scene.pose(row[0] - EPOCH)[:3, 3] for row in rows]
    error = np.sqrt(np.square(gaps).sum() / len(gaps)) if gaps else np.inf
    return Day(found, float(error), (out / NAME).stat().st_size)


def cells_at(plan: FloorPlan, places: np.ndarray) -> np.ndarray:
    """A grid's values at (n, 2) places of the map."""
    column, row = ((places - plan.corner[:2]) // plan.resolution).astype(int).T
    rows, columns = plan.cells.shape
    is_inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    return np.where(is_inside, plan.cells[row % rows, column % columns], UNSEEN)


def agreement(plan: FloorPlan, fresh: FloorPlan) -> float:
    """The percentage of the cells that both know on which they agree."""
    known = np.argwhere(fresh.cells != UNSEEN)
    ours = cells_at(plan, fresh.corner[:2] + (known[:, ::-1] + 0.5) * fresh.resolution)
    return 100 * float(np.mean((ours == fresh.cells[tuple(known.T)])[ours != UNSEEN]))


def door_width(plan: FloorPlan) -> float:
    """The widest disc that passes along the doorway's middle, between the centres of cells."""
    centres = plan.corner[:2] + (np.argwhere(plan.cells.T == OCCUPIED) + 0.5) * plan.resolution
    x, y, _ = se3.apply(se3.inverse(T_MAP_SITE), np.pad(centres, [(0, 0), (0, 1)])).T
    y = y[np.abs(x) < 0.6]
    return float(y[y > 0].min() - y[y <= 0].max())


def creep(mapping: Mapping) -> float:
    """How far the end walls and the side walls have moved from where they truly are, in metres."""
    points = se3.apply(se3.inverse(T_MAP_SITE), mapping.surface_points().astype(float))
    gaps = (points - np.sign(points) * [3.6, 2, 0]).T
    return float(np.linalg.norm([np.median(each[np.abs(each) < 0.1]) for each in gaps]))


def measure(_: Recordings) -> Table:
    """Some of the days, each beside a fresh map of that day's recording."""
    table = Table(
        *("day", "found within, s", "worst day's error, cm", "walls moved, cm"),
        *("cells that agree, %", "door, m", "in the fresh map", "map.npz over the first day's"),
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder, fresh = Path(scratch, "living"), Path(scratch, "fresh")
        days = [live(simulated(0), None, folder)]
        for number in range(1, DAYS + 1):
            days.append(live(simulated(number), folder, folder))
            if number in (2, 8, 14, 22, DAYS):
                live(simulated(number), None, fresh)
                mapping = load_map(folder)
                plan, fresh_plan = mapping.floor_plan(), load_map(fresh).floor_plan()
                widths = door_width(plan), door_width(fresh_plan)
                table.row(
                    number,
                    table.at_most(max(each.found for each in days), 10, 1),
                    table.at_most(100 * max(each.error for each in days), 3, 1),
                    table.at_most(100 * creep(mapping), 2, 1),
                    table.at_least(agreement(plan, fresh_plan), 98),
                    table.verdict(f"{widths[0]:.2f}", widths[0] > widths[1] - plan.resolution),
                    f"{widths[1]:.2f}",
                    table.at_most(max(each.size for each in days) / days[0].size, 2),
                )
    return table
