"""A region of a map, as a user draws it on the floor."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree


@dataclass(frozen=True, eq=False)
class Prism:
    """The space over a polygon, between two heights above the floor."""

    corners: np.ndarray  # (n, 2) in the map frame, in order round it
    heights: tuple[float, float] = (-np.inf, np.inf)
    floor: float = 0.0  # the z that those count from

    @property
    def is_bounded(self) -> bool:
        """Whether it has a bottom or a top."""
        return bool(np.isfinite(self.heights).any())

    def contains(self, points: np.ndarray) -> np.ndarray:
        """A mask of those of (n, 3) points that are inside."""
        return self.covers(points[:, :2]) & self.spans(points[:, 2])

    def spans(self, z: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """A mask of the values of z that are between its heights, or within a margin of them."""
        bottom, top = self.heights
        return (z > self.floor + bottom - margin) & (z < self.floor + top + margin)

    def covers(self, places: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """A mask of those of (n, 2) places that are in the polygon, or within a margin of it.

        By the even-odd rule: a ray along x from a place inside crosses an odd number of sides.
        """
        (x, y), low, high = places.T, self.corners.min(axis=0), self.corners.max(axis=0)
        is_covered = (x >= low[0] - margin) & (x <= high[0] + margin)
        is_covered &= (y >= low[1] - margin) & (y <= high[1] + margin)
        near = places[is_covered]
        is_inside, is_close = np.zeros((2, len(near)), bool)
        for start, end in zip(self.corners, np.roll(self.corners, -1, axis=0), strict=True):
            side, offsets = end - start, near - start
            is_left = side[0] * offsets[:, 1] > side[1] * offsets[:, 0]
            is_abreast = (near[:, 1] < start[1]) != (near[:, 1] < end[1])
            is_inside ^= is_abreast & (is_left == (side[1] > 0))
            if margin and side.any():
                gaps = offsets - (offsets @ side / (side @ side)).clip(0, 1)[:, None] * side
                is_close |= np.hypot(*gaps.T) < margin
        is_covered[is_covered] = is_inside | is_close
        return is_covered

    def carried(self, before: np.ndarray, after: np.ndarray) -> "Prism":
        """With each corner moved as the nearest of some (k, 4, 4) poses has. It stays upright."""
        points = np.column_stack([self.corners, np.full(len(self.corners), self.floor)])
        nearest = KDTree(before[:, :3, 3]).query(points)[1]
        T_new_old = after[nearest] @ np.linalg.inv(before[nearest])
        moved = np.einsum("nij,nj->ni", T_new_old[:, :3, :3], points) + T_new_old[:, :3, 3]
        return replace(self, corners=moved[:, :2], floor=float(moved[:, 2].mean()))
