"""Things made of shapes. Each stands on the origin with its width along x and its back to +y."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose
from ssl_slam.sim.shapes import Box, Colour, Cylinder, Shape, Size, Sphere

WHITE = (0.88, 0.87, 0.84)
GREY = (0.6, 0.61, 0.63)
BLACK = (0.06, 0.06, 0.07)
WOOD = (0.72, 0.55, 0.36)
CARDBOARD = (0.76, 0.62, 0.44)
RED = (0.75, 0.28, 0.22)
ORANGE = (0.9, 0.5, 0.15)
GREEN = (0.3, 0.6, 0.32)
BLUE = (0.28, 0.45, 0.72)


def at(x: float, y: float, z: float = 0.0, yaw: float = 0.0) -> Pose:
    """An upright pose, with the yaw in degrees."""
    return se3.pose(Rotation.from_rotvec([0, 0, np.radians(yaw)]).as_matrix(), np.array([x, y, z]))


def put(parts: list[Shape], x: float, y: float, z: float = 0.0, yaw: float = 0.0) -> list[Shape]:
    """A thing, carried from the origin to its place."""
    T = at(x, y, z, yaw)
    return [part.moved(T) for part in parts]


def box(x: float, y: float, z: float, size: Size, colour: Colour, yaw: float = 0.0) -> Box:
    """A box that stands on (x, y, z)."""
    return Box(at(x, y, z + size[2] / 2, yaw), size, colour)


def print_on(x: float, z: float, size: tuple[float, float], shade: float, layer: int = 1) -> Shape:
    """A grey sheet on the wall y = 0, flush to a fraction of a millimetre. Higher layers cover."""
    return box(x, 0, z, (size[0], 2e-5 * layer, size[1]), (shade, shade, shade))


def post(x: float, y: float, z: float, diameter: float, height: float, colour: Colour) -> Cylinder:
    """An upright cylinder that stands on (x, y, z)."""
    return Cylinder(at(x, y, z + height / 2), (diameter, diameter, height), colour)


def ball(x: float, y: float, z: float, diameter: float, colour: Colour) -> Sphere:
    """A sphere that rests on (x, y, z)."""
    return Sphere(at(x, y, z + diameter / 2), (diameter, diameter, diameter), colour)


def shell(size: Size, floor: Colour, ceiling: bool = True) -> list[Shape]:
    """The floor, the walls and perhaps the ceiling around a space of this size."""
    length, width, height = size
    slab = (length + 0.4, width + 0.4, 0.2)
    return [
        box(0, 0, -0.2, slab, floor),
        *(box(s * (length / 2 + 0.1), 0, 0, (0.2, width + 0.4, height), WHITE) for s in (-1, 1)),
        *(box(0, s * (width / 2 + 0.1), 0, (length + 0.4, 0.2, height), WHITE) for s in (-1, 1)),
        *([box(0, 0, height, slab, WHITE)] if ceiling else []),
    ]


def table(width: float, depth: float, height: float, colour: Colour = WOOD) -> list[Shape]:
    """A top on four legs."""
    leg = (0.05, 0.05, height - 0.04)
    return [
        box(0, 0, height - 0.04, (width, depth, 0.04), colour),
        *(box(x, y, 0, leg, colour) for x, y in _corners(width - 0.1, depth - 0.1)),
    ]


def chair(colour: Colour) -> list[Shape]:
    """A seat with a back."""
    return [*table(0.42, 0.42, 0.46, colour), box(0, 0.19, 0.46, (0.42, 0.04, 0.42), colour)]


def desk() -> list[Shape]:
    """A table with drawers, a dark monitor and a mug."""
    return [
        *table(1.4, 0.65, 0.74),
        box(0.42, 0, 0, (0.38, 0.55, 0.6), GREY),
        box(-0.1, 0.15, 0.86, (0.55, 0.04, 0.33), BLACK),
        post(-0.1, 0.19, 0.74, 0.08, 0.2, GREY),
        post(0.45, -0.1, 0.74, 0.09, 0.11, RED),
    ]


def sofa(width: float, colour: Colour) -> list[Shape]:
    """A sofa with a cushion, or an armchair if it is narrow."""
    return [
        box(0, 0, 0, (width - 0.36, 0.8, 0.42), colour),
        box(0, 0.3, 0.42, (width - 0.36, 0.2, 0.43), colour),
        *(box(s * (width / 2 - 0.09), 0, 0, (0.18, 0.8, 0.62), colour) for s in (-1, 1)),
        box(width / 2 - 0.45, 0.08, 0.42, (0.38, 0.13, 0.32), ORANGE, yaw=-15),
    ]


def shelf(width: float, rng: np.random.Generator) -> list[Shape]:
    """A board with runs of books on it."""
    parts: list[Shape] = [box(0, 0, 0, (width, 0.3, 0.03), WOOD)]
    for x, run in _row(width - 0.06, (0.1, 0.3), (0.02, 0.2), rng):
        size = (run, rng.uniform(0.15, 0.26), rng.uniform(0.17, 0.32))
        parts.append(box(x, 0.02, 0.03, size, (RED, GREEN, BLUE, WHITE)[rng.integers(4)]))
    return parts


def bookcase(width: float, levels: int, rng: np.random.Generator) -> list[Shape]:
    """Shelves between two sides."""
    height = 0.4 * levels + 0.05
    parts: list[Shape] = [box(s * width / 2, 0, 0, (0.03, 0.3, height), WOOD) for s in (-1, 1)]
    for level in range(levels):
        parts += put(shelf(width, rng), 0, 0, 0.05 + 0.4 * level)
    return [*parts, box(0, 0, height, (width + 0.03, 0.3, 0.03), WOOD)]


def plant() -> list[Shape]:
    """A small tree in a pot."""
    return [
        post(0, 0, 0, 0.32, 0.35, RED),
        post(0, 0, 0.35, 0.05, 0.5, WOOD),
        ball(0, 0, 0.75, 0.5, GREEN),
        ball(0.1, -0.08, 1.1, 0.32, GREEN),
    ]


def lamp() -> list[Shape]:
    """A standard lamp."""
    return [
        post(0, 0, 0, 0.3, 0.03, GREY),
        post(0, 0, 0.03, 0.04, 1.4, GREY),
        post(0, 0, 1.43, 0.36, 0.3, WHITE),
    ]


def cartons() -> list[Shape]:
    """One carton, askew on another."""
    return [
        box(0, 0, 0, (0.5, 0.4, 0.38), CARDBOARD),
        box(0.02, 0, 0.38, (0.34, 0.28, 0.26), CARDBOARD, yaw=25),
    ]


def rack(rng: np.random.Generator) -> list[Shape]:
    """A bay of racking, 2 m wide. All bays are alike but for their loads."""
    parts: list[Shape] = [box(x, y, 0, (0.08, 0.08, 2.8), BLUE) for x, y in _corners(1.92, 0.82)]
    for deck in (0.15, 1.1, 2.05):
        parts.append(box(0, 0, deck - 0.08, (1.84, 0.9, 0.08), ORANGE))
        for x, width in _row(1.76, (0.35, 0.75), (0.05, 0.4), rng):
            y, height = rng.uniform(-0.08, 0.08), rng.uniform(0.3, 0.75)
            if rng.random() < 0.15:
                parts.append(post(x, y, deck, width, height, BLUE))
            else:
                size = (width, rng.uniform(0.45, 0.7), height)
                parts.append(box(x, y, deck, size, CARDBOARD, yaw=rng.uniform(-6, 6)))
    return parts


def _corners(width: float, depth: float) -> Iterator[tuple[float, float]]:
    return product((-width / 2, width / 2), (-depth / 2, depth / 2))


def _row(
    length: float, widths: tuple[float, float], gaps: tuple[float, float], rng: np.random.Generator
) -> Iterator[tuple[float, float]]:
    """The centres and widths of as many random items as fit along a length."""
    left = -length / 2 + rng.uniform(0, gaps[1])
    while left + (width := rng.uniform(*widths)) < length / 2:
        yield left + width / 2, width
        left += width + rng.uniform(*gaps)
