"""Gravity and the floor take drift out of the graph, and leave ramps and steps as they are."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from staging import held, staged

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, Features, extract
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph import BackEnd, GraphParams
from ssl_slam.core.graph.factors import odometry_factor
from ssl_slam.core.graph.merging import merge_graphs
from ssl_slam.core.graph.plane_factors import linearised_planes
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.pruning import graph_to_save
from ssl_slam.core.graph.world import with_world
from ssl_slam.core.odometry import Odometry, OdometryParams
from ssl_slam.core.places.keyframe import Keyframe, PosedKeyframe
from ssl_slam.core.sensor import SensorModel
from ssl_slam.sim.furniture import GREY, WOOD, box, put, shell
from ssl_slam.sim.shapes import Box

LENGTH, STRIDE = 18.0, 0.3  # m: of the path, and between keyframes
SEEDS = [0, 1]
NOTHING = Features(0.0, Patches.empty(), Patches.empty())


def corridor(seed):
    rng = np.random.default_rng(seed)
    cabinets = [
        box(x, y, 0, (*rng.uniform(0.25, 0.5, 2), 2.8), WOOD, rng.uniform(0, 90))
        for x in np.arange(0, LENGTH + 4, 1.3)
        for y in (-1.6, 1.6)
    ]
    return [*put(shell((LENGTH + 8, 4, 5), GREY), LENGTH / 2 + 2, 0), *cabinets]


def platform(start, height):
    return box(start + LENGTH, 0, 0, (2 * LENGTH, 4, height), GREY)


def ramp(degrees, start=6.0, run=6.0):
    """Its shapes, and its height at any x."""
    angle = np.radians(degrees)
    rise, foot = run * np.tan(angle), held(start, 0, 0, pitch=-angle)
    length = np.hypot(run, rise)
    slope = Box(foot @ held(length / 2, 0, -0.1, pitch=0), (length, 4, 0.2), GREY)
    return [slope, platform(start + run, rise)], lambda x: np.interp(x - start, [0, run], [0, rise])


def walk(seed, shapes=(), height=np.zeros_like, by_hand=False, **options):
    """Along the corridor at 1 m/s, with a sensor whose depth is 1% off toward the corners."""
    phases = np.random.default_rng(seed).uniform(0, 6, 4)

    def pose(x):
        if by_hand:
            z, yaw, pitch, roll = np.sin([5, 0.9, 1.3, 1.7] * np.array(x) + phases)
            return held(x, 0, 1.2 + height(x) + z / 40, yaw / 4, 0.55 + pitch / 8, roll / 10)
        return held(x, 0, 0.6 + height(x), pitch=0.25 - (height(x + 0.2) - height(x - 0.2)) / 0.4)

    faults = ["short_range", "miscalibrated"]
    return staged([*corridor(seed), *shapes], pose, LENGTH, seed=seed, faults=faults, **options)


def views(simulation):
    """Its keyframes, at their true poses."""
    frames = range(0, len(simulation), round(30 * STRIDE))
    features = [extract(simulation[i], FeatureParams()).features for i in frames]
    keyframes = [Keyframe(each.corrected(SensorModel())) for each in features]
    return keyframes, np.array([simulation.scene.pose(i / 30) for i in frames])


@cache
def level(seed, by_hand=False):
    return views(walk(seed, by_hand=by_hand))


def chained(keyframes, true, drift=0.0, graph=None, session=0):
    """The graph as it grows, from odometry that pitches up by so many degrees at each keyframe."""
    graph, slip = graph or PoseGraph(), se3.exp(np.radians([0, 0, 0, drift, 0, 0]))
    graph = graph.with_keyframe(PosedKeyframe(keyframes[0], true[0]), session, session)
    for keyframe, step in zip(keyframes[1:], np.linalg.inv(true[:-1]) @ true[1:], strict=True):
        i, step = len(graph), step @ slip
        graph = graph.with_keyframe(PosedKeyframe(keyframe, graph.poses[-1] @ step), *[session] * 2)
        graph = graph.with_factors(odometry_factor(i - 1, step, np.zeros((6, 6)), 0.0), newer=i)
        graph = with_world(graph, since=i).optimised(since=i - 12)
    return graph


def errors(graph, true):
    """The worst tilt in degrees, and the worst height in metres."""
    cosines = np.sum(graph.poses[:, 2, :3] * true[:, 2, :3], axis=1).clip(max=1)
    return np.degrees(np.arccos(cosines.min())), np.abs(graph.poses - true)[:, 2, 3].max()


def unaided(graph):
    return replace(graph, world=graph.world[:0]).optimised()


def felt(true, seed):
    """Keyframes that see nothing, with an accelerometer that has a bias and noise of 0.3° each."""
    rng = np.random.default_rng(seed)
    bias = rng.choice([-0.005, 0.005], 3)
    ups = true[:, 2, :3] + bias + rng.normal(0, 0.005, (len(true), 3))
    return [Keyframe(NOTHING, up / np.linalg.norm(up)) for up in ups]


def lap(count, radius=5):
    optical = se3.pose(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]))
    angles = np.arange(count) * STRIDE / radius
    return np.array([held(radius * np.sin(a), -radius * np.cos(a), 1, a) @ optical for a in angles])


@cache
def both_kinds():
    keyframes, true = level(0, by_hand=True)
    keyframes = [replace(k, up=T[2, :3]) for k, T in zip(keyframes, true, strict=True)]
    return chained(keyframes, true), true


def test_the_jacobian_is_the_numeric_one():
    graph, rng = both_kinds()[0], np.random.default_rng(0)
    poses = np.array([T @ se3.exp(rng.normal(0, 0.5, 6)) for T in graph.poses])
    factors = graph.world[graph.world["older"] != graph.world["newer"]][::7].copy()
    assert set(factors["points"][:, 0, 3]) == {0, 1}
    factors["dead_zone"] = 0
    for factor in factors[:, None]:

        def error(step, factor=factor):
            moved = poses.copy()
            moved[factor["older"]] @= se3.exp(step[:6])
            moved[factor["newer"]] @= se3.exp(step[6:])
            return linearised_planes(moved, factor)[0][0]

        numeric = [(error(d) - error(-d)) / 2e-6 for d in 1e-6 * np.eye(12)]
        assert_allclose(linearised_planes(poses, factor)[1][0].T, numeric, atol=1e-6)


def test_no_turn_or_slide_in_the_plane_changes_an_error():
    graph, rng = both_kinds()[0], np.random.default_rng(0)
    for factor in graph.world[graph.world["older"] != graph.world["newer"]][::7, None].copy():
        factor["dead_zone"], poses = 0, graph.poses.copy()
        normal = poses[factor["older"][0], :3, :3] @ factor["plane"][0, :3]
        turn = Rotation.from_rotvec(rng.uniform(-3, 3) * normal).as_matrix()
        poses[factor["newer"]] = (
            se3.pose(turn, np.cross(normal, rng.normal(0, 10, 3))) @ poses[factor["newer"]]
        )
        before, after = (linearised_planes(each, factor)[0] for each in (graph.poses, poses))
        assert_allclose(after, before, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_gravity_holds_a_drifting_odometry_level(seed):
    true = lap(100, radius=30)
    graph = chained(felt(true, seed), true, drift=0.15).optimised()
    assert errors(graph, true)[0] < 0.35 * errors(unaided(graph), true)[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_an_accelerometers_bias_does_not_bend_a_true_odometry(seed):
    true = lap(100)
    tilt, height = errors(chained(felt(true, seed), true).optimised(), true)
    assert tilt < 0.2 and height < 0.02


@pytest.mark.parametrize("seed", SEEDS)
def test_gravity_reaches_the_keyframes_until_the_imu_stalls(seed):
    simulation, odometry = walk(seed, by_hand=True, imu=True), Odometry(OdometryParams())
    back_end, start = BackEnd(GraphParams()), simulation.truth[0, 0]
    samples = [s for s in simulation.imu_samples() if s.stamp < start + 5]
    for i in range(0, 180, 3):
        features = extract(simulation[i], FeatureParams()).features
        while samples and samples[0].stamp < features.stamp + 0.05:
            odometry.add(samples.pop(0))
        back_end.step(features, odometry.step(features))

    graph = back_end.settle()
    assert (graph.world["points"][:, 0, 3] == 0).any()
    for keyframe in graph.keyframes:
        seconds = keyframe.features.stamp - start
        if 2.3 < seconds < 4.9:
            assert keyframe.up @ simulation.scene.pose(seconds)[2, :3] > np.cos(np.radians(1.5))
        elif not 1.9 < seconds < 5.1:
            assert keyframe.up is None


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_floor_holds_a_drifting_odometry_level(seed, by_hand):
    keyframes, true = level(seed, by_hand)
    graph = chained(keyframes, true, drift=0.04)
    (tilt, height), (tilt_unaided, height_unaided) = (
        errors(graph, true),
        errors(unaided(graph), true),
    )
    assert tilt < 0.5 * tilt_unaided
    assert height < 0.4 * height_unaided


@pytest.mark.parametrize(
    ("degrees", "start", "by_hand"),
    [(2, 6, False), (2, 6, True), (2, 1.5, False), (4, 6, True), (10, 6, False)],
)
def test_a_ramp_keeps_its_rise(degrees, start, by_hand):
    shapes, height = ramp(degrees, start)
    keyframes, true = views(walk(degrees, shapes, height, by_hand))
    graph = chained(keyframes, true).optimised()

    assert len(set(graph.world["older"])) >= 2
    foot, top = (round(x / STRIDE) for x in (start, start + 6))
    assert graph.poses[top, 2, 3] - graph.poses[foot, 2, 3] == pytest.approx(
        true[top, 2, 3] - true[foot, 2, 3], abs=0.03
    )


@pytest.mark.parametrize("rises", [[0.05], [0.17], [0.17] * 6], ids=["sill", "step", "stairs"])
def test_steps_keep_their_height(rises):
    edges, heights = 9 + 0.3 * np.arange(len(rises)), np.cumsum(rises)

    def height(x):
        return np.interp(x, [8.5, edges[-1]], [0, heights[-1]])

    keyframes, true = views(walk(len(rises), list(map(platform, edges, heights)), height, True))
    graph = chained(keyframes, true).optimised()

    assert len(set(graph.world["older"])) >= 2
    assert np.ptp((graph.poses - true)[15:38, 2, 3]) < 0.02


def test_a_table_top_is_not_taken_down_to_the_floor():
    keyframes, true = views(walk(0, [box(9, 0, 0, (3, 2.4, 0.5), WOOD)], by_hand=True))
    graph = chained(keyframes, true).optimised()

    assert min(-each.floor.normal @ each.floor.centre for each in graph if each.floor) < 0.8
    assert np.ptp((graph.poses - true)[15:38, 2, 3]) < 0.02


def test_a_loop_that_turns_the_heading_leaves_the_path_level():
    graph, true = both_kinds()
    turned = held(0, 0, 0, np.radians(10), 0) @ true[-1]
    turned[:3, :3] = held(0, 0, 0, np.radians(10), 0)[:3, :3] @ turned[:3, :3]
    loop = odometry_factor(0, se3.inverse(true[0]) @ turned, np.zeros((6, 6)), 0.0)
    loop["information"] *= 1e6
    graph = graph.with_factors(loop, newer=len(graph) - 1).optimised()

    assert_allclose(graph.poses[-1], turned, atol=0.01)
    tilt, height = errors(graph, true)
    assert tilt < 0.7 and height < 0.05


def test_the_factors_can_be_made_anew_and_are_not_saved():
    graph, _ = both_kinds()
    saved = graph_to_save(graph)
    anew = with_world(replace(saved, fixed=0)).world

    assert len(saved.world) == len(with_world(saved).world) == 0
    assert_array_equal(anew[["older", "newer"]], graph.world[["older", "newer"]])
    assert_allclose(anew["points"], graph.world["points"], atol=0.005)


def test_the_factors_join_no_maps_and_shorten_no_search():
    graph, _ = both_kinds()
    assert_array_equal(graph.search_radii(), replace(graph, world=graph.world[:0]).search_radii())

    cut = replace(graph, factors=graph.factors[graph.factors["newer"] != 30])
    cut = replace(cut, sessions=(np.arange(len(cut)) >= 30).astype(int))
    cut = cut.transformed(cut.sessions == 1, held(0, 0, 3, pitch=0)).revised()
    assert_array_equal(cut.maps, cut.sessions)
    assert_allclose(cut.poses[30:, 2, 3], graph.poses[30:, 2, 3] + 3, atol=0.05)


def test_a_session_in_a_saved_map_follows_that_map():
    keyframes, true = level(0)
    saved = graph_to_save(chained(keyframes[:30], true[:30]))
    other = graph_to_save(chained(*(each[5:] for each in level(0))))
    joint, _ = merge_graphs(saved, [other])

    assert not joint.maps.any()
    assert_array_equal(joint.poses[:30], saved.poses)
    localized = joint.factors["newer"][joint.factors["older"] < 30]
    assert len(joint.world) and not np.isin(joint.world["newer"], localized).any()
