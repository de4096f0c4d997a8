"""The 2-D map of two narrow aisles of racks, with things that are thin or low beside the way.

A cell is false if nothing stands within 15 cm of it, and lone if no neighbour is occupied. A thing
is kept if an occupied cell's centre is within 10 cm. The robot may use free cells alone.
Scans are mapped at their true poses, so the figures are those of mapping, and not of tracking.
"""

from collections.abc import Collection
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy import ndimage

from benchmarks.recordings import IMPERFECT, Recordings
from benchmarks.table import Table
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.floor.plan import FREE, OCCUPIED, FloorPlan
from ssl_slam.sim import furniture, paths
from ssl_slam.sim.furniture import CARDBOARD, GREY, WOOD, box, post, put
from ssl_slam.sim.scenes import SCENES, Scene
from ssl_slam.sim.shapes import Shape
from ssl_slam.sim.simulation import Simulation

AISLE, RACK, ROBOT_RADIUS = 1.6, 0.9, 0.35  # m
SENSORS = {"L515": (), "3.5 m of range, 1% off": IMPERFECT}


def measure(_: Recordings) -> Table:
    table = Table("sensor", "seed", "false cells", "lone ones", "route reachable, %", "things lost")
    for (name, faults), seed in product(SENSORS.items(), range(3)):
        drive = simulation(seed, faults)
        route = np.array([drive.scene.pose(t)[:3, 3] for t in drive.times])
        plan = mapped(drive).floor_plan(route)
        centres = occupied_centres(plan)
        share = table.at_least(100 * reachable(plan, route[:, :2]), 100, 0)
        lost = lost_things(centres, drive.scene)
        verdict = table.verdict(", ".join(lost) or "none", not lost)
        table.row(name, seed, *false_cells(plan, centres, drive.scene), share, verdict)
    return table


def mapped(simulation: Simulation) -> Mapping:
    """From the true poses. Only the frames that are due are rendered."""
    mapping = Mapping(MappingParams())
    for i, t in enumerate(simulation.times):
        if mapping.wants(t, pose := simulation.scene.pose(t)):
            mapping.step(t, extract(simulation[i], FeatureParams()).cloud, pose)
    return mapping


def reachable(plan: FloorPlan, route: np.ndarray) -> float:
    """The share of an (n, 2) route that the robot can reach from its start."""
    clearance = plan.resolution * ndimage.distance_transform_edt(plan.cells != OCCUPIED)
    regions = ndimage.label((clearance > ROBOT_RADIUS) & (plan.cells == FREE))[0]
    column, row = ((route - plan.corner[:2]) // plan.resolution).astype(int).T
    along = regions[row, column]
    return float(((along == along[0]) & (along > 0)).mean())


def false_cells(plan: FloorPlan, centres: np.ndarray, scene: Scene) -> tuple[int, int]:
    """How many there are, and how many of those are lone."""
    occupied = plan.cells == OCCUPIED
    standing = [each for each in scene.shapes if 0 < each.pose[2, 3] < 3]  # no floor or ceiling
    is_false = np.min([_distances(each, centres) for each in standing], axis=0) > 0.15
    is_lone = ndimage.convolve(occupied.astype(int), np.ones((3, 3), int))[occupied] == 1
    return int(is_false.sum()), int((is_false & is_lone).sum())


def lost_things(centres: np.ndarray, scene: Scene) -> list[str]:
    """The names of the landmarks that have no occupied cell."""
    return [name for name, each in scene.landmarks.items() if _distances(each, centres).min() > 0.1]


def occupied_centres(plan: FloorPlan) -> np.ndarray:
    """(n, 2), in the map frame."""
    return plan.corner[:2] + plan.resolution * (np.argwhere(plan.cells == OCCUPIED)[:, ::-1] + 0.5)


def _distances(shape: Shape, places: np.ndarray) -> np.ndarray:
    """From (n, 2) places to an upright shape's footprint."""
    return shape.signed_distance(np.column_stack([places, np.full(len(places), shape.pose[2, 3])]))


def scene(seed: int, bays: int = 4) -> Scene:
    """Up one aisle and down the next. Its landmarks are the obstacles that must be in the grid."""
    rng, length, pitch = np.random.default_rng(seed), 2 * bays, AISLE + RACK
    places = product(range(1, length, 2), pitch * np.array([-0.5, 0.5, 1.5]))
    racks = [part for x, y in places for part in put(furniture.rack(rng), x, y)]
    hall = put(furniture.shell((length + 7, 6.5, 4), GREY), length / 2, pitch / 2)

    def near(x: float, y: float) -> tuple[float, float]:
        return x + rng.uniform(0, 0.05), y + rng.uniform(0, 0.05)

    things = {
        "pole in an aisle": post(*near(1.5, 0.55), 0, 0.02, 1.5, GREY),
        "pole passed in a turn": post(*near(length + 1.7, -0.4), 0, 0.02, 1.2, GREY),
        "far pole": post(*near(-2.8, 2.9), 0, 0.04, 1.0, GREY),
        "low box": box(*near(length - 0.7, -0.65), 0, (0.25, 0.25, 0.15), CARDBOARD),
        "bar": box(*near(length + 1.9, 0.7), 0.8, (0.02, 0.7, 0.02), GREY),
    }
    seats: list[Shape] = []
    for thickness, (x, y) in [(0.02, near(length + 1.7, 2.1)), (0.04, near(-1.6, 3.4))]:
        seats.append(box(x, y, 0.44, (0.44, 0.44, 0.03), WOOD))
        for i, (dx, dy) in enumerate(product((-0.2, 0.2), repeat=2)):
            leg = post(x + dx, y + dy, 0, thickness, 0.44, WOOD)
            things[f"leg {i} of {100 * thickness:.0f} cm"] = leg
    stops = [(-1, 0), (length + 1, 0), (length + 1, pitch), (-1, pitch), (-1, 0.3)]
    path = paths.patrol([(x, y, 0) for x, y in stops], height=0.5, speed=0.8, turn_rate=0.8)
    return Scene([*hall, *racks, *seats, *things.values()], path, things)


def simulation(seed: int, faults: Collection[str], bays: int = 4) -> Simulation:
    """That round, as an L515 sees it at 320 × 240 and 10 Hz."""
    with patch.dict(SCENES, aisles=lambda seed: scene(seed, bays)):
        return Simulation("aisles", "qvga", seed, faults=faults, rate=10)
