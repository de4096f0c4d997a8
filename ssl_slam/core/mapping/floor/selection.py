"""Which traversable regions are the floor under the sensor, not a table, a wall or the ceiling."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core.mapping.floor.columns import Columns
from ssl_slam.core.mapping.floor.ground import LINKS, MIN_FLOOR_AREA, Ground

# Two surfaces are one floor with a step if their heights differ by less than KERB. Up to STOREY,
# the upper one may be furniture. Past that, they are on different storeys.
KERB, STOREY = 0.3, 1.2  # m
MAX_SENSOR_HEIGHT = 3.5  # m: ground further down is the storey below, even if it is better seen
MAX_FURNITURE_AREA = 4.0  # m²: a larger region is a floor, even with lower ground beside it
LARGE_ANGLE_COSINE = 0.5  # 60°: a sensor turns so far about the vertical, but seldom tilts so far
MAX_TILTED_SHARE = 0.25  # of the viewpoints; a hand-held sensor does tilt now and then
CHEST_HEIGHT, HEAD_HEIGHT = 1.4, 1.9  # m: how high a sensor usually is, and how high it can be worn
MAX_OVERHANG = 0.7  # m² that face down for each that faces up: most things stand, and few hang


@dataclass(frozen=True)
class Floor:
    """The regions that the sensor has moved over."""

    patches: np.ndarray  # indices into the ground; those nearest the sensor's present floor last
    sensor_height: float  # m: the median over the path
    is_in_room: bool = False  # and was seen there


def find_floor(ground: Ground, path: np.ndarray) -> Floor | None:
    """The floor of the storey on which an (n, 3) path ends, or None if none was seen."""
    z, areas, cell = ground.heights, ground.areas, ground.cell
    if ground.scale == 1:
        path = path[np.abs(path[:, 2] - path[-1:, 2]) < STOREY]
    top, low = path[:, 2].max(initial=-np.inf), path[:, 2].min(initial=np.inf) - MAX_SENSOR_HEIGHT
    if not len(candidates := np.flatnonzero((areas >= MIN_FLOOR_AREA) & (low < z) & (z < top))):
        return None
    distances, nearest = cKDTree((ground.cells[candidates] + 0.5) * cell).query(path[:, :2], 12)
    nearest = candidates.take(nearest, mode="clip")
    heights = path[:, 2:] - z[nearest]
    distances[(heights < 0) | (heights > MAX_SENSOR_HEIGHT)] = np.inf
    if not np.isfinite(distances).any():
        return None
    # Take the highest patch under each position. If the path is over none, take the closest ones.
    heights[distances > distances.min() + 2 * cell] = np.inf
    best = np.arange(len(path)), heights.argmin(axis=1)
    under, heights = (each[best][np.isfinite(heights[best])] for each in (nearest, heights))
    median = np.sort(heights)[len(heights) // 2]
    under = under[np.abs(heights - median) < KERB]  # leaves out a table that was crossed briefly

    # If the sensor stayed over a table, the floor is a larger region at a table's depth below.
    drop = np.median(z[under]) - z
    lower = np.flatnonzero((drop > KERB) & (drop < STOREY))
    if areas[under].max() < min(MAX_FURNITURE_AREA, areas[lower].max(initial=0)):
        under = lower[[areas[lower].argmax()]]
        median += drop[under[0]]
    patches = np.flatnonzero(np.isin(ground.regions, ground.regions[under]))
    ranks = np.argsort(-np.abs(z[patches] + median - path[-1, 2]))
    return Floor(patches[ranks], float(median), ground.scale == 1)


def choose_floor(ground: Ground, path: np.ndarray, lows: np.ndarray) -> tuple[Ground, Floor | None]:
    """The floor that is found, and where too little of it was seen, one assumed under the path.

    An all-round sensor may see little below its horizon. For some such viewpoints, `lows` is
    (k, 2): the height of each, and that of the lowest things that it saw.
    """
    found = find_floor(ground, path)
    if ground.scale > 1 and (found or len(lows)):
        floor = found or Floor(np.zeros(0, int), float(np.median(lows[:, 0] - lows[:, 1])))
        tree = cKDTree(ground.cells[floor.patches], balanced_tree=False)
        path = path[tree.query(path[:, :2] / ground.cell)[0] > LINKS.max()]
        return _extended(ground, floor, path - [0, 0, floor.sensor_height])
    if not len(lows):
        return ground, found
    path = path[np.abs(path[:, 2] - path[-1, 2]) < STOREY]
    lows = lows[(gaps := np.abs(lows[:, 0] - path[-1, 2])) <= max(gaps.min(), STOREY)]
    lowest = np.percentile(lows[:, 1], 25)
    height = float(np.median(path[:, 2]) - lowest)
    if found and not found.sensor_height + KERB < height < HEAD_HEIGHT:  # It is no table or shelf.
        return ground, found
    under = np.column_stack([path[:, :2], np.full(len(path), lowest)])
    return _extended(ground, Floor(np.zeros(0, int), height), under)


def _extended(ground: Ground, floor: Floor, points: np.ndarray) -> tuple[Ground, Floor]:
    """With a patch of floor at each of (n, 3) points."""
    patches = np.append(len(ground.heights) + np.arange(len(points)), floor.patches)
    return ground.with_patches(points), replace(floor, patches=patches)


def looks_upright(
    sectors: Iterable[Columns], floor: Floor, sensor_z: float, poses: np.ndarray
) -> bool:
    """False if the (k, 4, 4) poses are often tilted, or the floor seems to be a wall or ceiling.

    A floor is suspect if it is over a head's height below the sensor, or a chest's until a turn has
    shown the vertical. It is refused if too much of the surface about the sensor faces down.
    """
    rotations, height = poses[:, :3, :3], floor.sensor_height
    if (rotations[:, 2] @ rotations[0, 2] < LARGE_ANGLE_COSINE).mean() > MAX_TILTED_SHARE:
        return False
    turn_cosines = (np.einsum("nij,ij->n", rotations, rotations[0]) - 1) / 2  # (tr R₀ᵀR − 1) / 2
    if not floor.is_in_room:  # Trees hang, and a sensor that looks up sees only what faces down.
        return True
    if height <= (HEAD_HEIGHT if turn_cosines.min() < LARGE_ANGLE_COSINE else CHEST_HEIGHT):
        return True
    band = sensor_z - height + KERB, sensor_z + height - KERB
    up, down = sum((each.horizontal_faces(*band) for each in sectors), np.zeros(2))
    return bool(down <= max(MAX_OVERHANG * up, MIN_FLOOR_AREA / 2))
