"""A town on rolling ground, laid out at random along a route."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product

import numpy as np
from scipy.spatial import KDTree

from ssl_slam.core import se3
from ssl_slam.sim import furniture as f
from ssl_slam.sim.furniture import box, post, put
from ssl_slam.sim.shapes import Box, Colour, Cylinder, Foliage, Shape

TILE = 12.0  # m: the side of a flat piece of ground
SIGHT = 100.0  # m from the route, within which there is a town
ASPHALT, GRASS, BARK = (0.17, 0.17, 0.18), (0.25, 0.45, 0.2), (0.35, 0.28, 0.2)
PAINTS = (f.WHITE, f.GREY, f.RED, f.WOOD, f.BLUE, f.BLACK)

Maker = Callable[[np.random.Generator], list[Shape]]


def ground(x: float, y: float) -> float:
    """Its height. As a function of x plus one of y, it has the corners of any tile in one plane."""
    along = 0.9 * math.sin(x / 37) + 0.2 * math.sin(x / 11.3)
    return along + 0.7 * math.sin(y / 29) + 0.15 * math.sin(y / 8.9)


def town(route: np.ndarray, clearance: float, rng: np.random.Generator) -> list[Shape]:
    """What is in sight of a route of (n, 2) close points. It keeps `clearance` metres free."""
    road, shapes = KDTree(route), list(_tiles(route))
    length = np.linalg.norm(np.diff(route, axis=0), axis=1).sum()
    headings = np.arctan2(*np.gradient(route, axis=0).T[::-1])
    taken = np.zeros((0, 3))  # x, y and radius
    # What to make, the metres of route for each try, and its least and greatest setback.
    kinds: list[tuple[Maker, float, float, float]] = [
        (_building, 9, 4, 14),
        (_building, 6, 25, 75),
        (_car, 9, 0, 0.6),
        (_pole, 14, 0, 2),
        (_fence, 35, 1, 6),
        (_tree, 6, 0, 10),
        (_tree, 5, 10, 60),
        (_bush, 4, 0, 14),
    ]
    for make, spacing, least, most in kinds:
        for i in rng.integers(len(route), size=round(length / spacing)):
            parts, side = make(rng), rng.choice([-1, 1])
            # A crown may hang over the road, so only what is near the ground takes up room.
            low = [each for each in parts if each.pose[2, 3] - each.size[2] / 2 < 2.2]
            reach = np.max([np.abs(s.pose[:2, 3]) + np.array(s.size[:2]) / 2 for s in low], axis=0)
            offset, radius = clearance + reach[1] + rng.uniform(least, most), np.hypot(*reach)
            yaw = headings[i] + rng.normal(0, 0.02 * least + 0.03)
            along = np.array([np.cos(yaw), np.sin(yaw)])
            across = np.array([-along[1], along[0]])
            centre = route[i] + side * offset * across
            nearby = route[road.query_ball_point(centre, radius + clearance)] - centre
            gaps = np.maximum(np.abs(nearby @ np.array([along, across]).T) - reach, 0)
            is_in_the_way = (np.linalg.norm(gaps, axis=1) < 0.95 * clearance).any()
            apart = np.linalg.norm(taken[:, :2] - centre, axis=1)
            if not is_in_the_way and (apart > 0.8 * (taken[:, 2] + radius)).all():
                taken = np.vstack([taken, [*centre, radius]])
                shapes += put(parts, centre[0], centre[1], ground(*centre), np.degrees(yaw))
    return shapes


def _tiles(route: np.ndarray) -> Iterator[Shape]:
    road = KDTree(route)
    lines = (np.arange(v.min() - SIGHT, v.max() + SIGHT + TILE, TILE) for v in route.T)
    for (west, east), (south, north) in product(*map(pairwise, lines)):
        x, y = (west + east) / 2, (south + north) / 2
        if (away := road.query([x, y])[0]) < SIGHT:
            corner, right, back = ground(west, south), ground(east, south), ground(west, north)
            along, up = [TILE, 0, right - corner], [corner - right, corner - back, TILE]
            R = np.array([along, np.cross(up, along), up]).T
            R /= np.linalg.norm(R, axis=0)
            pose = se3.pose(R, np.array([x, y, (right + back) / 2]) - 0.02 * R[:, 2])
            # Tiles overlap a little, so that no ray slips between two.
            yield Box(pose, (TILE + 0.08, TILE + 0.08, 0.04), ASPHALT if away < 7 else GRASS)


def _one_of(colours: Sequence[Colour], rng: np.random.Generator) -> Colour:
    return colours[int(rng.integers(len(colours)))]


def _building(rng: np.random.Generator) -> list[Shape]:
    """A block with a wing and eaves, and on its long sides either pillars or balconies."""
    length, depth, height = rng.uniform([8, 7, 4], [28, 14, 17])
    wall, share = _one_of(PAINTS[:4], rng), rng.uniform(0.25, 0.6, 3)
    wing = (share[0] * length, depth, 1 + share[1] * height)
    parts: list[Shape] = [
        box(0, 0, -1, (length, depth, height + 1), wall),
        box(rng.uniform(-0.4, 0.4) * length, rng.uniform(-3, 3), -1, wing, wall),
        box(0, 0, height, (length + 1, depth + 1, 0.3), f.GREY),
    ]
    for y in (-depth / 2, depth / 2):
        if rng.random() < 0.5:
            spots = np.linspace(-0.45, 0.45, rng.integers(2, 6)) * length
            parts += [box(x, y, -1, (0.5, 0.7, height + 1), f.GREY) for x in spots]
        else:
            x, size = rng.uniform(-0.2, 0.2) * length, (share[2] * length, 2.2, 1.0)
            parts += [box(x, y, z, size, f.WHITE) for z in np.arange(2.8, height - 2, 3)]
    return parts


def _car(rng: np.random.Generator) -> list[Shape]:
    """Its windows give hardly any echo."""
    length, waist, cabin = rng.uniform([3.7, 0.55, 0.45], [5.0, 0.85, 0.75])
    paint, axle = _one_of(PAINTS, rng), np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
    hubs = product((-0.3 * length, 0.3 * length), (-0.8, 0.8), [0.3])
    return [
        box(0, 0, 0.25, (length, 1.75, waist), paint),
        box(-0.3, 0, 0.25 + waist, (0.5 * length, 1.5, cabin), (0.01, 0.01, 0.01)),
        box(-0.3, 0, 0.25 + waist + cabin, (0.5 * length, 1.5, 0.06), paint),
        *(Cylinder(se3.pose(axle, np.array(hub)), (0.65, 0.65, 0.22), f.BLACK) for hub in hubs),
    ]


def _pole(rng: np.random.Generator) -> list[Shape]:
    """A street lamp or a sign."""
    height = rng.uniform(2.4, 8)
    head = (0.25, 1.4, 0.15) if height > 4 else (0.03, 0.6, 0.6)
    return [
        post(0, 0, -0.3, 0.05 + 0.02 * height, height + 0.3, f.GREY),
        box(0, 0, height, head, f.WHITE),
    ]


def _fence(rng: np.random.Generator) -> list[Shape]:
    length, height = rng.uniform([4, 0.9], [12, 2.2])
    return [box(0, 0, -0.5, (length, 0.25, height + 0.5), _one_of(PAINTS[:4], rng))]


def _tree(rng: np.random.Generator) -> list[Shape]:
    trunk, crown, free_path = rng.uniform([2.6, 2.5, 0.6], [4.5, 6.0, 2.0])
    clumps = rng.uniform([-0.35, -0.35, 0, 0.6], [0.35, 0.35, 0.5, 1], (3, 4)) * crown
    return [
        post(0, 0, -0.3, 0.08 * crown, trunk + 0.6 * crown, BARK),
        *(_leaves(x, y, trunk + z, size, free_path) for x, y, z, size in clumps),
    ]


def _bush(rng: np.random.Generator) -> list[Shape]:
    clumps = rng.uniform([-1, -0.3, 0.8], [1, 0.3, 2.0], (rng.integers(1, 4), 3))
    return [_leaves(x, y, -0.25 * size, size, 0.2) for x, y, size in clumps]


def _leaves(x: float, y: float, z: float, size: float, free_path: float) -> Foliage:
    return Foliage(f.at(x, y, z + size / 2), (size, size, size), GRASS, free_path=free_path)
