"""What a map forgets and what it keeps, when its place changes. Poses are true unless tracked."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from staging import cells_in, held, staged

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.graph.factors import NO_FACTORS, odometry_factor
from ssl_slam.core.graph.pose_graph import PoseGraph, RelativePose
from ssl_slam.core.graph.trajectory import PlacedFrame
from ssl_slam.core.mapping import MappingParams
from ssl_slam.core.mapping.builder import MapBuilder
from ssl_slam.core.mapping.floor.plan import FREE, OCCUPIED
from ssl_slam.core.odometry import Tracking
from ssl_slam.core.places.keyframe import Keyframe, PosedKeyframe
from ssl_slam.core.sensor import SensorModel
from ssl_slam.export.journal import Clouds, Journal, discard
from ssl_slam.export.saved_map import encode_map, load_map
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim import furniture as f
from ssl_slam.sim.simulation import Simulation

EXTEND = MappingParams(extend=True)
ROOM = f.put(f.shell((5.04, 3.04, 2.6), f.GREY), 1.5, 0, 0.02)  # Its far wall is at x = 4.02.
CRATE = f.box(2.5, 0.1, 0.02, (0.5, 0.5, 0.9), f.WOOD, 20)


def views(shapes, poses, seed=0):
    """What the camera makes of some shapes from some poses of its body, each with its true pose."""
    simulation = staged(shapes, lambda t: poses[round(t)], len(poses), rate=1, seed=seed)
    return [
        (extract(scan, FeatureParams()), simulation.scene.pose(t))
        for t, scan in enumerate(simulation)
    ]


def approach(x=0.0, y=0.0, count=4):
    return [held(x + 0.2 * i, y, 0.6) for i in range(count)]


class Visit:
    """A run that is given its poses. Each view is a keyframe."""

    def __init__(self, saved=None):
        self.builder, self.mapping = (builder := MapBuilder(EXTEND, saved)), builder.maps[0]
        self.graph, self.stamp = saved.graph if saved else PoseGraph(), 0.0

    def see(self, seen):
        for extraction, T in seen:
            older, factor = len(self.graph) - 1, NO_FACTORS
            if older >= 0:
                step = se3.inverse(self.graph.poses[older]) @ T
                factor = odometry_factor(older, step, np.zeros((6, 6)), 0.0)
            view = PosedKeyframe(Keyframe(extraction.features.corrected(SensorModel())), T)
            self.graph = self.graph.with_keyframe(view, 0, 0).with_factors(factor, older + 1)
            self.stamp, odom = self.stamp + 1, RelativePose(older + 1, np.eye(4))
            frame = PlacedFrame(self.stamp, Tracking.GOOD, np.eye(4), odom, 0, self.graph, True)
            self.builder.add(frame, extraction)
        return self

    def save(self, folder):
        self.builder.settle(self.graph)
        (folder / "map.npz").write_bytes(encode_map(self.mapping))
        return load_map(folder, EXTEND)


@cache
def room(with_crate):
    return views([*ROOM, CRATE][: len(ROOM) + with_crate], approach())


def count_on(shape, points):
    return np.count_nonzero((shape.distance(points) < 0.04) & (points[:, 2] > 0.15))


def traces(shape, mapping):
    """How much of a shape is in the surface, the stored clouds, the keyframes and the grid."""
    clouds = np.vstack([se3.apply(T, each.cloud) for T, each in mapping.clouds])
    graph = mapping.graph or PoseGraph()
    features = [se3.apply(graph.poses[i], k.features.points) for i, k in enumerate(graph.keyframes)]
    x, y = shape.pose[:2, 3]
    cells = cells_in(mapping.floor_plan(), (x - 0.4, x + 0.4), (y - 0.4, y + 0.4))
    parts = mapping.surface_points(), clouds, np.vstack([np.zeros((0, 3)), *features])
    return np.array([*(count_on(shape, each) for each in parts), (cells == OCCUPIED).sum()])


def redrawn(mapping):
    """As after a correction that moves nothing far."""
    mapping.begin_visit()
    same = [replace(each) for each in mapping.clouds.contents]
    mapping.move(mapping.viewpoints, np.ones(len(same), bool), clouds=same)
    return mapping


def test_a_door_that_slides_open_leaves_a_free_doorway_though_its_top_is_not_seen_again():
    simulation = Simulation("door_slides", "qvga", seconds=11.5, rate=6)
    pipeline = Pipeline(T_start_sensor=simulation.scene.pose(0))
    last = [pipeline.step(scan) for scan in simulation][-1]
    pipeline.settle()

    assert se3.separation(last.T_map_sensor, simulation.scene.pose(simulation.times[-1]))[0] < 0.03
    for mapping in pipeline.mapping, pipeline.mapping.rebuilt(MappingParams()):
        plan = mapping.floor_plan()
        assert (cells_in(plan, (-0.3, 0.4), (-0.4, 0.4)) == FREE).all()
        assert (cells_in(plan, (-0.3, 0.4), (-1.2, -0.7)) == OCCUPIED).any(axis=1).all()


def test_the_wall_over_a_door_stays_when_the_door_goes():
    door = f.box(2.52, 0, 0.02, (0.05, 0.9, 2.05), f.WOOD)
    lintel = f.box(2.52, 0, 2.07, (0.05, 3, 0.5), f.WHITE)
    far, near = [held(x, 0, 0.6, pitch=-0.15) for x in (-0.9, -0.7)], approach(1.2, count=3)
    mapping = Visit().see(views([*ROOM, door, lintel], far)).mapping
    before = count_on(lintel, mapping.surface_points())
    for stamp, (extraction, T) in enumerate(views([*ROOM, lintel], near)):
        mapping.step(stamp + 9, extraction.cloud, T)

    points = mapping.surface_points()
    assert count_on(lintel, points) == before > 500
    assert count_on(door, points[(points[:, 2] > 0.5) & (points[:, 2] < 1.9)]) == 0


def test_what_is_seen_to_be_gone_is_in_no_map_and_does_not_come_back(tmp_path):
    saved = Visit().see(3 * room(True)).save(tmp_path)
    assert (traces(CRATE, saved) > 10).all()
    visit = Visit(saved)
    journal = Journal(tmp_path, Clouds.of(saved))
    journal.add(Clouds.of(visit.see(room(False)).mapping))
    assert not traces(CRATE, load_map(tmp_path))[[0, 3]].any()

    discard(tmp_path)
    extended = visit.save(tmp_path)
    assert not traces(CRATE, extended).any()
    assert not traces(CRATE, extended.rebuilt(MappingParams())).any()
    assert not traces(CRATE, redrawn(extended)).any()


def test_a_new_thing_outlasts_the_older_views_that_saw_its_place_empty(tmp_path):
    saved = Visit().see(3 * room(False)).save(tmp_path)
    extended = Visit(saved).see(room(True)[:1]).save(tmp_path)

    assert ((at_first := traces(CRATE, extended))[[0, 1, 3]] > 10).all()
    for mapping in extended.rebuilt(MappingParams()), redrawn(extended):
        assert (traces(CRATE, mapping) >= 0.9 * at_first).all()


@pytest.mark.parametrize("why", ["behind it", "hidden", "dark"])
def test_what_is_merely_not_seen_stays(why, tmp_path):
    saved = Visit().see(room(True)).save(tmp_path)
    before = saved.surface_points()
    before = before[(CRATE.distance(before) < 0.04) & (before[:, 2] > 0.15)]
    shapes, poses = {
        "behind it": ([CRATE], [held(x, 0, 0.6, yaw=np.pi) for x in (1.8, 1.6, 1.4)]),
        "hidden": ([CRATE, f.box(1.5, 0, 0.02, (0.3, 0.8, 1.7), f.RED)], approach(count=3)),
        "dark": ([replace(CRATE, colour=(0.01,) * 3)], approach(-0.9, 0.4, count=3)),
    }[why]
    seen = views([*ROOM, *shapes], poses)
    assert not any(count_on(CRATE, se3.apply(T, each.cloud)) for each, T in seen)

    extended = Visit(saved).see(3 * seen).save(tmp_path)
    gaps = KDTree(extended.surface_points()).query(before)[0]
    assert len(before) > 1000 and (gaps < 0.03).mean() > 0.95 and gaps.max() < 0.1
    assert traces(CRATE, extended)[2] > 100


def test_a_thin_pole_outlasts_views_from_afar_and_goes_when_it_is_missed_from_close_by(tmp_path):
    pole = f.post(2.525, 0.025, 0.02, 0.02, 1.2, f.GREY)
    close = [held(1.95, y, 0.6, pitch=0) for y in (-0.1, 0.0, 0.1, 0.2)]
    saved = Visit().see([*room(False), *views([*ROOM, pole], close)]).save(tmp_path)
    afar, before = views([*ROOM, pole], approach(count=3)), traces(pole, saved)
    assert before[0] > 20 and not any(count_on(pole, se3.apply(T, e.cloud)) for e, T in afar)

    for _ in range(2):
        saved = redrawn(Visit(saved).see(3 * afar).save(tmp_path))
    after = traces(pole, saved.rebuilt(MappingParams()))
    assert after[0] > 0.8 * before[0] and after[3]
    gone = Visit(saved).see(5 * views(ROOM, approach(1.7, count=2))).save(tmp_path)
    assert traces(pole, gone)[0] < 0.1 * before[0]


@pytest.mark.parametrize("restarts", [True, False])
def test_days_of_changes_and_other_routes_leave_the_file_small_and_the_graph_whole(
    restarts, tmp_path
):
    visit, sizes = Visit(Visit().see(room(True)).save(tmp_path)), []
    first_size = (tmp_path / "map.npz").stat().st_size
    for day in range(6):
        saved = visit.see(other_day(day)).save(tmp_path)
        sizes.append((tmp_path / "map.npz").stat().st_size)
        visit = Visit(saved) if restarts else visit

    assert max(sizes) < 2 * first_size and sizes[-1] < 1.1 * sizes[3]
    factors, count = saved.graph.factors, len(saved.graph)
    joins = coo_matrix((factors["length"] + 1, (factors["older"], factors["newer"])), (count,) * 2)
    assert connected_components(joins, directed=False)[0] == 1 and count < 16


@cache
def other_day(day):
    rng = np.random.default_rng(day)
    crate = CRATE.moved(f.at(rng.uniform(0, 0.8), (-1) ** day * rng.uniform(0.4, 0.8)))
    return views([*ROOM, crate], approach(*rng.uniform([0, -0.3], [0.3, 0.3])), day)


def test_keyframes_that_are_still_true_stay_and_so_hold_the_frame(tmp_path):
    saved = Visit().see(room(True)).save(tmp_path)
    poses, drift = saved.graph.poses, f.at(0.01, 0.01)
    again = Visit(saved).see([(each, drift @ T) for each, T in room(True)]).save(tmp_path)

    np.testing.assert_array_equal(again.graph.poses[: len(poses)], poses)
    assert len(again.graph) < 2 * len(poses)
