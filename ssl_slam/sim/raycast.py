"""Ray casting in any directions, with an origin and a time for each ray.

The rays are sorted into a grid of azimuth and elevation. Each shape is paired with the rays of the
cells that it covers, near shapes first, and many pairs are solved at once. Vectors have x, y and z
along their first axis.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ssl_slam.sim.render import CORNERS
from ssl_slam.sim.shapes import Box, Cylinder, Foliage, Shape, Sphere

COLUMNS, ROWS = 240, 256  # of the grid: over the azimuth, and over the sine of the elevation
BATCH = 12_000  # pairs of a shape and a beam, so that their arrays stay in the cache
MOVER_STEPS = 10  # poses that a moving shape takes in one cast
LEAF_COSINE = 0.5  # the mean over leaves that face every way
TINY = 1e-20  # in place of zero, for a ray that is parallel to a face or an axis
KINDS = (Box, Cylinder, Sphere)


@dataclass(frozen=True)
class Hits:
    """What each ray meets first. All have the shape (rays of a beam, beams)."""

    ranges: np.ndarray  # m; infinite for a miss
    albedo: np.ndarray  # reflectivity · cos(incidence); zero for a miss


class Solids:
    """Shapes as arrays, ready for many casts."""

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self._still = [each for each in shapes if not each.motion]
        self._movers = [each for each in shapes if each.motion]
        rows = [*self._still, *self._movers * MOVER_STEPS]
        self._poses = np.array([each.pose for each in rows])
        self._half = np.array([each.size for each in rows]) / 2
        self._radius = np.linalg.norm(self._half, axis=1)
        self._kind = np.array([[isinstance(s, k) for k in KINDS].index(True) for s in rows])
        self._reflectivity = np.array([each.reflectivity for each in rows], np.float32)
        free_paths = [each.free_path if isinstance(each, Foliage) else 0 for each in rows]
        self._free_path = np.array(free_paths, np.float32)
        steps = np.arange(MOVER_STEPS).repeat(len(self._movers))
        self._step = np.r_[np.full(len(self._still), -1), steps]  # in which a row is there

    def cast(
        self,
        origins: np.ndarray,
        directions: np.ndarray,
        times: np.ndarray,
        reach: float,
        rng: np.random.Generator,
    ) -> Hits:
        """Cast n narrow beams of k rays each, at the shapes that come within `reach` metres.

        The origins are (3, n), the unit directions (3, k, n), and the times (n,) in seconds.
        """
        poses, step = self._at(times)
        low, high = origins.min(axis=1), origins.max(axis=1)
        middle = (low + high) / 2
        centres = poses[:, :3, 3] - middle
        near = np.flatnonzero(np.linalg.norm(centres, axis=1) - self._radius < reach)
        R, centres, half = poses[near, :3, :3], centres[near], self._half[near]
        # Seen from the middle of the origins, a shape seems larger by as much as they stray.
        grown = half + (high - middle) @ np.abs(R)
        directions = directions.astype(np.float32, copy=False)
        width = float(np.linalg.norm(directions - directions[:, :1], axis=0).max())
        nearest, *cells = _covered_cells(R, centres, grown, width)

        # A column for each shape: R_shape_world, the middle in its frame, and its half size.
        shifts = -np.einsum("nij,ni->nj", R, centres)
        table = np.hstack([R.swapaxes(1, 2).reshape(-1, 9), shifts, half]).T.astype(np.float32)
        offsets = (origins - middle[:, None]).astype(np.float32)
        kind, free_path, steps = self._kind[near], self._free_path[near], self._step[near]

        def local(shape: np.ndarray, beam: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            own = table.take(shape, axis=1)
            turn = own[:9].reshape(3, 3, -1)
            start = np.einsum("ijn,jn->in", turn, offsets.take(beam, axis=1)) + own[9:12]
            along = np.einsum("ijn,jkn->ikn", turn, directions.take(beam, axis=2))
            return start[:, None], along, own[12:, None]

        ranges = np.full(directions.shape[1:], np.inf, np.float32)
        albedo = np.zeros_like(ranges)
        for shape, beam in _pairs(directions[:, 0], nearest, *cells):
            is_open = ranges.max(axis=0).take(beam) > nearest.take(shape)
            if self._movers:
                is_open &= (steps.take(shape) < 0) | (steps.take(shape) == step.take(beam))
            kinds = kind.take(shape)
            for k, meet in enumerate((_meet_box, _meet_cylinder, _meet_sphere)):
                if not len(chosen := np.flatnonzero(is_open & (kinds == k))):
                    continue
                s, b = shape.take(chosen), beam.take(chosen)
                entry, leave, cosine = meet(*local(s, b))
                if (depth := free_path.take(s)).any():  # Beer-Lambert: the way in is exponential.
                    way_in = depth * rng.standard_exponential(entry.shape, np.float32)
                    entry = np.where(depth > 0, np.maximum(entry, 0) + way_in, entry)
                    cosine = np.where(depth > 0, np.float32(LEAF_COSINE), cosine)
                hit = np.flatnonzero((entry > 0) & (entry < leave))
                row, pair = np.divmod(hit, len(b))
                ray, found = row * len(times) + b.take(pair), entry.take(hit)
                np.minimum.at(ranges.ravel(), ray, found)
                first = np.flatnonzero(found == ranges.take(ray))
                reflectivity = self._reflectivity.take(near.take(s.take(pair.take(first))))
                albedo.put(ray.take(first), reflectivity * cosine.take(hit.take(first)))
        return Hits(ranges, albedo)

    def _at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pose of every row, and the step in which each time falls."""
        edges = np.linspace(times.min(), times.max(), MOVER_STEPS + 1)
        if not self._movers:
            return self._poses, np.zeros(len(times), int)
        moved = [each.pose_at(t) for t in (edges[:-1] + edges[1:]) / 2 for each in self._movers]
        poses = np.concatenate([self._poses[: len(self._still)], moved])
        return poses, edges[1:-1].searchsorted(times)


def _covered_cells(
    R: np.ndarray, centres: np.ndarray, half: np.ndarray, width: float
) -> tuple[np.ndarray, ...]:
    """For boxes about the origin, seen by beams `width` radians wide: the least range, the first
    column, the number of columns, and the first and the last row."""
    x, y, z = R.swapaxes(0, 1) * (2 * half) @ CORNERS.T + centres.T[..., None]
    outside = np.abs(np.einsum("nij,ni->nj", R, centres)) - half
    nearest = np.linalg.norm(np.maximum(outside, 0), axis=1)

    bearing = np.arctan2(centres[:, 1], centres[:, 0])[:, None]
    ahead = x * np.cos(bearing) + y * np.sin(bearing)
    aside = np.arctan2(y * np.cos(bearing) - x * np.sin(bearing), ahead)
    bottom, top, farthest = z.min(axis=1), z.max(axis=1), np.hypot(x, y).max(axis=1)
    # Two lower bounds on the distance over the ground: along the bearing, and from the range.
    by_range = np.sqrt(np.maximum(nearest**2 - np.maximum(bottom**2, top**2), 0))
    closest = np.maximum(ahead.min(axis=1), by_range)
    lowest = np.arctan2(bottom, np.where(bottom < 0, closest, farthest)) - width
    highest = np.arctan2(top, np.where(top > 0, closest, farthest)) + width
    lowest, highest = np.clip([lowest, highest], -np.pi / 2, np.pi / 2)

    margin = width / np.maximum(np.cos(np.maximum(-lowest, highest)), 1e-6)
    left, right = aside.min(axis=1), aside.max(axis=1)
    first = _column(bearing[:, 0] + left - margin)
    count = np.minimum(_column(bearing[:, 0] + right + margin) - first + 1, COLUMNS)
    count[right - left >= np.pi] = COLUMNS  # It is overhead or underfoot.
    return nearest.astype(np.float32), first, count, _row(np.sin(lowest)), _row(np.sin(highest))


def _column(azimuth: np.ndarray) -> np.ndarray:
    return np.floor(azimuth * (COLUMNS / 2 / np.pi)).astype(np.intp)


def _row(sine: np.ndarray) -> np.ndarray:
    return np.minimum(((sine + 1) * (ROWS / 2)).astype(np.intp), ROWS - 1)


def _pairs(
    directions: np.ndarray,
    nearest: np.ndarray,
    first: np.ndarray,
    count: np.ndarray,
    bottom: np.ndarray,
    top: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the indices of shapes and of the beams in their cells, near shapes first."""
    x, y, z = directions
    cell = _column(np.arctan2(y, x)) % COLUMNS * ROWS + _row(z)
    by_cell = cell.astype(np.uint16).argsort(kind="stable")
    before = np.r_[0, np.bincount(cell, minlength=COLUMNS * ROWS).cumsum()]

    # The beams that a shape covers in one column are a run of `by_cell`.
    order = nearest.argsort(kind="stable")
    shape = order.repeat(count[order])
    column = _runs(first[order], count[order]) % COLUMNS * ROWS
    start = before.take(column + bottom.take(shape))
    length = before.take(column + top.take(shape) + 1) - start
    cuts = length.cumsum().searchsorted(np.arange(BATCH, length.sum(), BATCH))
    for shapes, starts, lengths in zip(
        *(np.split(each, cuts) for each in (shape, start, length)), strict=True
    ):
        yield shapes.repeat(lengths), by_cell.take(_runs(starts, lengths))


def _runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`arange(start, start + length)` for each, end to end."""
    return np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)


Meeting = tuple[np.ndarray, np.ndarray, np.ndarray]  # the ranges in and out, and cos(incidence)


def _meet_box(start: np.ndarray, along: np.ndarray, half: np.ndarray) -> Meeting:
    """The slab method, of Kay and Kajiya (1986), over the axes that are given."""
    run = 1 / (along + TINY)
    middle, depth = -start * run, half * np.abs(run)
    entries = middle - depth
    entry = entries.max(axis=0)
    return entry, (middle + depth).min(axis=0), (np.abs(along) * (entries == entry)).max(axis=0)


def _meet_sphere(start: np.ndarray, along: np.ndarray, half: np.ndarray) -> Meeting:
    """Over two axes, this is an endless tube."""
    square = (along * along).sum(axis=0) + TINY
    middle = -(start * along).sum(axis=0) / square
    closest = start + middle * along
    depth = np.sqrt(np.maximum(half[0] ** 2 - (closest * closest).sum(axis=0), 0) / square)
    return middle - depth, middle + depth, depth * square / half[0]


def _meet_cylinder(start: np.ndarray, along: np.ndarray, half: np.ndarray) -> Meeting:
    tube, caps = _meet_sphere(start[:2], along[:2], half), _meet_box(start[2:], along[2:], half[2:])
    cosine = np.where(tube[0] > caps[0], tube[2], caps[2])
    return np.maximum(tube[0], caps[0]), np.minimum(tube[1], caps[1]), cosine
