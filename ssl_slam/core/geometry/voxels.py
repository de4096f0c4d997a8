"""One sortable integer for each voxel of a grid."""

import numpy as np

BITS = 20  # for each axis; three more bits are left free for the caller


def voxel_of(points: np.ndarray, size: float | np.ndarray) -> np.ndarray:
    """The (n, 3) whole coordinates of the voxels that hold the points."""
    return np.floor(points / size).astype(np.int64)


def pack(voxels: np.ndarray) -> np.ndarray:
    """Keys for (n, 3) coordinates. They repeat every 2²⁰ voxels."""
    x, y, z = ((voxels + (1 << (BITS - 1))) & ((1 << BITS) - 1)).T
    return (x << (2 * BITS)) | (y << BITS) | z


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of one of each distinct key, in rising order of key, and each key's place in those.

    `np.unique` would give the first of each, for which it needs a far slower sort.
    """
    order, place = keys.argsort(), np.empty(len(keys), np.intp)
    in_order, is_new = keys.take(order), np.ones(len(keys), bool)
    is_new[1:] = in_order[1:] != in_order[:-1]
    place[order] = is_new.cumsum() - 1
    return order[is_new], place
