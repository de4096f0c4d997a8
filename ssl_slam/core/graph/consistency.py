"""Whether a map agrees with itself: how far apart overlapping keyframes put the same surface.

A plane feature of one keyframe is compared with the plane that another saw along the same ray, if
the two face the same way. One that lies behind may just be hidden. One that lies in front was seen
through: it has moved, or the surface is in the map twice. A thing that moved stands among surfaces
that agree, whereas a wrong pose shifts all that face one way. So those vote together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ssl_slam.core.geometry.vectors import dot, unit
from ssl_slam.core.geometry.visibility import COARSEST_PIXEL, FREE_MARGIN
from ssl_slam.core.graph.covisibility import covisible
from ssl_slam.core.graph.loop_closure import WITNESSES
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.places.keyframe import PROBES, Keyframe
from ssl_slam.core.registration.registration import TOLERANCE
from ssl_slam.core.sensor.directions import Directions
from ssl_slam.core.sensor.field_of_view import is_wide
from ssl_slam.core.sensor.noise import TYPICAL_RANGE


@dataclass(frozen=True)
class Doubling:
    """A place where a surface is in the map twice."""

    place: tuple[float, float, float]  # in the map frame
    gap: float  # m, between the copies


@dataclass(frozen=True)
class Consistency:
    """How well the overlapping keyframes of one map agree."""

    disagreement: float | None  # m: the mean of the votes' median gaps. None if no views overlap.
    doubled: tuple[Doubling, ...]  # the widest gap first
    by_keyframe: np.ndarray  # the disagreement of each with older ones, or NaN

    @property
    def warning(self) -> str | None:
        """For the user, if walls are doubled, with the remedy for a map that was tracked."""
        return self.finding and (
            f"{self.finding} Record that place again, going over a few metres of the earlier way "
            "in the same direction so that the loop closes. Check the intrinsics, and keep "
            "graph.close_loops and graph.calibrate on."
        )

    @property
    def finding(self) -> str | None:
        """Where walls are doubled, if they are."""
        if not self.doubled:
            return None
        worst, count = self.doubled[0], len(self.doubled)
        x, y, z = (round(each, 1) + 0.0 for each in worst.place)
        return (
            f"Walls are doubled in the map{f' at {count} places, at worst' if count > 1 else ''} "
            f"by {100 * worst.gap:.0f} cm near x = {x}, y = {y}, z = {z} m."
        )


def consistency(graph: PoseGraph, number: int = 0) -> Consistency:
    """Compare each keyframe of one map with a few that overlap it, joined by a factor or not."""
    pairs, by_keyframe = _overlapping(graph, number), np.full(len(graph), np.nan)
    total, weight = sums = np.zeros((2, len(graph)))
    doubled: list[tuple] = []
    # The probes of all of a site's pairs would take gigabytes.
    for some in filter(len, np.array_split(pairs, len(pairs) // 4096 + 1)):
        more, found = _votes(graph, np.vstack([some, some[:, ::-1]]))
        sums += more
        doubled += found
    np.divide(total, weight, out=by_keyframe, where=weight > 0)
    overall = float(total.sum() / weight.sum()) if weight.any() else None
    return Consistency(overall, _places(np.reshape(doubled, (-1, 6))), by_keyframe)


def _votes(graph: PoseGraph, pairs: np.ndarray) -> tuple[np.ndarray, list[tuple]]:
    """Each keyframe's weighted sum of gaps and sum of weights, and the votes for a doubled wall."""
    pair, points, normals, gaps, sigmas = _compare(graph, pairs)
    if not len(pair):
        return np.zeros((2, len(graph))), []
    # A feature's σ is that of a good sensor. Most pairs agree, so they show how noisy this one is.
    noise = 1.48 * np.median(np.abs(gaps) / sigmas)  # σ from the median absolute deviation
    tolerances = np.maximum(3 * noise * sigmas, 2 * TOLERANCE)  # for each of the two views
    shown = gaps > -tolerances
    pair, points, normals, gaps = pair[shown], points[shown], normals[shown], gaps[shown]
    is_through = gaps > tolerances[shown]

    # A vote is among the features of one pair that face the same side of the map.
    sides = np.hstack([normals, -normals]).argmax(axis=1)
    keys, vote, sizes = np.unique(6 * pair + sides, return_inverse=True, return_counts=True)
    voters, offsets = pairs[keys // 6], _medians(np.abs(gaps), vote, sizes)
    weights = sizes * (sizes >= PROBES / 4)
    newer = voters.max(axis=1)
    sums = np.array([np.bincount(newer, each, len(graph)) for each in (weights * offsets, weights)])

    doubled = []  # the votes in which most of what should have been seen was seen through
    through = np.flatnonzero(is_through)
    through = through[vote[through].argsort(kind="stable")]
    counts = np.bincount(vote[through], minlength=len(sizes))
    ends = counts.cumsum()
    for i in np.flatnonzero((counts > 2 / 3 * sizes) & (counts >= PROBES / 2)):
        some = through[ends[i] - counts[i] : ends[i]]
        if _is_wall(points[some]):
            doubled.append((*voters[i], *np.median(points[some], axis=0), np.median(gaps[some])))
    return sums, doubled


def _overlapping(graph: PoseGraph, number: int) -> np.ndarray:
    """(m, 2): pairs of keyframes that look at the same place, from near and from far in time."""
    own = np.flatnonzero((graph.maps == number) & (graph.cones["length"] > 0))
    if len(own) < 2:
        return np.zeros((0, 2), int)
    centres = np.array([[*graph.keyframes[i].features.planes.points.mean(axis=0), 1] for i in own])
    centres = np.einsum("nij,nj->ni", graph.poses[own, :3], centres)
    nearest = own[KDTree(centres).query(centres, min(2 * PROBES, len(own)))[1]]
    pairs = [
        (older, i)
        for i, near in zip(own.tolist(), np.sort(nearest), strict=True)
        for older in covisible(graph, graph[i], near[near < i], 2 * WITNESSES)
    ]
    return np.array(pairs, int).reshape(-1, 2)


def _compare(graph: PoseGraph, pairs: np.ndarray) -> list[np.ndarray]:
    """Probes of each pair's second keyframe, against the planes of its first.

    For each probe that meets a plane which faces its way: the pair's index, the probe's point and
    normal in the map frame, how far it is in front of that plane, and the σ of that gap.
    """
    order, found = pairs[:, 0].argsort(kind="stable"), []
    probes = {i: _probes(graph, i) for i in np.unique(pairs).tolist()}
    for some in np.split(order, np.flatnonzero(np.diff(pairs[order, 0])) + 1):
        viewer, parts = graph[pairs[some[0], 0]], [probes[i] for i in pairs[some, 1]]
        rows, pair = np.vstack(parts), some.repeat([len(each) for each in parts])
        R, t = viewer.T_map_sensor[:3, :3], viewer.T_map_sensor[:3, 3]
        points, normals = (rows[:, :3] - t) @ R, rows[:, 3:6] @ R
        index = _plane_along(viewer.keyframe, points)
        planes = viewer.keyframe.features.planes.take(index)
        gaps = dot(points - planes.points, unit(normals + planes.directions))
        # Surfaces that are turned by more than 25°, or far apart, are not taken for the same one.
        is_same = (dot(normals, planes.directions) > 0.9) & (np.abs(gaps) < 4 * FREE_MARGIN)
        kept = np.flatnonzero(is_same & (index >= 0) & (dot(points, normals) < 0))
        rows = rows[kept]
        sigmas = np.hypot(rows[:, 6], planes.sigmas[kept])
        found.append((pair[kept], rows[:, :3], rows[:, 3:6], gaps[kept], sigmas))
    return [np.concatenate(each) for each in zip(*found, strict=True)]


def _probes(graph: PoseGraph, index: int) -> np.ndarray:
    """(n, 7): the point, normal and σ of some of a keyframe's planes, in the map frame.

    The first few planes favour rare normals, and so small things. These are taken from all over.
    """
    planes = graph.keyframes[index].features.planes
    planes = planes.take(np.arange(0, len(planes), len(planes) // (6 * PROBES) + 1))
    planes = planes.transformed(graph.poses[index])
    return np.column_stack([planes.points, planes.directions, planes.sigmas])


def _plane_along(keyframe: Keyframe, points: np.ndarray) -> np.ndarray:
    """The index of a plane that a keyframe saw in about the direction of each point, or −1."""
    planes = keyframe.features.planes
    if is_wide(planes.points):
        around = Directions(planes.points, readings=1)
        image = np.full(around.width**2, -1)
        image[around.pixels(planes.points)] = np.arange(len(planes))
        return image[around.pixels(points)]
    half = round(1 / (1.5 * COARSEST_PIXEL))
    width = 2 * half + 1

    def pixels(some: np.ndarray) -> np.ndarray:
        x, y, z = (unit(some) @ keyframe.viewing.R_sensor_optical).T
        column, row = ((half * (each + 1) + 0.5).astype(int) for each in (x, y))
        return (row * width + column) * (z > 0)

    image = np.full(width**2, -1)
    image[pixels(planes.points)], image[0] = np.arange(len(planes)), -1
    return image[pixels(points)]


def _medians(values: np.ndarray, group: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The median of each group's values, none of which is negative."""
    order = np.argsort(group * (values.max() + 1.0) + values)
    return values[order[sizes.cumsum() - 1 - sizes // 2]]


def _is_wall(points: np.ndarray) -> bool:
    """Whether points spread both ways over more than a person's width, which is some 60 cm."""
    # Points that are spread evenly over a width w have the variance w² / 12.
    return bool(12 * np.linalg.eigvalsh(np.cov(points.T))[1] > (3 * FREE_MARGIN) ** 2)


def _places(votes: np.ndarray) -> tuple[Doubling, ...]:
    """The places that a few keyframes vote for. A vote is two keyframes, a point and a gap."""
    places, is_left, tree = [], np.ones(len(votes), bool), KDTree(votes[:, 2:5])
    for i in np.argsort(-votes[:, 5]):
        if not is_left[i]:
            continue
        near = np.array(tree.query_ball_point(votes[i, 2:5], TYPICAL_RANGE))
        near = near[is_left[near]]
        if len(np.unique(votes[near, :2])) >= WITNESSES:
            is_left[near] = False
            x, y, z, gap = votes[near[votes[near, 5].argsort()[len(near) // 2]], 2:].tolist()
            places.append(Doubling((x, y, z), gap))
    return tuple(sorted(places, key=lambda each: -each.gap))
