"""Places that look alike, as keyframes at their true poses: no odometry, so that it is quick."""

from functools import cache
from itertools import islice
from unittest.mock import patch

import numpy as np
import pytest
from staging import held, staged

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.graph import BackEnd, GraphParams
from ssl_slam.core.graph.factors import NO_FACTORS
from ssl_slam.core.graph.loop_detection import LoopDetector
from ssl_slam.core.graph.map_frame import AMBIGUOUS
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.saved_graph import merge
from ssl_slam.core.places.comparison import agreement
from ssl_slam.core.places.keyframe import Keyframe
from ssl_slam.core.sensor import SensorModel
from ssl_slam.sim.furniture import GREY, WOOD, box, put, shell


def cabinets(spots, seed):
    rng = np.random.default_rng(int(seed))
    return [
        box(x, y, 0, (*rng.uniform(0.3, 0.6, 2), rng.uniform(0.7, 1.8)), WOOD, rng.uniform(0, 90))
        for x, y in spots + rng.uniform(-0.2, 0.2, np.shape(spots))
    ]


def graph_of(shapes, poses, seed=0, reach=200.0):
    scans = staged(shapes, lambda t: poses[round(30 * t)], len(poses) / 30, seed=seed)
    features = [extract(scan, FeatureParams(max_range=reach)).features for scan in scans]
    keyframes = [Keyframe(each.corrected(SensorModel())) for each in features]
    true = np.array([scans.scene.pose(i / 30) for i in range(len(poses))])
    return PoseGraph.saved(keyframes, true, NO_FACTORS)


def views(graph):
    return [graph[i] for i in range(len(graph))]


def played(back_end, graph, segment=0):
    """The estimates of a graph's keyframes, from exact odometry in a frame of its own."""
    T_odom_map = held(1, 2, 0, yaw=1 + segment, pitch=0)
    verdict, tiny = Verdict(Tracking.GOOD, segment, np.eye(4)), 1e-6 * np.eye(6)
    for i, (keyframe, T) in enumerate(views(graph)):
        spread = tiny + (10 if segment else 0) * np.eye(6)
        local = Estimate(100 * segment + i, verdict, T_odom_map @ T, np.zeros(6), spread, tiny, ())
        yield back_end.step(keyframe.features, local)[0]


@cache
def room(furnishing, seed=0):
    """Half a turn in one shell, with cabinets at about the same spots."""
    walls = [box(x, y, 0, (2, 2, 2.6), GREY) for x, y in [(2.8, 3), (2.5, -3.2), (-1.8, 3.2)]]
    spots = [(x, y) for x in (-1, 0.1, 1.2) for y in (-2.2, 2)] + [(2.6, y) for y in (-1.4, 0, 1.2)]
    things = cabinets(spots, furnishing == "other")
    if furnishing == "moved":
        things[::4] = [each for thing in things[::4] for each in put([thing], -0.4, 0)]
    turn = [held(-0.4, 0.1 * seed, 1.2, yaw, pitch=0.1) for yaw in np.linspace(-1.4, 1.4, 11)]
    return graph_of([*shell((6.4, 6.4, 2.6), GREY), *walls, *things], turn, seed)


def merged(first, other, hints=()):
    maps = Mapping(MappingParams()), Mapping(MappingParams())
    maps[0].graph, maps[1].graph = first, other
    return merge(maps[0], maps[1:], hints), maps[0].graph


def test_the_furniture_tells_two_rooms_of_one_layout_apart_though_some_of_it_has_moved():
    same, moved, other = (
        agreement(views(room(each, 1)), views(room("first")))
        for each in ("first", "moved", "other")
    )
    assert same > 0.85 and moved > 0.55 and other < 0.45


def test_a_wall_that_is_seen_through_tells_two_bare_rooms_apart():
    walk = [held(x, 0, 1) for x in (-1.2, -0.9, -0.6)]
    short, long = (graph_of(shell((size, 4, 2.6), GREY), walk) for size in (4, 6))
    assert agreement(views(short), views(short)) > 0.85
    assert max(agreement(views(a), views(b)) for a, b in [(short, long), (long, short)]) < 0.3


def test_another_room_is_merged_only_at_a_pose_that_the_user_gives():
    first, other = room("first"), room("other", 1)
    refusals, graph = merged(first, other)
    assert [each.other for each in refusals] == [0] and graph is first

    refusals, graph = merged(first, other, [held(0.4, -0.3, 0, yaw=0.2, pitch=0)])
    assert not refusals
    assert min(se3.separation(each, other.poses[5])[0] for each in graph.poses) < 0.05


def test_a_room_is_merged_though_some_furniture_has_moved():
    other = room("moved", 1)
    refusals, graph = merged(room("first"), other)
    assert not refusals
    assert min(se3.separation(each, other.poses[5])[0] for each in graph.poses) < 0.03


def test_a_part_that_may_have_drifted_does_not_count_against_a_merge():
    """The second map comes round to the room again, by a long way that has left it 50 cm off."""
    same = room("first", 1)
    away = held(0, 30, 0, pitch=0) @ same.poses[-1:]
    poses = np.concatenate([same.poses[:4], away, held(0.5, 0.2, 0, pitch=0) @ same.poses[4:]])
    other = PoseGraph.saved([*same.keyframes[:5], *same.keyframes[4:]], poses, NO_FACTORS)
    with patch.object(LoopDetector, "_in_own_map", return_value=None):  # The loop stays open.
        assert not merged(room("first"), other)[0]


@pytest.mark.parametrize(("furnishing", "segment"), [("first", 0), ("other", 1)])
def test_after_a_blackout_a_segment_joins_only_its_own_room(furnishing, segment):
    back_end = BackEnd(GraphParams(calibrate=False))
    list(played(back_end, room("first")))
    *_, last = played(back_end, room(furnishing, 1), segment=1)
    assert last.segment == segment


def corridor(steps, yaw=0.0):
    """It is the same from both ends, but for a crate at x = −5.6."""
    half = cabinets([(x, y) for x in (0.6, 1.8, 3, 4.2) for y in (-1.1, 1.1)], 2)
    shapes = [*shell((12, 3, 2.6), GREY), *half, *put(half, 0, 0, yaw=180)]
    shapes.append(box(-5.6, 0, 0, (0.6, 1.2, 1.6), WOOD))
    return shapes, [held(x, 0, 0.9, yaw) for x in steps]


@cache
def there_and_back():
    steps = np.arange(-3.5, 3.6, 0.5)
    shapes, there = corridor(steps)
    return graph_of(shapes, there + corridor(steps[::-1], np.pi)[1], reach=4.0)


@cache
def westward():
    return graph_of(*corridor(np.arange(1.5, -3.4, -0.3), np.pi), seed=1, reach=4.0)


def assert_never_wrong(estimates):
    for each, true in zip(estimates, westward().poses, strict=True):
        assert each.tracking is Tracking.LOST or se3.separation(each.T_map_sensor, true)[0] < 0.05


def test_both_ends_of_a_corridor_are_kept_until_something_tells_them_apart():
    estimates = list(played(BackEnd(GraphParams(calibrate=False), there_and_back()), westward()))

    for each in estimates[2:8]:
        assert (each.tracking, each.warnings) == (Tracking.LOST, (AMBIGUOUS,))
    assert (estimates[-1].tracking, estimates[-1].warnings) == (Tracking.GOOD, ())
    assert_never_wrong(estimates)


def test_an_end_that_the_map_saw_only_from_afar_is_still_a_rival():
    whole = there_and_back()
    kept = (whole.poses[:, 0, 2] > 0) | (whole.poses[:, 0, 3] > 0.9)  # It turned back half way.
    keyframes = [whole.keyframes[i] for i in np.flatnonzero(kept)]
    saved = PoseGraph.saved(keyframes, whole.poses[kept], NO_FACTORS)
    estimates = played(BackEnd(GraphParams(calibrate=False), saved), westward())
    assert_never_wrong(estimates)


def test_a_rough_pose_chooses_between_the_ends():
    back_end, walk = BackEnd(GraphParams(calibrate=False), there_and_back()), westward()
    back_end.suggest(held(2, 0.4, 0, yaw=3, pitch=0), ahead=np.eye(3)[0])
    *_, last = islice(played(back_end, walk), 5)
    assert last.tracking is Tracking.GOOD
    assert se3.separation(last.T_map_sensor, walk.poses[4])[0] < 0.05
