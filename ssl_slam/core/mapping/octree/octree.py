"""An occupancy octree in flat arrays, updated a level at a time.

A node at level k is 2ᵏ voxels wide and holds the greatest log-odds below it. Eight equal leaves
are pruned into their parent. The last three levels are stored as dense bricks of 8³ voxels
(Vespa et al., 2018), which makes an update a few array operations. The root is centred on the
origin, and doubles whenever something falls outside it.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ssl_slam.core.geometry.voxels import distinct, pack, voxel_of
from ssl_slam.core.mapping.octree.pool import PagedPool, Pool

BRICK_LEVEL = 3
BRICK = 1 << BRICK_LEVEL
OCTANTS = np.array([[i & 1, i >> 1 & 1, i >> 2] for i in range(8)])

# Log-odds are whole steps of 0.05 in a byte. These are OctoMap's defaults.
STEP = 0.05
HIT, MISS = 17, -8  # probabilities of 0.7 and 0.4
LOWEST, HIGHEST = -40, 70  # 0.12 and 0.97: clamping keeps the map able to change its mind
UNKNOWN = -128

LEAF = -1
NODE = np.dtype([("value", np.int8), ("below", np.int32)], align=True)
# Which of some boxes count, given their (n, 3) lowest and highest corners in metres.
BoxTest = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Octree:
    """Occupied, free and unknown space, with no bounds. `resolution` is a voxel's side."""

    _clock = itertools.count(1)  # shared, so that no two octrees have the same revision

    def __init__(self, resolution: float) -> None:
        self.resolution = resolution
        self._written_at: dict[int, int] = {}  # by a square's x and y, as the halves of one number
        self._root_level = BRICK_LEVEL + 1
        # A row holds eight siblings, and row 0 the root's children. A node's number is 8·row +
        # octant. Its `below` is the row of its children, or of its brick, or LEAF.
        self._families = Pool(8, NODE)
        self._bricks = PagedPool(BRICK**3)
        self._new_families(np.array([UNKNOWN]))

    @property
    def levels(self) -> int:
        """The root is 2 to this many voxels wide."""
        return self._root_level

    @property
    def nbytes(self) -> int:
        """What nodes and bricks now in use take up, in memory or paged out."""
        return len(self._families) * 8 * NODE.itemsize + len(self._bricks) * BRICK**3

    @property
    def revisions(self) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 2) squares of BRICK² bricks that were ever written in, and when each last was."""
        squares = np.fromiter(self._written_at, np.int64).view(np.int32).reshape(-1, 2)
        return squares.astype(int), np.fromiter(self._written_at.values(), int)

    def update(self, bricks: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Add (n, 512) steps of log-odds to the distinct bricks at (n, 3) places. Gives the old.

        Bayes' rule with clamping, L ← clip(L + l, LOWEST, HIGHEST) (Hornung et al., 2013).
        """
        with self._opened(bricks) as rows:
            old = self._bricks.table[rows]
            unknown = old == UNKNOWN
            new = np.clip(old * ~unknown + change, LOWEST, HIGHEST)
            self._bricks.table[rows] = new | (unknown & (change == 0)) * np.int8(UNKNOWN)
        return old

    @contextmanager
    def editing(self, bricks: np.ndarray) -> Iterator[np.ndarray]:
        """The (n, 512) steps of the distinct bricks at (n, 3) places, to be changed in place."""
        with self._opened(bricks) as rows:
            yield (steps := self._bricks.table[rows])
            self._bricks.table[rows] = steps

    def coarsened(self) -> "Octree":
        """With voxels twice as wide, each as likely occupied as the likeliest of its eight."""
        coarse, half = Octree(2 * self.resolution), BRICK // 2
        for places, steps in self.batches():
            halved = steps.reshape(-1, half, 2, half, 2, half, 2)
            for axis in (2, 3, 4):  # `max` is slow along so short an axis.
                halved = np.maximum(*np.moveaxis(halved, axis, 0))
            first, row = distinct(pack(places >> 1))
            x, y, z = (places & 1).T
            with coarse.editing(places[first] >> 1) as parents:
                parents.reshape(-1, *[2, half] * 3)[row, x, :, y, :, z] = halved
        return coarse

    def part(self, meets: BoxTest) -> "Octree":
        """A copy of the bricks that pass a test."""
        (part := Octree(self.resolution)).assign(*self.bricks(meets))
        return part

    def assign(self, bricks: np.ndarray, steps: np.ndarray) -> None:
        """Set whole bricks: the inverse of `bricks`."""
        steps = np.broadcast_to(steps, (len(bricks), BRICK**3))
        for batch in _batches(len(bricks)):
            with self._opened(bricks[batch]) as rows:
                self._bricks.table[rows] = steps[batch]

    def bricks(self, meets: BoxTest | None = None) -> tuple[np.ndarray, np.ndarray]:
        """All known space as the (n, 3) places of bricks and their (n, 512) steps of log-odds.

        With a test, only the bricks that pass it.
        """
        places, nodes = self._listed(meets)
        return places, self._steps_of(nodes)

    def places(self, meets: BoxTest | None = None) -> np.ndarray:
        """The first half of `bricks`, for which none is read."""
        return self._listed(meets)[0]

    def batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """`bricks` in the same order, a few megabytes at a time. Do not write meanwhile."""
        places, nodes = self._listed()
        return ((places[each], self._steps_of(nodes[each])) for each in _batches(len(places)))

    def probability(self, points: np.ndarray, level: int = 0) -> np.ndarray:
        """The chance that the cube of a level around each point is occupied. NaN is unknown.

        Above level 0 it is that of the cube's most likely occupied voxel.
        """
        value = self.steps(voxel_of(points, self.resolution), level)
        return np.where(value == UNKNOWN, np.nan, 1 / (1 + np.exp(-STEP * value)))

    def steps(self, voxels: np.ndarray, level: int = 0) -> np.ndarray:
        """The same for (n, 3) voxel coordinates, in steps of log-odds."""
        if level >= self._root_level:  # such a cube holds one child of the root, or nothing
            voxels, level = voxels >> level << (self._root_level - 1), self._root_level - 1
        voxels = np.asfortranarray(voxels)  # each step reads whole columns
        # Neighbours mostly share a brick, so the tree is walked for the first of each run alone.
        is_first = np.ones(len(voxels), bool)
        is_first[1:] = np.diff(voxels.T >> BRICK_LEVEL).any(axis=0)
        firsts, run = voxels.T.compress(is_first, axis=1).T, is_first.cumsum() - 1
        nodes = self._nodes.take(self._octant(firsts, self._root_level - 1))
        # Below a leaf we read the last row and drop it, which is faster than sorting leaves out.
        for depth in range(self._root_level - 2, max(level, BRICK_LEVEL) - 1, -1):
            rows = nodes["below"]
            children = self._nodes.take(8 * rows + self._octant(firsts, depth))
            nodes = np.where(rows == LEAF, nodes.view(np.int64), children.view(np.int64)).view(NODE)
        value, below = nodes["value"].take(run), nodes["below"]
        if level < BRICK_LEVEL and len(self._bricks):
            table, rows = self._bricks.for_reading(below)
            within = place_in_brick(np.indices((1 << level,) * 3).reshape(3, -1).T)
            index = BRICK**3 * rows.take(run) + place_in_brick(voxels >> level << level)
            in_brick = table.take(index + within[:, None]).max(axis=0)
            value = np.where((below == LEAF).take(run), value, in_brick)
        return np.where(self._inside(firsts).take(run), value, np.int8(UNKNOWN))

    @property
    def _nodes(self) -> np.ndarray:
        return self._families.rows.reshape(-1)

    @contextmanager
    def _opened(self, bricks: np.ndarray) -> Iterator[np.ndarray]:
        """Split down to some bricks and give their rows. Afterwards, sum up and prune above."""
        while not self._inside(bricks * BRICK).all():
            self._grow()
        path, rows = {}, np.zeros(len(bricks), int)
        for level in range(self._root_level - 1, BRICK_LEVEL - 1, -1):
            nodes = 8 * rows + self._octant(bricks * BRICK, level)
            path[level] = _unique(nodes)
            self._split(path[level], level)
            rows = self._nodes["below"][nodes]
        squares = _unique((bricks[:, :2] >> BRICK_LEVEL).astype(np.int32, "C").view(np.int64))
        self._written_at |= dict.fromkeys(squares.tolist(), next(self._clock))
        yield self._bricks.for_writing(rows)
        for level in sorted(path):
            self._summarise(path[level], level)

    def _inside(self, voxels: np.ndarray) -> np.ndarray:
        half = 1 << (self._root_level - 1)
        x, y, z = ((voxels >= -half) & (voxels < half)).T
        return x & y & z

    def _octant(self, voxels: np.ndarray, level: int) -> np.ndarray:
        x, y, z = (((voxels + (1 << (self._root_level - 1))) >> level) & 1).T
        return x + 2 * y + 4 * z

    def _new_families(self, values: np.ndarray) -> np.ndarray:
        rows = self._families.claim(len(values))
        self._families.rows["value"][rows] = values[:, None]
        self._families.rows["below"][rows] = LEAF
        return rows

    def _grow(self) -> None:
        """Wrap each child of the root in a new node, of which it is the innermost corner."""
        children = np.arange(8)
        rows = self._new_families(np.full(8, UNKNOWN))
        self._nodes[8 * rows + 7 - children] = self._nodes[children]
        self._nodes["below"][children] = rows
        self._summarise(children, self._root_level)
        self._root_level += 1

    def _split(self, nodes: np.ndarray, level: int) -> None:
        """Give children to those of the nodes that are leaves."""
        leaves = nodes[self._nodes["below"][nodes] == LEAF]
        values = self._nodes["value"][leaves]
        if level == BRICK_LEVEL:
            rows = self._bricks.claim(len(leaves))
            in_table = self._bricks.for_writing(rows)
            self._bricks.table[in_table] = values[:, None]
        else:
            rows = self._new_families(values)
        self._nodes["below"][leaves] = rows

    def _summarise(self, nodes: np.ndarray, level: int) -> None:
        """Set inner nodes from their children, and prune children that are all alike."""
        rows = self._nodes["below"][nodes]
        if level == BRICK_LEVEL:
            table, in_table = self._bricks.for_reading(rows)
            values, childless = table[in_table], np.ones(len(rows), bool)
        else:
            children = self._families.rows[rows]
            values, childless = children["value"], (children["below"] == LEAF).all(axis=1)
        self._nodes["value"][nodes] = greatest = values.max(axis=1)
        uniform = childless & (values.min(axis=1) == greatest)
        self._nodes["below"][nodes[uniform]] = LEAF
        (self._bricks if level == BRICK_LEVEL else self._families).release(rows[uniform])

    def _listed(self, meets: BoxTest | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 3) places of the known bricks and their nodes, with the pruned ones first."""
        places, found = [], []
        for level, numbers, corners in self._walk(meets):
            nodes = self._nodes[numbers]
            if (pruned := (nodes["below"] == LEAF) & (nodes["value"] != UNKNOWN)).any():
                within = np.indices((1 << (level - BRICK_LEVEL),) * 3).reshape(3, -1).T
                places.append(((corners[pruned, None] >> BRICK_LEVEL) + within).reshape(-1, 3))
                found.append(nodes[pruned].repeat(len(within)))
        is_dense = nodes["below"] != LEAF
        every = np.concatenate([*places, corners[is_dense] >> BRICK_LEVEL])
        passes = self._passes(meets, every, BRICK_LEVEL) if meets else slice(None)
        return every[passes], np.concatenate([*found, nodes[is_dense]])[passes]

    def _steps_of(self, nodes: np.ndarray) -> np.ndarray:
        """(n, 512), for a run of the nodes of `_listed`."""
        steps = np.empty((len(nodes), BRICK**3), np.int8)
        pruned = np.count_nonzero(nodes["below"] == LEAF)
        steps[:pruned] = nodes["value"][:pruned, None]
        self._bricks.take(nodes["below"][pruned:], out=steps[pruned:])
        return steps

    def _passes(self, meets: BoxTest, places: np.ndarray, level: int) -> np.ndarray:
        side = (1 << level) * self.resolution
        return meets(side * places, side * (places + 1))

    def _walk(self, meets: BoxTest | None = None) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each level's node numbers and lowest corners, from the root down to the bricks."""
        rows, corners = np.zeros(1, int), np.full((1, 3), -(1 << (self._root_level - 1)))
        for level in range(self._root_level - 1, BRICK_LEVEL - 1, -1):
            nodes = (8 * rows[:, None] + np.arange(8)).ravel()
            corners = (corners[:, None] + (OCTANTS << level)).reshape(-1, 3)
            if meets:
                passes = self._passes(meets, corners >> level, level)
                nodes, corners = nodes[passes], corners[passes]
            yield level, nodes, corners
            below = self._nodes["below"][nodes]
            rows, corners = below[below != LEAF], corners[below != LEAF]


def _unique(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, which takes three times as long over a scan's bricks."""
    values = np.sort(values, axis=None)
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def _batches(count: int, size: int = 2**14) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def place_in_brick(voxels: np.ndarray) -> np.ndarray:
    """Where each of (n, 3) voxels stands among the 512 of its brick."""
    x, y, z = (voxels & (BRICK - 1)).T
    return (x * BRICK + y) * BRICK + z
