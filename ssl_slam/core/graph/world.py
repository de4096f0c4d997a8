"""What the graph knows of the world: gravity, and a floor that is seen to continue.

Each is a plane factor from an anchor: the first keyframe of the session that felt gravity, or the
first that saw this stretch of floor. They follow from the keyframes, so they are never saved.
"""

import math
from dataclasses import replace

import numpy as np

from ssl_slam.core.geometry.floor import FLOOR_TOLERANCE, Floor
from ssl_slam.core.graph.factors import is_measured
from ssl_slam.core.graph.plane_factors import PLANE_FACTOR
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.motion.imu import G
from ssl_slam.core.motion.state import ACCEL_BIAS, INITIAL_SIGMA
from ssl_slam.core.odometry.levelling import RAMP, levelling

# Keyframes over which a change of slope passes through the view. Each is judged that much later,
# so that no factor has yet flattened the poses that it is judged by.
LAG = 6


def with_world(graph: PoseGraph, since: int = 0) -> PoseGraph:
    """With the plane factors that the keyframes from an index on bring. By default, all anew.

    A keyframe that is registered to a saved map gets none: it must follow that map, level or not.
    """
    start = max(since - LAG, graph.fixed)
    kept = graph.world[: graph.world["newer"].searchsorted(start)]
    # The anchors so far: of gravity in each session, and of the latest keyframes' floors.
    is_floor = kept["points"][:, 0, 3] > 0
    first = kept["older"][~is_floor & (kept["older"] == kept["newer"])]
    gravity = dict(zip(graph.sessions[first].tolist(), first.tolist(), strict=True))
    latest = kept[is_floor & (kept["newer"] >= start - 2 * LAG)]
    stretches = dict(zip(latest["newer"].tolist(), latest["older"].tolist(), strict=True))

    recent = graph.factors[graph.factors["newer"].searchsorted(start) :]
    localized = set(recent["newer"][(recent["older"] < graph.fixed) & is_measured(recent)].tolist())
    new = []
    for i in range(start, len(graph) - LAG):
        if i in localized:
            continue
        if graph.keyframes[i].up is not None:
            new.append(_gravity_factor(graph, gravity.setdefault(graph.sessions[i], i), i))
        around = _around(graph, i, 2 * LAG)
        floors = {j: f.transformed(graph.poses[j]) for j in around if (f := graph[j].floor)}
        if i in floors and _is_flat(floors, i):
            placed = [j for j in floors if j in stretches and graph[stretches[j]].floor]
            touch, differ = _compare([floors[j] for j in [i, *placed]], [floors[i]])
            same = np.flatnonzero((touch & ~differ)[1:])
            stretches[i] = stretches[placed[same[-1]]] if len(same) else i
            new.append(_floor_factor(graph, stretches[i], i))
    return replace(graph, world=np.concatenate([kept, np.array(new, PLANE_FACTOR)]))


def _around(graph: PoseGraph, index: int, back: int) -> list[int]:
    """The keyframes of one's session, from so many before it to LAG after."""
    near = np.arange(max(index - back, graph.fixed), index + LAG + 1)
    return near[graph.sessions[near] == graph.sessions[index]].tolist()


def _is_flat(floors: dict[int, Floor], index: int) -> bool:
    """Whether most views on each side of one show a floor, with no bend or step between the sides.

    A view of a ramp's foot or of a sill fits a plane in between, and so is close to its neighbours.
    """
    before = [f for j, f in floors.items() if index - LAG <= j <= index]
    after = [f for j, f in floors.items() if j >= index]
    if min(len(before), len(after)) - 1 <= LAG / 2:
        return False
    return not _compare(before, after)[1].any()


def _compare(some: list[Floor], others: list[Floor]) -> tuple[np.ndarray, np.ndarray]:
    """(n, m) masks: which pieces of floor touch, and which have a bend or a step between them."""
    centres, normals, axes = (np.array(each)[:, None] for each in zip(*some, strict=True))
    centres_b, normals_b, axes_b = map(np.array, zip(*others, strict=True))
    gaps = centres_b - centres
    # Points that are spread evenly reach √3 σ from their centre. Both sides are scaled by |gap|.
    sigmas = sum(np.linalg.norm(each @ gaps[..., None], axis=(2, 3)) for each in (axes, axes_b))
    touch = (gaps * gaps).sum(axis=2) <= math.sqrt(3) * sigmas
    steps = np.abs((gaps * (normals + normals_b)).sum(axis=2)) / 2
    is_bent = (normals * normals_b).sum(axis=2) < math.cos(RAMP)
    return touch, is_bent | (steps > FLOOR_TOLERANCE)


def _gravity_factor(graph: PoseGraph, anchor: int, index: int) -> tuple:
    """Two directions that are level for one keyframe are so for the anchor.

    The accelerometer's bias does not average out, so a tilt within its error is left alone.
    """
    level, sigma = levelling(_mean_up(graph, index))[:3], INITIAL_SIGMA[ACCEL_BIAS.start] / G
    level[2] = 0
    return anchor, index, np.append(_mean_up(graph, anchor), 0), level, np.eye(3) / sigma**2, sigma


def _mean_up(graph: PoseGraph, index: int) -> np.ndarray:
    """What the keyframes around one felt, in its axes. That averages their own motion away."""
    felt = [(j, graph.keyframes[j].up) for j in _around(graph, index, LAG)]
    total = np.sum([graph.poses[j, :3, :3] @ up for j, up in felt if up is not None], axis=0)
    return total @ graph.poses[index, :3, :3] / np.linalg.norm(total)


def _floor_factor(graph: PoseGraph, anchor: int, index: int) -> tuple:
    """With a floor's centre and axes as X, eᵀe is its mean square distance from the anchor's."""
    first, floor, sigma = graph[anchor].floor, graph[index].floor, FLOOR_TOLERANCE / 2
    assert first and floor
    plane = np.append(first.normal, -first.normal @ first.centre)
    points = np.column_stack([np.vstack([floor.centre, floor.axes]), [1, 0, 0]])
    return anchor, index, plane, points, np.eye(3) / sigma**2, 0.0
