"""What is made by sectors, and remembered, equals what is made whole and afresh."""

from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssl_slam.core import se3
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.backlog import Backlog
from ssl_slam.core.mapping.editing.edits import Edit, Edits, Kind
from ssl_slam.core.mapping.editing.prism import Prism
from ssl_slam.core.mapping.floor.grid import FREE, OCCUPIED
from ssl_slam.core.mapping.floor.ground import find_ground
from ssl_slam.core.mapping.octree.octree import Octree
from ssl_slam.core.mapping.octree.pool import PagedPool
from ssl_slam.core.mapping.summaries import Summaries
from ssl_slam.core.mapping.surface import Surface
from ssl_slam.export.octomap import Encoder, encode_bt
from ssl_slam.ros.maps.lift import Lift

STEP = 4.0  # m between two views along the diagonal, which overlap


def look_down(mapping, i, box=0.0):
    """From 3.02 m over a floor at z = −0.98, with a box of some height in the middle."""
    x, y = np.mgrid[-2.4:2.4:0.05, -2.4:2.4:0.05].reshape(2, -1) + 0.01
    depth = 3.02 - box * (np.maximum(abs(x), abs(y)) < 0.3)
    T = se3.pose(np.diag([1.0, -1, -1]), np.array([STEP * i, STEP * i * 0.7, 2.04]))
    mapping.step(mapping.keyframe_count, np.column_stack([x, y, depth]), T)


def route(count=7):
    mapping = Mapping(MappingParams(), scale=1)
    mapping.knows_up = True
    for i in range(count):
        look_down(mapping, i, box=0.6 * (i % 2))
    return mapping


@pytest.fixture(scope="module")
def mapped():
    return route()


def cell_at(plan, x, y):
    column, row = ((np.array([x, y]) - plan.corner[:2]) // plan.resolution).astype(int)
    return plan.cells[row, column]


def published(mapping, encoder):
    body = encoder.encode(mapping.edited_octree, mapping.sectors)
    return mapping.floor_plan(is_live=True), mapping.overview(10**6).points, encode_bt(body)


def test_the_stitched_ground_is_that_of_the_whole_surface(mapped):
    params = mapped.params
    whole = find_ground(mapped.surface_points(), params.max_step, params.max_slope)
    stitched = Summaries().ground(mapped, mapped.sectors)
    ground = stitched.near_path()

    assert len(stitched.parts) >= 4 and whole.areas.max() > 120
    assert_array_equal(ground.cells, whole.cells)
    assert_allclose([ground.heights, ground.areas], [whole.heights, whole.areas])
    pairs = np.unique([ground.regions, whole.regions], axis=1)
    assert pairs.shape[1] == len(set(pairs[0])) == len(set(pairs[1]))


def test_a_floor_that_is_chosen_near_the_path_is_the_same(mapped):
    live = deepcopy(mapped)
    live._planner._patches = 1

    assert_array_equal(live.floor_plan(is_live=True).cells, mapped.floor_plan().cells)


def test_only_what_has_changed_is_read_again_and_nothing_is_stale(mapped, monkeypatch):
    mapping, encoder, read, means = deepcopy(mapped), Encoder(), [], Surface.means
    assert cell_at(published(mapping, encoder)[0], 24.1, 16.9) == FREE
    for _ in range(2):
        look_down(mapping, 6, box=0.8)
    block = Prism(np.array([[25.0, 0], [26, 0], [26, 1]]), (0.0, 1.0))  # where nothing was seen
    mapping.edits = Edits((Edit(Kind.BLOCK, block),))
    with monkeypatch.context() as patch:
        patch.setattr(Surface, "means", lambda *given: read.append(given[1]) or means(*given))
        plan, points, bt = published(mapping, encoder)

    assert min(place[0] for place in read) * mapping.fused.side > 3
    assert cell_at(plan, 24.1, 16.9) == OCCUPIED
    assert_array_equal(plan.cells, mapping.floor_plan().cells)
    assert_array_equal(np.sort(points, axis=0), np.sort(mapping.surface_points(), axis=0))
    assert bt == encode_bt(mapping.edited_octree) != encode_bt(mapping.octree)


def test_an_overview_stays_even_and_within_its_limit_as_the_map_grows():
    mapping = route(1)
    for i in range(1, 4):
        look_down(mapping, i)
        points = mapping.overview(5000).points
        assert 4000 < len(points) <= 5000

    shares = [np.mean(each[:, 0] < 8) for each in (points, mapping.surface_points())]
    assert shares[0] == pytest.approx(shares[1], abs=0.02)


def test_the_stale_part_of_the_2d_map_stays_until_it_is_redrawn(mapped):
    mapping = deepcopy(mapped)
    mapping.backlog, before = Backlog(at_once=2), mapping.floor_plan(is_live=True)
    shift = se3.pose(np.eye(3), np.array([0, 12.8, 0.4]))
    mapping.move(shift @ mapping.viewpoints, np.ones(7, bool), may_lag=True)
    lagging = mapping.floor_plan(is_live=True)
    while mapping.backlog.regions:
        mapping.redraw_more(np.zeros(3), is_hurried=True)
    after = mapping.floor_plan(is_live=True)

    assert cell_at(before, 4.1, 2.9) == cell_at(lagging, 4.1, 2.9) == OCCUPIED
    assert cell_at(lagging, 3, 2) == cell_at(lagging, 25, 30) == FREE
    assert_array_equal(after.cells, mapping.floor_plan().cells)
    assert cell_at(after, 4.1, 15.7) == OCCUPIED


def test_a_large_map_is_lifted_by_the_floor_about_its_origin(mapped, monkeypatch):
    monkeypatch.setattr("ssl_slam.ros.maps.lift.SECTORS", 1)
    lift = Lift(mapped, is_wanted=True)

    assert not lift.watch(se3.pose(np.eye(3), np.array([24, 17, -0.4])))
    assert lift.watch(se3.pose(np.eye(3), np.array([24, 17, -0.98])))
    assert lift.height == pytest.approx(1.0)


def test_an_octree_with_most_bricks_paged_out_behaves_as_a_dense_array():
    rng, octree = np.random.default_rng(0), Octree(0.05)
    octree._bricks = PagedPool(512, page_rows=4, most_frames=3)
    dense, places = np.full((64, 512), -128, np.int8), np.indices((4, 4, 4)).reshape(3, -1).T
    voxels = (8 * places[:, None] + np.indices((8, 8, 8)).reshape(3, -1).T).reshape(-1, 3)
    for _ in range(25):
        which, earlier = rng.choice(64, rng.integers(1, 9), replace=False), dense.copy()
        dense[which] = rng.integers(-40, 70, (len(which), rng.choice([1, 512, 512])))
        snapshot = deepcopy(octree)
        octree.assign(places[which], dense[which])
        assert_array_equal(octree.steps(voxels[::7]), dense.ravel()[::7])
        assert_array_equal(snapshot.steps(voxels[::7]), earlier.ravel()[::7])

    found, steps = octree.bricks()
    assert_array_equal(steps, dense[found @ [16, 4, 1]])
    assert len(octree._bricks.table) < len(octree._bricks)
