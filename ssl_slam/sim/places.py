"""Furnished places, centred on the origin. Only `twins` varies, so one map serves many runs."""

from dataclasses import replace

import numpy as np

from ssl_slam.sim import furniture as f
from ssl_slam.sim.furniture import ball, box, post, put
from ssl_slam.sim.shapes import Shape

STOREY = 3.2  # metres from one floor to the next
MACHINES = {
    "machine_a": box(-1.9, 0, 0, (1.85, 1.15, 1.3), (0.55, 0.78, 0.66)),
    "machine_b": box(1.9, 0, 0, (1.95, 1.16, 1.5), (0.85, 0.8, 0.55)),
}


def office() -> list[Shape]:
    """4 × 4 m, with the furniture along the walls."""
    rng = np.random.default_rng(1)
    return [
        *f.shell((4, 4, 2.5), f.GREY),
        # North wall
        *put(f.desk(), -0.3, 1.66),
        *put(f.chair(f.BLUE), -0.5, 1.42, yaw=170),
        *put(f.shelf(1.3, rng), -0.3, 1.85, 1.5),
        post(0.7, 1.72, 0, 0.28, 0.36, f.GREEN),
        *put(f.plant(), 1.6, 1.6),
        # East wall
        *put(f.bookcase(1.1, 5, rng), 1.84, 0.45, yaw=-90),
        box(1.76, -0.65, 0, (0.48, 0.6, 1.0), f.GREY),
        box(1.78, -0.65, 1.0, (0.36, 0.44, 0.25), f.WHITE),
        *put(f.cartons(), 1.55, -1.55, yaw=35),
        # South wall
        *put(f.sofa(1.5, f.RED), 0.1, -1.6, yaw=180),
        *put(f.shelf(1.0, rng), 0.3, -1.85, 1.45, yaw=180),
        *put(f.lamp(), -0.95, -1.72),
        box(-1.65, -1.7, 0, (0.7, 0.6, 1.9), f.WOOD),
        # West wall
        box(-1.98, -0.75, 0, (0.04, 0.85, 2.05), f.WOOD),
        *put(f.table(0.9, 0.45, 0.55, f.WHITE), -1.75, 0.3, yaw=90),
        ball(-1.75, 0.1, 0.55, 0.28, f.BLUE),
        box(-1.75, 0.45, 0, (0.34, 0.4, 0.3), f.CARDBOARD, yaw=10),
        box(-1.84, 0.35, 1.35, (0.32, 0.9, 0.6), f.WHITE),
        *put(f.bookcase(0.7, 4, rng), -1.62, 1.6, yaw=45),
        # Ceiling
        post(0, 0, 2.38, 0.5, 0.12, f.WHITE),
    ]


def lounge(ceiling: bool = True) -> list[Shape]:
    """7 × 5.5 m, with room to walk around the table in the middle."""
    rng = np.random.default_rng(2)
    return [
        *f.shell((7, 5.5, 2.6), f.WOOD, ceiling),
        *put(f.table(1.5, 0.85, 0.74, f.WHITE), 0, 0),
        *put(f.chair(f.RED), -0.38, 0.55, yaw=8),
        *put(f.chair(f.RED), 0.38, 0.6, yaw=-12),
        *put(f.chair(f.RED), -0.35, -0.6, yaw=170),
        *put(f.chair(f.RED), 0.4, -0.55, yaw=185),
        post(0.2, 0.05, 0.74, 0.14, 0.26, f.BLUE),
        box(-0.35, -0.05, 0.74, (0.3, 0.22, 0.06), f.GREEN, yaw=20),
        # North wall
        *put(f.sofa(2.1, f.BLUE), -0.9, 2.33),
        *put(f.shelf(1.5, rng), -0.9, 2.6, 1.45),
        *put(f.lamp(), -2.3, 2.4),
        post(0.55, 2.35, 0, 0.5, 0.5, f.WOOD),
        *put(f.bookcase(1.2, 5, rng), 1.7, 2.59),
        *put(f.plant(), 3.0, 2.25),
        # East wall
        *put(f.desk(), 3.16, 0.7, yaw=-90),
        *put(f.chair(f.GREEN), 2.8, 0.9, yaw=100),
        *put(f.shelf(1.2, rng), 3.35, 0.7, 1.5, yaw=-90),
        box(3.2, -0.95, 0, (0.6, 1.0, 1.9), f.WOOD),
        *put(f.sofa(0.95, f.GREEN), 2.7, -2.1, yaw=-140),
        # South wall
        box(0.6, -2.52, 0, (1.8, 0.45, 0.55), f.WOOD),
        box(0.6, -2.6, 0.55, (1.0, 0.06, 0.6), f.BLACK),
        post(1.35, -2.5, 0.55, 0.16, 0.35, f.RED),
        *put(f.plant(), -0.8, -2.35),
        *put(f.bookcase(1.1, 3, rng), -1.9, -2.59, yaw=180),
        *put(f.cartons(), -3.0, -2.25, yaw=-30),
        # West wall
        box(-3.48, -1.2, 0, (0.04, 0.9, 2.05), f.WOOD),
        *put(f.bookcase(1.4, 4, rng), -3.34, 0.3, yaw=90),
        ball(-2.9, -0.5, 0, 0.45, f.ORANGE),
        *put(f.sofa(0.95, f.RED), -2.9, 1.7, yaw=65),
    ]


def bare_room() -> list[Shape]:
    """6 × 6 m, and empty."""
    return f.shell((6, 6, 3.2), f.GREY)


def poster_wall() -> list[Shape]:
    """One wall at x = 1.3, with nothing else in sight, and sheets of any grey all over it."""
    looks = np.random.default_rng(6).uniform(
        [-4, 0.3, 0.12, 0.12, 0.2], [1.5, 2.4, 0.5, 0.5, 1], (45, 5)
    )
    sheets = [f.print_on(x, z, (w, h), shade, i + 1) for i, (x, z, w, h, shade) in enumerate(looks)]
    return [box(1.4, 0, -5, (0.2, 20, 12), f.GREY), *put(sheets, 1.3, 0, yaw=-90)]


def screen() -> list[Shape]:
    """On that wall, 1 m wide. Its bars drift sideways at 6 cm/s, and start again every 3 s."""
    bars = [f.print_on(x, 1.15, (0.07, 0.5), 0.9, 60) for x in (-0.4, -0.22, -0.07, 0.14)]
    bars = [replace(each, motion=lambda t: f.at(0, -0.06 * (t % 3))) for each in bars]
    return put([f.print_on(0, 1.1, (1.0, 0.6), 0.25, 50), *bars], 1.3, 0.8, yaw=-90)


def doors() -> list[Shape]:
    """A corridor of 40 × 2 m, with nothing but doors and signs that are flush with its walls."""
    rng, prints = np.random.default_rng(7), []
    for y, yaw, first in (1, 0, -18.0), (-1, 180, -16.5):
        for x in np.arange(first, 18, 3.2) + rng.uniform(-0.4, 0.4):
            door = f.print_on(x, 0, (0.9, 2.05), rng.uniform(0.3, 0.55))
            sign = f.print_on(x + rng.uniform(0.7, 1.4), 1.35, (0.3, 0.2), 0.25)
            prints += put([door, sign], 0, y, yaw=yaw)
    return [*f.shell((40, 2, 2.5), f.GREY), *prints]


def corridor() -> list[Shape]:
    """21 × 2 m, and bare from x = −6 to 6."""
    rng = np.random.default_rng(4)
    return [
        *f.shell((21, 2, 2.5), f.GREY),
        # West end
        *put(f.bookcase(0.9, 4, rng), -8.0, 0.84),
        *put(f.cartons(), -8.1, -0.7, yaw=10),
        *put(f.plant(), -7.2, -0.7),
        *put(f.chair(f.RED), -7.05, 0.72, yaw=-15),
        box(-6.3, 0.78, 0, (0.6, 0.44, 1.7), f.WOOD),
        box(-6.35, -0.8, 0, (0.7, 0.4, 1.0), f.GREY),
        # East end
        *put(f.cartons(), 6.3, 0.7, yaw=-10),
        *put(f.bookcase(0.9, 4, rng), 6.9, -0.84, yaw=180),
        *put(f.plant(), 7.6, 0.72),
        box(8.6, -0.78, 0, (0.6, 0.44, 1.7), f.WOOD),
        *put(f.chair(f.BLUE), 9.0, 0.7, yaw=-20),
        *put(f.lamp(), 9.7, -0.7),
        *put(f.bookcase(1.2, 5, rng), 10.34, 0.2, yaw=-90),
    ]


def passage() -> list[Shape]:
    """12 × 4 m, with cabinets along both sides."""
    return [*f.shell((12, 4, 2.6), f.GREY), *_cabinets(5.5, np.random.default_rng(8))]


def doorway() -> list[Shape]:
    """The same, parted at x = 0 by a wall with an opening 1.1 m wide."""
    wings = [box(-0.05, y, 0, (0.1, 1.45, 2.6), f.WHITE) for y in (-1.275, 1.275)]
    return [*passage(), *wings, box(-0.05, 0, 2.05, (0.1, 1.1, 0.55), f.WHITE)]


def littered_passage() -> list[Shape]:
    """The same, with low things on both sides of a way 0.8 m wide."""
    looks = np.random.default_rng(9).uniform(
        [0.6, 0.15, 0.15, 0.1, 0], [0.8, 0.3, 0.3, 0.45, 90], (32, 5)
    )
    litter = [
        box(i / 3 - 5, y * (-1) ** i, 0, (width, depth, height), f.CARDBOARD, yaw)
        for i, (y, width, depth, height, yaw) in enumerate(looks)
    ]
    return [*passage(), *litter]


def storeys() -> list[Shape]:
    """Two of 6 × 4 m, with the same walls and other cabinets. Both open on a shaft at x = 3."""
    rng = np.random.default_rng(10)
    floor, west, _, *sides, ceiling = f.shell((6, 4, 2.6), f.GREY)
    east = [box(3.1, y, 0, (0.2, 1.3, 2.6), f.WHITE) for y in (-1.35, 1.35)]
    walls = [floor, west, *east, box(3.1, 0, 2.2, (0.2, 1.4, 0.4), f.WHITE), *sides, ceiling]
    return [part for z in (0, STOREY) for part in put([*walls, *_cabinets(2.5, rng)], 0, 0, z)]


def _cabinets(reach: float, rng: np.random.Generator) -> list[Shape]:
    """Two rows at y = ±1.6, from x = −reach to reach."""
    spots = [(x, y) for x in np.arange(-reach, reach + 0.1) for y in (-1.6, 1.6)]
    looks = rng.uniform([0.25, 0.25, 0.6, 0], [0.5, 0.5, 1.7, 90], (len(spots), 4))
    return [
        box(x, y, 0, (width, depth, height), f.WOOD, yaw)
        for (x, y), (width, depth, height, yaw) in zip(spots, looks, strict=True)
    ]


def hall() -> list[Shape]:
    """20 × 7.6 m, with racks along the walls and an island of racks and `MACHINES`."""
    rng = np.random.default_rng(3)
    bays = [(-5.4, 0.0, 0), (5.4, 0.0, 0)]
    bays += [(x, y, 90) for x in (-9.45, 9.45) for y in (-2, 0, 2)]
    bays += [(x, y, 0) for x in range(-7, 8, 2) for y in (-3.25, 3.25)]
    return [
        *f.shell((20, 7.6, 4), f.GREY),
        *(part for x, y, yaw in bays for part in put(f.rack(rng), x, y, yaw=yaw)),
        *MACHINES.values(),
        post(-2.2, 0, 1.3, 0.5, 0.45, f.GREY),
        box(2.1, 0, 1.5, (0.6, 0.5, 0.3), f.GREY),
        *put(f.cartons(), 8.5, -3.2, yaw=20),
        *put(f.cartons(), -8.5, 3.25, yaw=-35),
        post(8.55, 3.3, 0, 0.58, 0.88, f.BLUE),
        post(-8.6, -3.3, 0, 0.58, 0.88, f.RED),
    ]


def ring() -> list[Shape]:
    """A corridor 2 m wide round a block of 9 × 4 m. Its north side is bare from x = −3.5 to 3.5."""
    rng = np.random.default_rng(5)
    clutter = _clutter(rng) + put(_clutter(rng), 0, 0, yaw=180)
    clutter = [each for each in clutter if each.pose[1, 3] < 0 or abs(each.pose[0, 3]) > 3.7]
    return [*_round_the_block(), *clutter]


def twins(rng: np.random.Generator) -> list[Shape]:
    """The same corridor. Each half is the other's double, and its long sides repeat every 3.6 m."""
    clutter = _clutter(rng, period=3)
    return [*_round_the_block(), *clutter, *put(clutter, 0, 0, yaw=180)]


def _round_the_block() -> list[Shape]:
    return [*f.shell((13, 8, 2.6), f.GREY), box(0, 0, 0, (9, 4, 2.6), f.WHITE)]


def _clutter(rng: np.random.Generator, period: int = 9) -> list[Shape]:
    """Cupboards along the south and east sides. The first repeat after so many."""
    south = [[(1.2 * i - 4.8, y) for i in range(9)] for y in (-3.85, -2.15)]
    east = [[(x, 1.2 * i - 1.8) for i in range(4)] for x in (4.65, 6.35)]
    shapes: list[Shape] = []
    for row, kinds in zip([*south, *east], [period, period, 4, 4], strict=True):
        looks = rng.uniform([0.25, 0.25, 0.5, 0, -0.2, 0], [0.4, 0.4, 1.9, 90, 0.2, 1], (kinds, 6))
        for i, (x, y) in enumerate(row):
            width, depth, height, yaw, shift, luck = looks[i % kinds]
            if luck < 0.7 and (abs(x) < 4.5 or abs(y) < 2 or abs(y) > 3):
                x, y = (x, y + shift) if row in east else (x + shift, y)
                shapes.append(box(x, y, 0, (width, depth, height), f.WOOD, yaw))
    return shapes


def open_plan() -> list[Shape]:
    """70 × 14 m and 4.4 m high: desks and partitions along an aisle, under beams and ducts."""
    rng = np.random.default_rng(11)
    shapes = f.shell((70, 14, 4.4), (0.4, 0.4, 0.42))
    for x in np.arange(-30, 31, 6.0):
        shapes += [box(x, 0, 3.95, (0.35, 14, 0.45), f.WHITE)]
        shapes += [box(x, y, 0, (0.5, 0.5, 3.95), f.WHITE) for y in (-6.75, 6.75)]
    for i, x in enumerate(np.arange(-28.6, 34, 5.8)):  # partitions, on each side in turn
        width = rng.uniform(3.5, 5.2)
        shapes += [box(x, (-1) ** i * (7 - width / 2), 0, (0.1, width, 2.4), f.WHITE)]
    shapes += [box(0, y, 3.55, (70, 0.4, 0.25), f.GREY) for y in (-4.1, 2.7)]
    for x in np.arange(-33, 34, 2.9):
        shapes += [box(x, y, 3.2, (1.2, 0.12, 0.07), f.WHITE) for y in (-2.5, 1.0, 4.5)]
        for y in (-5.4, -3.0, 3.0, 5.4):
            chair = put(f.chair(f.BLACK), rng.uniform(-0.4, 0.4), -0.7, yaw=rng.uniform(120, 240))
            screen = box(0, 0.36, 0, (1.5, 0.05, rng.uniform(1.1, 1.5)), f.GREY)
            cupboard = box(0, 0, 0, (rng.uniform(0.8, 1.6), 0.5, rng.uniform(1.0, 2.1)), f.WOOD)
            desk = [*f.desk(), *chair, screen]
            kinds: list[list[Shape]] = [desk, [cupboard], f.cartons(), f.plant(), []]
            thing = kinds[rng.choice(len(kinds), p=[0.45, 0.2, 0.1, 0.1, 0.15])]
            dx, dy, turn = rng.normal(0, [0.3, 0.25, 6])
            shapes += put(thing, x + dx, y + dy, yaw=90 * rng.integers(4) + turn)
    return shapes
