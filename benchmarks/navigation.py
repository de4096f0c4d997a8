"""A mock robot drives to 20 goals in the simulator's office, by our `map`, `scan` and TF alone."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import label
from scipy.spatial import cKDTree

from benchmarks.recordings import Recordings
from benchmarks.table import Table
from ssl_slam.sim import furniture as f
from ssl_slam.sim.scenes import SCENES
from ssl_slam.sim.shapes import Shape

sys.path.append(str(Path(__file__).parents[1] / "test"))
from robot.mission import Mission
from robot.navigator import RADIUS
from robot.world import STEP, World, clearances, survey
from ros_graph import Graph

GOALS, TIME_LIMIT, REACHED = 20, 90.0, 0.25  # s for each, and m from it in truth
PICTURE = Path(__file__).with_name("cache") / "navigation.png"
# What has come since the survey, each where a robot would drive: a 2 cm pole, a chair, a low box.
UNMAPPED = [
    f.post(8.3, 0.0, 0, 0.02, 1.2, f.WHITE),
    *f.put(f.chair(f.BLUE), 7.4, -2.7, yaw=30),
    f.box(10.3, 2.5, 0, (0.3, 0.3, 0.15), f.WOOD),
]


def measure(_: Recordings) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        survey(SCENES["office"](0), Path(folder, "map"))
        return drive(Path(folder, "map"))


def drive(saved_map: Path, seed: int = 0) -> Table:
    scene = SCENES["office"](seed)
    shapes, arrivals = scene.shapes + UNMAPPED, []
    goals, world = _goals(shapes, seed), World(shapes, f.at(1.2, 0.1, yaw=10), seed)
    with tempfile.TemporaryDirectory() as folder, Graph(folder, check_fields=False) as ros:
        mission = Mission(ros, world, saved_map, scene.path.pose(0))
        for goal in goals:
            has_arrived = mission.go(goal, TIME_LIMIT)
            arrivals.append(np.linalg.norm(world.places[-1] - goal) if has_arrived else np.inf)
            print(f"{goal.round(1)}: {arrivals[-1]:.2f} m off at {STEP * len(world.poses):.0f} s")
    places, reached = world.places, np.less(arrivals, REACHED)
    room = clearances(shapes, places)
    _draw(shapes, places, goals, places[room.argmin()])

    table = Table("figure", "measured")
    table.row("goals reached", table.at_least(reached.sum(), GOALS, 0))
    table.row("collisions", table.at_most(np.count_nonzero(np.diff(1 * (room <= 0)) > 0), 0, 0))
    table.row("least clearance, cm", f"{100 * room.min():.1f}")
    table.row("farthest stop from a goal, cm", f"{100 * max(arrivals):.0f}")
    distance = np.linalg.norm(np.diff(places, axis=0), axis=1).sum()
    table.row("driven", f"{distance:.0f} m in {STEP * len(places):.0f} s")
    return table


def _goals(shapes: list[Shape], seed: int) -> np.ndarray:
    """Places with 25 cm round the robot, spread by farthest-point sampling, in a random order."""
    places, room = _true_grid(shapes, 0.1)
    regions, _ = label(room > 0)
    places = places[(regions == np.bincount(regions[regions > 0]).argmax()) & (room > 0.25)]
    rng = np.random.default_rng(seed)
    goals = [rng.choice(places)]
    while len(goals) < GOALS:
        goals.append(places[cKDTree(goals).query(places)[0].argmax()])
    return rng.permutation(goals)


def _true_grid(shapes: list[Shape], cell: float) -> tuple[np.ndarray, np.ndarray]:
    places = np.stack(np.meshgrid(np.arange(0, 13.2, cell), np.arange(-4.5, 4.5, cell)), axis=2)
    return places, clearances(shapes, places.reshape(-1, 2)).reshape(places.shape[:2])


def _draw(shapes: list[Shape], way: np.ndarray, goals: np.ndarray, closest: np.ndarray) -> None:
    figure = Figure(figsize=(12, 8.5), constrained_layout=True)
    axes = figure.subplots()
    places, room = _true_grid(shapes, 0.07)
    axes.contourf(*places.transpose(2, 0, 1), room, [-9, 0.04 - RADIUS, 0], colors=["k", "0.85"])
    axes.plot(*way.T, linewidth=0.8)
    axes.plot(*goals.T, "g*", *closest, "rx")
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.set_title("The true path and the goals. In the grey, the robot would touch something.")
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE)
