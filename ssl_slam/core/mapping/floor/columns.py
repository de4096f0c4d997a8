"""Queries along the octree's vertical columns. A brick's eight voxels in z are a byte's bits."""

from functools import cached_property

import numpy as np

from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.mapping.octree.octree import BRICK, UNKNOWN, Octree
from ssl_slam.core.mapping.sectors import upright_box


class Columns:
    """Those of a (2, 2) rectangle of bricks. Its images are indexed (x, y) from the voxel `low`."""

    def __init__(self, octree: Octree, bricks: np.ndarray) -> None:
        self._octree, self.size = octree, octree.resolution
        self._box = upright_box(bricks, self.size)
        self.low, self.shape = BRICK * bricks[0], BRICK * (bricks[1] - bricks[0])

    @cached_property
    def _bricks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their places, and the bits of their voxels that are known, and that are occupied."""
        places, steps = self._octree.bricks(self._box.meets)
        known, occupied = (
            np.packbits(is_set, bitorder="little").reshape(-1, BRICK, BRICK)
            for is_set in (steps != UNKNOWN, steps >= 0)
        )
        return places, known, occupied

    def index(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The (x, y) indices of the columns that hold some (n, 3) points."""
        return tuple((voxel_of(points[:, :2], self.size) - self.low).T)

    def within(self, bottom: np.ndarray, top: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where any voxel between two images of heights is occupied, and where any is known."""
        places, known, occupied = self._bricks
        (x, y), z = (places[:, :2] - self.low // BRICK).T, places[:, 2]
        ends = (np.floor(each / self.size).astype(np.int32) for each in (bottom, top))
        band = _bit_range(*(_by_brick(each)[x, y] - BRICK * z[:, None, None] for each in ends))
        images = np.zeros((2, *self.shape), bool)
        for image, voxels in zip(images, (occupied & band, known & band), strict=True):
            for layer in np.unique(z[band.any(axis=(1, 2))]):
                mine = np.flatnonzero(z == layer)
                _by_brick(image)[x[mine], y[mine]] |= voxels[mine] != 0
        return images[0], images[1]

    def stacks(self, at: tuple[np.ndarray, ...], bottom: np.ndarray, top: np.ndarray) -> np.ndarray:
        """(n, k) log-odds, upward between two heights in each of n columns, and then UNKNOWN."""
        first, last = (voxel_of(each, self.size)[:, None] for each in (bottom, top))
        z = first + np.arange((last - first).max(initial=0) + 1)
        xy = (np.column_stack(at) + self.low).repeat(z.shape[1], axis=0)
        steps = self._octree.steps(np.column_stack([xy, z.ravel()])).reshape(z.shape)
        return np.where(z <= last, steps, UNKNOWN)

    def buried(self, points: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        """Those points whose column is all occupied, from a height for each to a voxel above."""
        voxels = voxel_of(points, self.size) + np.array([0, 0, 1])
        first = voxel_of(np.minimum(bottom, points[:, 2]), self.size)
        for _ in range((voxels[:, 2] - first).max(initial=0) + 1):
            keep = self._octree.steps(voxels) >= 0
            points, voxels, first = points[keep], voxels[keep], first[keep]
            voxels[:, 2] -= voxels[:, 2] > first
        return points

    def horizontal_faces(self, bottom: float, top: float) -> tuple[float, float]:
        """The m² of occupied voxels between two heights with two free ones above, and below."""
        places, known, occupied = self._bricks
        free, z = known & ~occupied, BRICK * places[:, 2:, None]
        band = _bit_range(*(voxel_of(np.array(each), self.size) - z for each in (bottom, top)))
        clear = free >> 1 & free >> 2, free << 1 & free << 2
        up, down = (np.unpackbits(occupied & band & each).sum() for each in clear)
        return up * self.size**2, down * self.size**2


def _bit_range(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Bytes with the bits from `first` to `last` set. Either may lie outside the byte."""
    below = ((1 << np.arange(BRICK + 1)) - 1).astype(np.uint8)
    return np.asarray(below.take(last + 1, mode="clip") & ~below.take(first, mode="clip"))


def _by_brick(image: np.ndarray) -> np.ndarray:
    return image.reshape(len(image) // BRICK, BRICK, -1, BRICK).swapaxes(1, 2)
