"""Change detection: judging what a camera's view sees through by things, and not voxel by voxel.

Log-odds alone take nine misses to forget a wall and as few to lose a thin pole, and they never
reach the part of a thing that is out of view.
"""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.geometry.visibility import COARSEST_PIXEL, FREE_MARGIN, View
from ssl_slam.core.geometry.voxels import pack
from ssl_slam.core.mapping.octree.occupancy import Conflicts, set_voxels
from ssl_slam.core.mapping.octree.octree import BRICK, BRICK_LEVEL, HIGHEST, HIT, MISS, Octree
from ssl_slam.core.mapping.surface import VOXEL
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.own_body import MIN_POINTS


def clear_gone(
    octree: Octree, conflicts: Conflicts, cloud: np.ndarray, T_map_sensor: Pose, spares_thin: bool
) -> bool:
    """Weigh again the misses that a cloud gave to occupied voxels. Says whether a thing has gone.

    A face that is plainly seen through goes in two views, with all that was joined to it. If it
    `spares_thin` things, one that was seen often takes no miss from so far that a thing
    of the surface's voxel is under two pixels wide, as its readings are then dropped as mixed.
    A speck, which nothing that thin explains, then goes as a face does.
    """
    if len(conflicts.voxels) < MIN_POINTS:
        return False
    view = View(cloud, T_map_sensor)
    voxels, steps = _with_gaps(octree, conflicts, view)
    centres = (voxels + 0.5) * octree.resolution
    is_plain = view.sees_through(centres)
    is_face, is_pole = _shapes(voxels, is_plain)
    is_gone = is_face.copy()
    if spares_thin:
        thin = np.flatnonzero(is_plain & ~is_gone)
        is_gone[thin] = _is_speck(octree, voxels[thin])
        ranges = np.linalg.norm(centres - T_map_sensor[:3, 3], axis=1)
        is_unresolved = 2 * ranges * COARSEST_PIXEL / 3 > VOXEL
        is_spared = is_pole & is_unresolved & ~is_gone & (steps > 2 * HIT)
        set_voxels(octree, voxels[is_spared], steps[is_spared])
    left = np.maximum(steps.astype(int) - (HIGHEST // 2 + 1), MISS)
    set_voxels(octree, voxels[is_gone], left[is_gone])
    if len(cleared := voxels[is_face & is_plain & (left < 0)]):
        _clear_above(octree, cleared, view, se3.apply(T_map_sensor, cloud)[:, 2].min())
    return bool(is_face.any())


def _is_speck(octree: Octree, voxels: np.ndarray) -> np.ndarray:
    """Which of (n, 3) voxels have fewer occupied ones within two steps than a pole's end has."""
    offsets = np.indices((5, 5, 5)).reshape(3, -1).T - 2
    offsets = offsets[offsets.any(axis=1)]
    steps = octree.steps((voxels[:, None] + offsets).reshape(-1, 3)).reshape(-1, len(offsets))
    return np.count_nonzero(steps >= 0, axis=1) < 2


def _shapes(voxels: np.ndarray, is_plain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the (n, 3) voxels that are joined to a face, and to a pole, of the mask `is_plain`.

    A voxel's width is the count in its cube of 5³, over 5. However thin a pole is, it often lies in
    two columns and may straddle four, so only what is wider is surely a face.
    """
    if np.count_nonzero(is_plain) < MIN_POINTS:
        return np.zeros(len(voxels), bool), np.zeros(len(voxels), bool)
    pairs = cKDTree(voxels).query_pairs(2, np.inf, output_type="ndarray")
    counts = 1 + np.bincount(pairs[is_plain[pairs].all(axis=1)].ravel(), minlength=len(voxels))
    joins = coo_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), (len(voxels),) * 2)
    count, things = connected_components(joins, directed=False)
    widths, sizes = np.zeros(count), np.bincount(things, is_plain)
    np.maximum.at(widths, things, counts / 5)
    return (widths > 4)[things], ((widths <= 2) & (sizes >= MIN_POINTS))[things]


def _with_gaps(octree: Octree, conflicts: Conflicts, view: View) -> Conflicts:
    """With the occupied voxels of their bricks that lie before the readings, but between them."""
    bricks = conflicts.voxels >> BRICK_LEVEL
    bricks = bricks[np.unique(pack(bricks), return_index=True)[1]]
    with octree.editing(bricks) as rows:
        brick, *within = np.nonzero(rows.reshape(-1, BRICK, BRICK, BRICK) >= 0)
        voxels, steps = BRICK * bricks[brick] + np.column_stack(within), rows[rows >= 0]
    plain = np.flatnonzero(view.sees_through((voxels + 0.5) * octree.resolution))
    more = plain[~np.isin(pack(voxels[plain]), pack(conflicts.voxels))]
    return Conflicts(
        np.vstack([conflicts.voxels, voxels[more]]), np.append(conflicts.steps, steps[more])
    )


def _clear_above(
    octree: Octree, cleared: np.ndarray, view: View, floor: float, doorway: float = 2.0
) -> None:
    """Clear what stood on some (n, 3) voxels that have gone, where a view cannot see it.

    It is followed up from layer to layer while it is unbroken and has nothing else under it. Past
    the height of a doorway over the floor it may be a lintel, which hangs from its sides.
    """
    size, around = octree.resolution, np.indices((3, 3, 1)).reshape(3, -1).T - [1, 1, 0]
    up = np.array([0, 0, 1])
    tops = cleared[~np.isin(pack(cleared + up), pack(cleared))]
    # Noise and a slight lean put a face into the columns beside it too.
    stacks = tops[:, None] + around
    is_open = octree.steps(stacks.reshape(-1, 3)).reshape(len(tops), -1) < 0
    found = [cleared[:0]]
    while len(stacks := stacks + up):
        flat = stacks.reshape(-1, 3)
        centres = (flat + 0.5) * size
        is_held = (octree.steps(flat) >= 0) & (centres[:, 2] < floor + doorway)
        is_seen = np.abs(view.clearance(centres)) < FREE_MARGIN
        is_open &= ~(is_held & is_seen).reshape(is_open.shape)
        falls = is_open & is_held.reshape(is_open.shape)
        found.append(stacks[falls])
        stacks, is_open = stacks[falls.any(axis=1)], is_open[falls.any(axis=1)]
    set_voxels(octree, np.vstack(found), MISS)
