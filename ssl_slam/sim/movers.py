"""Things that move: loads, a sliding door and a lift's cabin."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose
from ssl_slam.sim import furniture as f
from ssl_slam.sim.chance import Chance
from ssl_slam.sim.shapes import Motion, Shape

OUT_OF_SIGHT = f.at(0, 0, -1000)


def carried(parts: list[Shape], motion: Motion) -> list[Shape]:
    """The parts as one rigid body that moves."""
    shared = lru_cache(maxsize=1)(motion)  # every part asks for the same instant
    return [replace(part, motion=shared) for part in parts]


def train(rng: np.random.Generator) -> list[Shape]:
    """Five loads, 10 cm off the floor, in a row from the origin along −y. They face x = 0."""
    sizes = rng.uniform([0.45, 0.55, 0.6], [0.6, 0.8, 0.8], (5, 3))
    return [
        f.box(0.12 * (i % 2) + depth / 2, -0.85 * i, 0.1, (depth, width, height), f.CARDBOARD)
        for i, (depth, width, height) in enumerate(sizes)
    ]


def pallet(width: float, height: float) -> list[Shape]:
    """Three stacks side by side, of which the foremost faces x = 0."""
    stacks = [(-1, 0.0, 1.0), (0, 0.12, 0.85), (1, 0.05, 0.95)]
    return [
        f.box(0.2 + back, side * width / 3, 0, (0.4, width / 3, share * height), f.CARDBOARD)
        for side, back, share in stacks
    ]


def door() -> list[Shape]:
    """A leaf 1.2 m wide that faces x = 0, with a long handle."""
    return [
        f.box(0.025, 0, 0, (0.05, 1.2, 2.1), f.WOOD),
        f.post(-0.04, -0.45, 0.3, 0.06, 1.2, f.GREY),
    ]


def cabin() -> list[Shape]:
    """From x = 0, where it is open, to x = 1.8, and 1.4 m wide; with a rail and a panel."""
    return [
        *(f.box(0.9, 0, z, (1.8, 1.4, 0.05), f.GREY) for z in (-0.05, 2.2)),
        *(f.box(0.9, y, 0, (1.8, 0.05, 2.2), f.WHITE) for y in (-0.725, 0.725)),
        f.box(1.825, 0, 0, (0.05, 1.5, 2.2), f.WHITE),
        f.box(1.75, -0.25, 0.85, (0.1, 0.7, 0.06), f.WOOD),
        f.box(1.72, 0.45, 0, (0.16, 0.3, 1.3), f.BLUE),
    ]


def passing_load(T_world_body: Motion, chance: Chance) -> list[Shape]:
    """A load that crosses the view from one side to the other, and is nowhere at other times.

    So that it is seen on any path, it keeps pace with the sensor, though it does not turn with
    it. It is square to the view at the middle of its spell, and passes through what is in its way.
    """
    spell, rng = chance.spell("passing_load"), chance.rng("passing_load")
    distance, width, height = rng.uniform([0.7, 1.2, 0.8], [1.1, 2.0, 1.3])
    reach = rng.choice([-1, 1]) * (width / 2 + 0.75 * (distance + 0.5))
    R_world_load = T_world_body((spell.start + spell.end) / 2)[:3, :3]

    def motion(t: float) -> Pose:
        if t not in spell:
            return OUT_OF_SIGHT
        offset = [distance, reach * (2 * spell.progress(t) - 1), -height / 2]
        return se3.pose(R_world_load, T_world_body(t)[:3, 3] + R_world_load @ offset)

    return carried(pallet(width, height), motion)
