"""Drawing one box of a map again, from the clouds that reach into it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.graph.pose_graph import KEYFRAME_SPACING
from ssl_slam.core.mapping.clouds import StoredCloud
from ssl_slam.core.mapping.floor.ground import is_within
from ssl_slam.core.mapping.octree.occupancy import (
    Conflicts,
    insert_cloud,
    insert_points,
    lone_voxels,
    set_voxels,
)
from ssl_slam.core.mapping.octree.octree import UNKNOWN, Octree
from ssl_slam.core.mapping.octree.rays import insert_rays
from ssl_slam.core.mapping.sizes import Sizes
from ssl_slam.core.mapping.surface import Surface
from ssl_slam.core.se3 import Pose

BATCH = 8  # clouds that join the surface at once


@dataclass(frozen=True)
class Region:
    """A box of whole tiles of the surface."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray, side: float) -> "Region":
        """The smallest that holds some (n, 3) points, given a tile's side."""
        return cls(side * (points.min(axis=0) // side), side * (points.max(axis=0) // side + 1))

    @classmethod
    def everywhere(cls) -> "Region":
        """All of space."""
        return cls(np.full(3, -np.inf), np.full(3, np.inf))

    def meets(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which of some boxes, each given by two corners, reach into it."""
        return np.asarray(((high > self.low) & (low < self.high)).all(axis=-1))

    def contains(self, other: "Region") -> bool:
        """Whether another lies wholly inside it."""
        return bool(((self.low <= other.low) & (other.high <= self.high)).all())

    def gap_to(self, low: np.ndarray, high: np.ndarray) -> float:
        """The distance to a box, which is 0 if they meet."""
        return float(np.linalg.norm(np.maximum(self.low - high, low - self.high).clip(min=0)))

    def halves(self, side: float) -> tuple["Region", "Region"]:
        """It cut across its longest axis, between two tiles."""
        axis = int((self.high - self.low).argmax())
        return self._cut(axis, side * round((self.low[axis] + self.high[axis]) / (2 * side)))

    def carved(self, other: "Region") -> list["Region"]:
        """It cut along the four sides of another that it meets. The part between those is last."""
        parts, rest = [], self
        for axis in (0, 1):
            if rest.low[axis] < other.low[axis]:
                outside, rest = rest._cut(axis, other.low[axis])
                parts.append(outside)
            if other.high[axis] < rest.high[axis]:
                rest, outside = rest._cut(axis, other.high[axis])
                parts.append(outside)
        return [*parts, rest]

    def _cut(self, axis: int, at: float) -> tuple["Region", "Region"]:
        is_cut = np.arange(3) == axis
        lower, upper = np.where(is_cut, at, self.high), np.where(is_cut, at, self.low)
        return Region(self.low, lower), Region(upper, self.high)


def draw_cloud(
    octree: Octree, cloud: np.ndarray, T_map_sensor: Pose, is_wide: bool, sizes: Sizes
) -> Conflicts | None:
    """Update the octree: by a depth buffer for a camera in a room, and otherwise by rays."""
    if not is_wide and sizes.scale == 1:
        return insert_cloud(octree, cloud, T_map_sensor, sizes.clearing_range)
    insert_rays(octree, cloud, T_map_sensor, sizes.clearing_range)
    return None


def reinstate(octree: Octree, points: np.ndarray, former: Octree, were_at: np.ndarray) -> None:
    """Give the (n, 3) readings of a saved cloud the log-odds that they had in a former octree.

    All views had their say when they were first drawn. Drawn again, the few that are stored would
    wear away what is thin, and what came after the older of them. A reading that has only slipped
    into the free voxel beside its surface is left alone.
    """
    voxels = voxel_of(points, octree.resolution)
    former_voxels = voxel_of(were_at, former.resolution)
    now, before = octree.steps(voxels), former.steps(former_voxels)
    is_raised = now < before
    slipped = np.flatnonzero(is_raised & (now < 0) & (voxels != former_voxels).any(axis=1))
    is_raised[np.delete(slipped, lone_voxels(octree, voxels[slipped]))] = False
    set_voxels(octree, voxels[is_raised], before[is_raised])


def redraw_surface(
    surface: Surface,
    region: Region,
    poses: np.ndarray,
    clouds: Sequence[StoredCloud],
    margin: float = 0.0,
) -> Surface:
    """Replace a region's tiles. Gives the surface of those clouds alone, up to a margin past it."""
    fresh, reach = Surface(surface.scale), np.array([region.low - margin, region.high + margin])
    for start in range(0, len(clouds), BATCH):
        batch = clouds[start : start + BATCH]
        own = [each.cloud for each in batch]
        points = np.hstack([each.T for each in map(se3.apply, poses[start:], own)]).T
        weights = 1 / np.concatenate([dot(each, each) for each in own])
        colors, near = joined_colors(batch), np.flatnonzero(is_within(points, reach[:, :2]))
        if len(near) < len(points):
            points, weights = points.T.take(near, axis=1).T, weights[near]
            colors = None if colors is None else colors.take(near, axis=0)
        fresh.add(points, weights, colors)

    def is_inside(tiles: Surface) -> np.ndarray:
        centres = surface.side * (np.reshape(list(tiles.tiles), (-1, 3)) + 0.5)
        return region.meets(centres, centres)

    outside = dict(compress(surface.tiles.items(), ~is_inside(surface)))
    surface.tiles = outside | dict(compress(fresh.tiles.items(), is_inside(fresh)))
    return fresh


def redraw_octree(
    octree: Octree,
    region: Region,
    poses: np.ndarray,
    clouds: Sequence[StoredCloud],
    surface: Surface,
    sizes: Sizes,
) -> None:
    """Replace the bricks that reach into a region. `surface` is that of the clouds."""
    fresh = Octree(octree.resolution)
    # This visit's clouds are chosen first, and drawn last.
    is_earlier = np.array([each.is_earlier for each in clouds], bool)
    fullest = np.lexsort((-np.array([len(each.steps) for each in clouds]), is_earlier))
    # Neighbouring views show much the same free space, so only distinct viewpoints are projected.
    spacing = replace(KEYFRAME_SPACING, distance=KEYFRAME_SPACING.distance * sizes.scale)
    chosen = fullest[spacing.select(poses[fullest])]
    for i in [*np.sort(chosen[is_earlier[chosen]]), *chosen[~is_earlier[chosen]]]:
        if len(clouds[i].steps):
            draw_cloud(fresh, clouds[i].cloud, poses[i], clouds[i].is_wide, sizes)
    if surface.tiles:
        insert_points(fresh, np.concatenate([tile.points for tile in surface.points()]))
    for i in np.flatnonzero(is_earlier).tolist():
        points = se3.apply(poses[i], clouds[i].cloud)
        reinstate(fresh, points, octree, points)

    octree.assign(octree.places(region.meets), np.array(UNKNOWN))
    octree.assign(*fresh.bricks(region.meets))


def joined_colors(clouds: Sequence[StoredCloud]) -> np.ndarray | None:
    """The colours of all the clouds' points, with black for a cloud that has none."""
    if all(each.colors is None for each in clouds):
        return None
    return np.concatenate(
        [np.zeros_like(c.steps, np.uint8) if c.colors is None else c.colors for c in clouds]
    )
