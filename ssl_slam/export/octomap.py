"""OctoMap's binary format, as in a `.bt` file or an `octomap_msgs/Octomap` message.

Each inner node is two bytes that describe its eight children, and nodes follow depth first.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping.octree.octree import BRICK, BRICK_LEVEL, UNKNOWN, Octree
from ssl_slam.core.mapping.sectors import Memo, Place, Sectors, upright_box
from ssl_slam.export.precision import local_origin

LEVELS = 16
FREE, OCCUPIED, INNER = 1, 2, 3
BATCH = 512  # bricks encoded at once: few enough to stay in the CPU's cache
# Eight children that are all unknown, all free or all occupied are pruned into their parent.
_STATE_OF_WORD = np.full(1 << 16, INNER, np.uint8)
_STATE_OF_WORD[[0, 0x5555 * FREE, 0x5555 * OCCUPIED]] = 0, FREE, OCCUPIED


def _interleaved(xyz: np.ndarray) -> np.ndarray:
    x, y, z = np.sum([(xyz >> bit & 1) << 3 * bit for bit in range(LEVELS - BRICK_LEVEL)], axis=0)
    return x | y << 1 | z << 2


_DEPTH_FIRST = np.argsort(_interleaved(np.indices((BRICK,) * 3).reshape(3, -1)))


class Body(NamedTuple):
    """An encoded octree."""

    words: np.ndarray  # one little-endian 16-bit word for each inner node
    resolution: float


class _Cubes(NamedTuple):
    """Encoded subtrees of one size, in depth-first order."""

    paths: np.ndarray  # from the root, at three bits a level
    states: np.ndarray
    counts: np.ndarray  # of each one's words
    words: np.ndarray


class Encoder:
    """Encodes an octree a sector at a time, and remembers the sectors for the next time."""

    def __init__(self) -> None:
        self._cubes = Memo[_Cubes]()

    def encode(
        self,
        octree: Octree,
        sectors: Sectors | None = None,
        shown: Callable[[Octree], Octree] = lambda part: part,
    ) -> Body:
        """It is made coarser if it reaches past the 2¹⁵ voxels that the format holds.

        `shown` changes each sector's part, and may move it up or down.
        """
        sectors = sectors or Sectors(octree)
        if octree.levels - LEVELS > _height_of(sectors):  # A sector would be less than a brick.
            octree, shown = shown(octree), lambda part: part
            while octree.levels > LEVELS:
                octree = octree.coarsened()
            sectors = Sectors(octree)
        halvings = max(octree.levels - LEVELS, 0)
        height = _height_of(sectors) - halvings

        def cubes(place: Place) -> _Cubes:
            part = shown(octree.part(upright_box(sectors.bricks(place), octree.resolution).meets))
            for _ in range(halvings):
                part = part.coarsened()
            return _ancestors(_bricks_of(part), height)

        keys = {place: (revision, halvings) for place, revision in sectors.items()}
        every = _in_order([*self._cubes.values(keys, cubes).values(), _bricks_of(Octree(1))])
        root = _ancestors(every, LEVELS - BRICK_LEVEL - height)
        return Body(root.words, octree.resolution * 2**halvings)


def recentred(octree: Octree) -> tuple[Octree, str]:
    """One that is far from the origin, as in UTM coordinates, about an origin in its own middle.

    With it comes where that is, in words. Any other octree is given back, with no words.
    """
    if octree.levels <= LEVELS:
        return octree, ""
    side = BRICK * octree.resolution
    if not (shift := np.rint(local_origin(octree.places() * side) / side).astype(int)).any():
        return octree, ""
    moved = Octree(octree.resolution)
    for places, steps in octree.batches():
        moved.assign(places - shift, steps)
    return moved, "Add {:.3f} {:.3f} {:.3f} m to its x, y and z.".format(*shift * side)


def coarseness_warning(name: str, octree: Octree, written: Body) -> str:
    """For the user, if the output of that name is coarser than the octree."""
    if written.resolution == octree.resolution:
        return ""
    return (
        f"{name} has voxels of {written.resolution:g} m, not {octree.resolution:g} m: OctoMap's "
        f"format ends {2 ** (LEVELS - 1) * octree.resolution:,.0f} m from the origin at that size. "
        "Bring the origin nearer with `ssl-slam edit --origin`, or cut out a part with --crop."
    )


def encode_bt(tree: Octree | Body, comment: str = "") -> bytes:
    """A whole `.bt` file, with any one line of comment. An `Octree` must fit as it is."""
    if isinstance(tree, Octree):
        tree = Body(_ancestors(_bricks_of(tree), LEVELS - BRICK_LEVEL).words, tree.resolution)
    words, resolution = tree
    children = sum(np.count_nonzero(words >> 2 * i & 3) for i in range(8))
    size = children + 1 if len(words) else 0
    header = [
        "# Octomap OcTree binary file",
        *([f"# {comment}"] if comment else []),
        "id OcTree",
        f"size {size}",
        f"res {resolution}",
    ]
    return "\n".join([*header, "data\n"]).encode() + words.tobytes()


def _height_of(sectors: Sectors) -> int:
    """The levels from a brick up to the largest nodes that lie within one sector each."""
    return (sectors.side // 2).bit_length() - 1


def _bricks_of(octree: Octree) -> _Cubes:
    places, steps = octree.bricks()
    order = np.argsort(paths := _paths(places, octree.resolution))
    batches = np.array_split(order, len(order) // BATCH + 1)
    words, counts, states = (
        np.concatenate(each)
        for each in zip(*(_encode_bricks(steps[b]) for b in batches), strict=True)
    )
    return _Cubes(paths[order], states, counts, words)


def _ancestors(cubes: _Cubes, levels: int) -> _Cubes:
    """The cubes that are so many levels higher."""
    if not levels or not len(cubes.paths):
        return cubes
    paths, states, words, corners = cubes.paths, cubes.states, [], []
    for height in range(1, levels + 1):
        firsts = np.flatnonzero(np.diff(paths >> 3, prepend=-1))
        families = np.add.reduceat(states << 2 * (paths & 7), firsts).astype("<u2")
        paths, states = paths[firsts] >> 3, _STATE_OF_WORD.take(families)
        words.append(families[states == INNER])
        corners.append(paths[states == INNER] << 3 * height)
    # Depth first means by lowest corner, and the larger cube first where that is shared.
    order = np.argsort(corner := np.concatenate(corners[::-1]), kind="stable")
    corner, starts = corner[order], np.append(0, cubes.counts.cumsum())
    at = starts[cubes.paths.searchsorted(corner)]
    every = np.insert(cubes.words, at, np.concatenate(words[::-1])[order])
    past = (paths + 1) << 3 * levels
    ends = starts[cubes.paths.searchsorted(past)] + corner.searchsorted(past)
    return _Cubes(paths, states, np.diff(ends, prepend=0), every)


def _in_order(parts: Sequence[_Cubes]) -> _Cubes:
    """The cubes of several parts as one run."""
    paths, states, counts = (np.concatenate([each[i] for each in parts]) for i in range(3))
    words = [w for each in parts for w in np.split(each.words, each.counts.cumsum())[:-1]]
    order = paths.argsort()
    joined = np.concatenate([np.zeros(0, "<u2"), *(words[i] for i in order)])
    return _Cubes(paths[order], states[order], counts[order], joined)


def _encode_bricks(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The words of some bricks, how many each brick has, and each brick's own state."""
    steps = steps.take(_DEPTH_FIRST, axis=1)
    states = (steps != UNKNOWN).view(np.uint8) + (steps >= 0)  # none, FREE or OCCUPIED
    levels = []
    for level in reversed(range(BRICK_LEVEL)):
        a, b, c, d = states.reshape(-1, 4).T
        levels.append((a + 4 * b + 16 * c + 64 * d).view("<u2").reshape(len(steps), 8**level))
        states = _STATE_OF_WORD.take(levels[-1])
    # Each node's word goes before those of its children.
    small, middle, whole = levels
    eighths = np.dstack([middle, small.reshape(-1, 8, 8)])
    words = np.hstack([whole, eighths.reshape(len(steps), 8 * 9)])
    inner = _STATE_OF_WORD.take(words) == INNER
    return words[inner], inner.sum(axis=1), states.ravel()


def _paths(bricks: np.ndarray, resolution: float) -> np.ndarray:
    """The way from the root to each brick, at three bits a level."""
    half = 1 << (LEVELS - BRICK_LEVEL - 1)
    if bricks.min(initial=0) < -half or bricks.max(initial=0) >= half:
        raise InputError(
            f"The map reaches past {half * BRICK * resolution:g} m, the most that OctoMap's format "
            "holds at this resolution. Raise mapping.resolution."
        )
    return _interleaved(bricks.T + half)
