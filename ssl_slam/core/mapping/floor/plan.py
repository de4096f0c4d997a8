"""The octree as a 2-D occupancy grid: what is in the way of a robot on the sensor's floor."""

import operator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation, maximum_filter, minimum_filter
from scipy.spatial import cKDTree

from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.mapping.floor.columns import Columns
from ssl_slam.core.mapping.floor.grid import FREE, OCCUPIED, UNSEEN, Grid
from ssl_slam.core.mapping.floor.ground import CELL, LAYER, MIN_FLOOR_AREA, Ground, is_within
from ssl_slam.core.mapping.floor.selection import KERB, Floor, choose_floor, looks_upright
from ssl_slam.core.mapping.floor.stitching import StitchedGround
from ssl_slam.core.mapping.floor.storey import Storey
from ssl_slam.core.mapping.floor.support import unsupported
from ssl_slam.core.mapping.octree.octree import BRICK, Octree
from ssl_slam.core.mapping.sectors import Memo, Place, Sectors, upright_box

GRID_MARGIN = 1.25  # m past every position of the sensor, so that the whole robot is in the grid
MAX_OCCLUSION = 1.5  # m of lower ground that the edge of a drop may hide from the sensor
MAX_PATH_GAP = 0.45  # m: positions in a row that are further apart are a jump, not a way travelled


@dataclass(frozen=True)
class FloorPlan:
    """An occupancy grid in the map frame."""

    grid: Grid  # row 0 is the least y
    resolution: float
    corner: np.ndarray  # the least x and y, and the floor's least z, in metres
    problem: str = ""  # why it is blank, with the remedy

    @cached_property
    def cells(self) -> np.ndarray:
        """The grid as one image. For a long route that may not fit in memory."""
        return self.grid.dense()

    @property
    def size(self) -> np.ndarray:
        """In metres along x and y."""
        return self.resolution * np.array(self.grid.shape[::-1])


class Planner:
    """Draws 2-D maps a sector at a time, and remembers the sectors for its next.

    A sector is drawn again when its voxels or its floor change. It is not when the path has merely
    grown, so only a planner's first map is exact.
    """

    def __init__(self, patches: int = 1_000_000) -> None:
        self._patches = patches  # those nearest to the path, among which the floor is chosen
        self._extents = Memo[np.ndarray]()
        self._cells = Memo[tuple[np.ndarray, np.ndarray]]()
        self._eye = np.nan

    def plan(
        self,
        octree: Octree,
        sectors: Sectors,
        ground: StitchedGround,
        path: np.ndarray,
        band: np.ndarray,
        poses: np.ndarray | None,
        lows: np.ndarray,
        is_lagging: bool = False,
    ) -> FloorPlan:
        """The grid of the storey on which an (n, 3) path ends. It is blank if no floor is found.

        A cell is occupied at a step or a drop, or if any voxel in the `band` of heights over the
        floor is, flying pixels aside; else it is free if any is known up to a camera's height.
        Give the viewpoints' `poses` if z may not be up. `lows` are those of all-round views, by
        which a floor can be assumed. While the map `is_lagging` behind a correction, the path is
        off the floor of its stale parts, so only a change of voxels counts.
        """
        size, (extents, bounds) = octree.resolution, self._bounds(octree, sectors, path)
        whole = Columns(octree, bounds)
        grid = Grid((int(whole.shape[1]), int(whole.shape[0])))
        near, floor = choose_floor(ground.near_path(self._patches), path, lows)
        each_sector = (Columns(octree, sectors.bricks(place)) for place in extents)
        if not floor or not (
            poses is None or looks_upright(each_sector, floor, path[-1, 2], poses)
        ):
            problem = (
                f"No floor was found{' that things stand on' if floor else ''}, so the 2-D map is "
                "blank and z may not be up. Show the sensor more of the floor, or say which way is "
                "up: by its mounting in /tf_static, odometry.up or an IMU."
            )
            return FloorPlan(grid, size, np.append(whole.low * size, 0), problem)

        storey = Storey(ground, sectors, near, floor, path[-1, 2] - floor.sensor_height)
        visited = cKDTree(path[:, :2], balanced_tree=False)
        # An all-round sensor may look only upward, and its rays are too sparse for a narrow band.
        eye = np.inf if len(lows) else floor.sensor_height
        self._eye = self._eye if abs(eye - self._eye) < size else eye

        def draw(place: Place) -> tuple[np.ndarray, np.ndarray]:
            """The first of a sector's cells, and their (x, y) image."""
            margin = sectors.margin * np.array([[-1], [1]])
            window = (extents[place] + margin).clip(*bounds).clip(*sectors.bricks(place) + margin)
            cells = _sector_plan(Columns(octree, window), storey, place, band, self._eye, visited)
            own = BRICK * sectors.bricks(place).clip(*window)
            return own[0], cells[tuple(map(slice, *own - BRICK * window[0]))].copy()

        keys = {place: (sectors[place], self._eye, *band, storey.key(place)) for place in extents}
        is_same = (lambda old, new: old[0] == new[0]) if is_lagging else operator.eq
        for low, cells in self._cells.values(keys, draw, is_same).values():
            grid.paste((low - whole.low)[::-1], cells.T)
        _free_path(grid, whole, near, floor, path, band)
        return FloorPlan(grid, size, np.append(whole.low * size, storey.lowest))

    def _bounds(
        self, octree: Octree, sectors: Sectors, path: np.ndarray
    ) -> tuple[dict[Place, np.ndarray], np.ndarray]:
        """Rectangles of bricks: of each sector that has any, with those in its margin; and of all.

        The latter holds the path too.
        """

        def extents(place: Place) -> np.ndarray:
            box = upright_box(sectors.bricks(place, sectors.margin), octree.resolution)
            places = octree.places(box.meets)[:, :2]
            own = places[is_within(places, sectors.bricks(place))]
            return np.array([_rectangle(each) for each in (places, own) if len(own)])

        found = {p: each for p, each in self._extents.values(sectors, extents).items() if len(each)}
        xy, side = path[:, :2] if len(path) else np.zeros((1, 2)), BRICK * octree.resolution
        around = _rectangle(voxel_of(np.vstack([xy - GRID_MARGIN, xy + GRID_MARGIN]), side))
        corners = np.array([around, *(own for _, own in found.values())])
        bounds = np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])
        return {place: each[0] for place, each in found.items()}, bounds


def _rectangle(places: np.ndarray) -> np.ndarray:
    return np.array([places.min(axis=0), places.max(axis=0) + 1])


def _sector_plan(
    columns: Columns, storey: Storey, place: Place, band: np.ndarray, eye: float, visited: cKDTree
) -> np.ndarray:
    """The (x, y) cells of the columns about a sector. One is free by what is known up to `eye`."""
    size = columns.size
    # The elevation map has each column's nearest floor patch. `finer` resamples it to the grid.
    centres = ((columns.low[i] + 0.5 + np.arange(columns.shape[i])) * size for i in (0, 1))
    x, y = (voxel_of(each, storey.cell) for each in centres)
    low, shape = np.array([x[0], y[0]]), np.array([x[-1] - x[0], y[-1] - y[0]]) + 1
    ground, patches = storey.around(place, np.array([low, low + shape]))
    max_step, (nearest, distances) = ground.max_step, ground.nearest(patches, low, shape)
    finer, places = np.ix_(x - x[0], y - y[0]), (ground.cells - low).clip(0, shape - 1)
    is_inside, at = (places == ground.cells - low).all(axis=1), tuple(places.T)
    # Outdoors, ground that was not seen may have risen or fallen since the nearest that was.
    leeway = (ground.scale > 1) * ground.max_gradient / 2 * (distances + ground.cell)
    elevation, rises = ground.heights[nearest][finer], ground.heights - ground.heights[nearest[at]]
    least = max_step + leeway[at]

    def image(patches: np.ndarray) -> np.ndarray:
        marked = np.zeros(tuple(shape), bool)
        marked[tuple(places[patches][is_inside[patches]].T)] = True
        return marked[finer]

    bottom = _band_bottom(elevation + leeway[finer], band, size)
    top = np.maximum(elevation + band[1], bottom)
    occupied, known = columns.within(bottom, top)
    # A leg's lowest readings raise the patch that it stands on, so the patches beside that count.
    foot = _foot((minimum_filter(ground.heights[nearest], 3) + leeway)[finer], size)
    occupied[unsupported(columns, occupied, foot, top, visited)] = False
    # Steps: a region a little above the floor, and a jump in height between two of the floor's own.
    occupied |= image((ground.areas >= MIN_FLOOR_AREA) & (rises > least) & (rises < KERB))
    layers = ground.heights[nearest], ground.regions[nearest]
    jump, border = (maximum_filter(each, 2) - minimum_filter(each, 2) for each in layers)
    occupied |= known & ((jump > max_step + 2 * leeway) & (border > 0))[finer]
    # A narrow strip must be deeper to count as a drop: it may be a far, noisy row of the floor.
    is_floor = image(patches)
    if (is_lower := image(rises < -least - KERB * ground.is_narrow) & ~is_floor).any():
        occupied |= known & _drops(columns, elevation, is_lower, is_floor)
    # What a view over a cabinet shows to be empty says nothing of the floor in it or behind it.
    eye_level = np.clip(elevation + eye, bottom + 2 * size, top)
    known = columns.within(bottom, eye_level)[1]
    return np.select([occupied, known], [OCCUPIED, FREE], UNSEEN).astype(np.int8)


def _foot(elevation: np.ndarray, size: float) -> np.ndarray:
    """The centre of the voxel above the highest that the floor's own readings may occupy."""
    return (np.floor((elevation + LAYER) / size) + 1.5) * size


def _band_bottom(elevation: np.ndarray, band: np.ndarray, size: float) -> np.ndarray:
    return np.maximum(elevation + band[0], _foot(elevation, size))


def _drops(columns: Columns, z: np.ndarray, lower: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Negative obstacles: `lower` cells seen through the elevation z, grown back to the edge."""
    occupied, known = columns.within(z - LAYER, z + LAYER)
    # The closing fills the gaps between far rows of the floor's readings.
    is_hole = ~binary_closing(occupied | floor, np.ones((3, 3)), 2) & ~occupied
    reach = round(MAX_OCCLUSION / columns.size)
    return binary_dilation(lower & known & is_hole, iterations=reach, mask=is_hole)


def _free_path(
    grid: Grid,
    columns: Columns,
    ground: Ground,
    floor: Floor,
    path: np.ndarray,
    band: np.ndarray,
) -> None:
    """Free the unknown cells in a lane, CELL or more wide, along an (n, 3) path on the floor.

    An obstacle stays, as the sensor may have been carried over it. Only one that is solid from the
    band's bottom to above the sensor goes: the sensor passed through it, so it has left.
    """
    # In one column, the last patch wins.
    x, y = ground.cells[floor.patches[::-1]].T
    _, last = np.unique(x * (np.ptp(y) + 1) + y, return_index=True)
    patches = floor.patches[::-1][last]
    tree = cKDTree(ground.cells[patches], balanced_tree=False)

    def elevation(points: np.ndarray) -> np.ndarray:
        return ground.heights[patches[tree.query(voxel_of(points[:, :2], ground.cell))[1]]]

    path = path[np.abs(path[:, 2] - elevation(path) - floor.sensor_height) < KERB]
    moves, gap = np.diff(path, axis=0, append=path[-1:]), MAX_PATH_GAP * ground.scale
    moves[np.linalg.norm(moves[:, :2], axis=1) > gap] = 0
    shares = np.linspace(0, 1, round(gap / columns.size) + 2)[:, None, None]
    points = (path + shares * moves).reshape(-1, 3)
    x, y = columns.index(points)
    for dx, dy in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)][: 5 if columns.size < CELL else 1]:
        is_unseen = grid[y + dy, x + dx] == UNSEEN
        grid[y[is_unseen] + dy, x[is_unseen] + dx] = FREE
    points = points[grid[y, x] == OCCUPIED]
    bottom = _band_bottom(elevation(points), band, columns.size)
    x, y = columns.index(columns.buried(points, bottom))
    grid[y, x] = FREE
