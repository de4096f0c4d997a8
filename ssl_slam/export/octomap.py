"""OctoMap's binary format, as in a `.bt` file or an `octomap_msgs/Octomap` message.

Each inner node is two bytes that describe its eight children, and nodes follow depth first.
"""

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.octree import Octree

LEVELS = 16
FREE, OCCUPIED, INNER = 1, 2, 3
# Each byte with two zeros after every bit: three of these, shifted, interleave x, y and z.
_SPREAD = sum((np.arange(256, dtype=np.int64) >> bit & 1) << 3 * bit for bit in range(8))


def encode_bt(octree: Octree) -> bytes:
    """A whole `.bt` file."""
    words = encode_nodes(octree)
    children = sum(np.count_nonzero(words >> 2 * i & 3) for i in range(8))
    size = children + 1 if len(words) else 0
    header = [
        "# Octomap OcTree binary file",
        "id OcTree",
        f"size {size}",
        f"res {octree.resolution}",
    ]
    return "\n".join([*header, "data\n"]).encode() + words.tobytes()


def encode_nodes(octree: Octree) -> np.ndarray:
    """The body: one little-endian 16-bit word for each inner node."""
    # A node is its path from the root, three bits a level, followed by two bits of state.
    nodes: list[list[np.ndarray]] = [[np.zeros(0, np.int64)] for _ in range(LEVELS + 1)]
    for leaves in octree.thresholded().leaves():
        if len(leaves.corners):
            path = _path(leaves.corners, octree.resolution) >> 3 * leaves.level
            nodes[leaves.level].append(path << 2 | np.where(leaves.log_odds < 0, FREE, OCCUPIED))

    words, ranks = [], []
    for level in range(LEVELS):
        children = np.sort(np.concatenate(nodes[level]))
        firsts = np.flatnonzero(np.diff(children >> 5, prepend=-1))
        parents = children[firsts] >> 5
        words.append(np.add.reduceat((children & 3) << 2 * (children >> 2 & 7), firsts))
        # Depth first means by lowest corner, and the larger cube first where that is shared.
        ranks.append((parents << 3 * (level + 1)) * LEVELS + (LEVELS - 1 - level))
        nodes[level + 1].append(parents << 2 | INNER)
    return np.concatenate(words)[np.argsort(np.concatenate(ranks))].astype("<u2")


def _path(voxels: np.ndarray, resolution: float) -> np.ndarray:
    half = 1 << (LEVELS - 1)
    if voxels.min() < -half or voxels.max() >= half:
        raise InputError(
            f"The map reaches past {half * resolution:g} m, the most that OctoMap's format holds "
            "at this resolution. Raise mapping.resolution."
        )
    keys = (voxels + half).T
    x, y, z = np.take(_SPREAD, keys & 255) | np.take(_SPREAD, keys >> 8) << 24
    return x | y << 1 | z << 2
