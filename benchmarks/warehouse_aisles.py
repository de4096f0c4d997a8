"""A robot's round of two narrow aisles of racks, past things that are thin or low."""

from collections.abc import Collection
from itertools import product
from unittest.mock import patch

import numpy as np

from ssl_slam.sim import furniture, paths
from ssl_slam.sim.furniture import CARDBOARD, GREY, WOOD, box, post, put
from ssl_slam.sim.scenes import SCENES, Scene
from ssl_slam.sim.shapes import Shape
from ssl_slam.sim.simulation import Simulation

AISLE, RACK = 1.6, 0.9  # m wide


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
        "pole passed in a turn": post(*near(length + 2, -0.6), 0, 0.02, 1.2, GREY),
        "far pole": post(*near(-2.8, 2.9), 0, 0.04, 1.0, GREY),
        "low box": box(*near(length - 0.7, -0.65), 0, (0.25, 0.25, 0.15), CARDBOARD),
        "bar": box(*near(length + 1.9, 0.7), 0.8, (0.02, 0.7, 0.02), GREY),
    }
    seats: list[Shape] = []
    for thickness, (x, y) in [(0.02, near(length + 1.9, 2.1)), (0.04, near(-1.6, 3.4))]:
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
