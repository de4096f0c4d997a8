"""Edits, in a room of boxes whose clouds are cast here, so that every place is known."""

from functools import cache

import numpy as np
import pytest
from matplotlib.path import Path as Polygon
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import binary_erosion
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.editing import framing, removal, spans
from ssl_slam.core.mapping.editing.edits import Edit, Edits, Kind
from ssl_slam.core.mapping.editing.prism import Prism
from ssl_slam.core.mapping.floor.plan import FREE, OCCUPIED, UNSEEN
from ssl_slam.core.mapping.rebuilding import rebuild
from ssl_slam.core.mapping.saved_graph import graph_of
from ssl_slam.export.journal import Clouds, Journal
from ssl_slam.export.saved_map import encode_map, load_map

FLOOR, PARAMS = -0.62, MappingParams(resolution=0.1)
ROOM = np.array([[-1, -1.52, FLOOR], [3.02, 1.52, 1.5]])
CRATE = np.array([[1.52, 0.32, FLOOR], [1.92, 0.72, 0.3]])
CART = np.array([[1.62, 0.42, FLOOR], [1.82, 0.62, -0.2]])
IN_CRATE, ON_ITS_FACE, BEFORE_IT = (1.75, 0.55), (1.55, 0.55), (1.25, 0.55)


def look(mapping, stamp, boxes, T_map_room=None):
    """Three views along x, by the slab method. The camera's axes are the optical ones."""
    u, v = np.mgrid[-0.9:0.9:110j, -0.5:0.8:80j].reshape(2, -1)
    R = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0.0]])
    rays = np.column_stack([u, v, np.ones(u.size)])
    for i, y in enumerate([-0.5, 0.0, 0.5]):
        eye = np.array([-0.5, y, 0])
        depths = ((ROOM[:, None] - eye) / (rays @ R.T)).max(axis=0).min(axis=1)
        for box in boxes:
            ends = (box[:, None] - eye) / (rays @ R.T)
            enter, leave = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
            depths = np.where(enter < leave, np.minimum(enter, depths), depths)
        T = se3.pose(R, eye) if T_map_room is None else T_map_room @ se3.pose(R, eye)
        mapping.step(stamp + i, rays * depths[:, None], T)
    return mapping


@cache
def room_file():
    mapping = look(Mapping(PARAMS), 100, [CRATE])
    mapping.knows_up = True
    return encode_map(mapping)


def rectangle(left, bottom, right, top, *heights):
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return Prism(corners, heights or (-np.inf, np.inf), FLOOR)


def reopened(mapping, folder):
    (folder / "map.npz").write_bytes(mapping if isinstance(mapping, bytes) else encode_map(mapping))
    return load_map(folder)


def edited(folder, *edits):
    mapping = reopened(room_file(), folder)
    floor = mapping.floor_points()
    for each in edits:
        removal.add(mapping, Edit(*each), floor)
    return reopened(mapping, folder)


def cells(mapping, *places):
    plan = mapping.floor_plan()
    x, y = ((np.array(places) - plan.corner[:2]) // plan.resolution).astype(int).T
    return plan.cells[y, x].tolist()


def readings(mapping):
    """Those of the surface and of the stored clouds."""
    return np.vstack(
        [mapping.surface_points(), *(se3.apply(T, c.cloud) for T, c in mapping.clouds)]
    )


def within(points, box):
    return ((points > box[0]) & (points < box[1])).all(axis=1)


def test_a_polygon_covers_what_matplotlib_says_it_does():
    rng = np.random.default_rng(0)
    angles, places = np.sort(rng.uniform(0, 2 * np.pi, 11)), rng.uniform(-2, 2, (2000, 2))
    star = rng.uniform(0.3, 2, (11, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    for corners in star, star[::-1]:
        assert_array_equal(Prism(corners).covers(places), Polygon(star).contains_points(places))


def test_a_cleared_thing_stays_gone_the_floor_stays_and_a_new_thing_shows(tmp_path):
    assert cells(edited(tmp_path), ON_ITS_FACE) == [OCCUPIED]
    mapping = edited(tmp_path, (Kind.CLEAR, rectangle(1.1, 0.2, 2.1, 0.9)))
    for each in mapping, rebuild(mapping, PARAMS, False).mapping:
        assert cells(each, ON_ITS_FACE, IN_CRATE) == [FREE, FREE]
        assert each.edited_octree.probability(np.array([[*IN_CRATE, -0.3]])) < 0.5
        assert not within(readings(each), CRATE + np.array([[-0.1, -0.1, 0.05], [0.1] * 3])).any()
        assert cKDTree(each.surface_points()).query([*BEFORE_IT, FLOOR])[0] < 0.06
    assert cells(look(mapping, 200, [CART]), ON_ITS_FACE, (1.65, 0.55)) == [FREE, OCCUPIED]


def test_a_block_outlasts_rays_and_the_sensors_path_and_is_no_reading(tmp_path):
    plain, gate = edited(tmp_path), [(-0.45, y) for y in np.arange(-0.95, 1, 0.1)]
    thin, low = rectangle(-0.42, -1.0, -0.41, 1.0), rectangle(0.6, -0.2, 1.0, 0.2, 0.0, 0.5)
    high = rectangle(0.6, -0.8, 1.0, -0.4, 1.7, 2.0)
    mapping = edited(tmp_path, *((Kind.BLOCK, each) for each in (thin, low, high)))
    assert_array_equal(readings(mapping), readings(plain))
    for each in look(mapping, 200, [CRATE]), rebuild(mapping, PARAMS, False).mapping:
        assert cells(each, *gate, (0.85, 0.05)) == [OCCUPIED] * 21
        assert cells(each, (0.85, -0.65), (0.55, 0.05)) == [FREE, FREE]
        column = np.array([[0.85, 0.05, FLOOR + 0.3], [0.85, 0.05, FLOOR + 0.7]])
        assert (each.edited_octree.probability(column) > 0.5).tolist() == [True, False]
    mapping.edits = Edits()
    assert cells(mapping, (0.85, 0.05)) == [FREE]


def test_the_later_of_two_edits_wins_but_not_over_a_crop(tmp_path):
    crop, a, b = (
        rectangle(-1.0, -1.0, 1.0, 1.0),
        *(rectangle(x, -0.3, 1.5, 0.3) for x in (0, 0.5)),
    )
    places = (0.25, 0.05), (0.75, 0.05), (1.25, 0.05)
    mapping = edited(tmp_path, (Kind.CROP, crop), (Kind.BLOCK, a), (Kind.CLEAR, b))
    assert cells(mapping, *places) == [OCCUPIED, FREE, UNSEEN]


@pytest.mark.parametrize(
    "edit", [(Kind.CROP, rectangle(-2, -2, 1.4, 2)), (Kind.ERASE, rectangle(1.4, -2, 4, 2))]
)
def test_erased_space_takes_no_readings_even_by_the_journal(tmp_path, edit):
    mapping = edited(tmp_path, edit)
    free = (mapping.floor_plan().cells == FREE).sum()
    rebuilt, journal = (
        rebuild(mapping, PARAMS, False).mapping,
        Journal(tmp_path, Clouds.of(mapping)),
    )
    journal.add(Clouds.of(look(mapping, 200, [CART + np.array([0, -1, 0]), CART - [1, 0.5, 0]])))
    recovered = load_map(tmp_path)

    assert (rebuilt.floor_plan().cells == FREE).sum() == pytest.approx(free, rel=0.02)
    assert cells(recovered, (0.65, 0.05)) == [OCCUPIED]
    for each in mapping, rebuilt, recovered:
        plan = each.floor_plan()
        assert 1.3 < readings(each)[:, 0].max() < 1.403
        assert (plan.cells[:, round((1.4 - plan.corner[0]) / 0.1) :] == UNSEEN).all()
        assert np.isnan(
            each.edited_octree.probability(np.array([[1.45, 0, 0], [3.05, 0, 0]]))
        ).all()


def test_a_dropped_span_takes_what_only_it_saw(tmp_path):
    visitor = CART - [1, 0.5, 0]
    mapping = reopened(look(edited(tmp_path), 200, [CRATE, visitor]), tmp_path)
    stamps = spans.cloud_stamps(mapping, np.zeros(0), np.zeros((0, 4, 4)))
    assert stamps.tolist() == [100, 101, 102]  # The visitor was too small for a cloud to be stored.
    assert cells(mapping, (0.65, 0.05)) == [OCCUPIED]

    spans.drop(mapping, stamps, np.array([[150, 250]]), mapping.viewpoints[1:2])
    assert cells(mapping, (0.65, 0.05), ON_ITS_FACE) == [FREE, OCCUPIED]
    assert not within(readings(mapping), visitor + np.array([[-0.1, -0.1, 0.05], [0.1] * 3])).any()


def test_the_floor_and_the_walls_are_found_in_a_tilted_and_turned_map():
    R = Rotation.from_euler("ZYX", [31, 2, -1.5], degrees=True).as_matrix()
    mapping = look(Mapping(PARAMS), 0, [CRATE], T_map_room := se3.pose(R, np.array([0.2, 0.1, 0])))
    T_floor_map = framing.floor_frame(mapping, np.zeros(3))
    heading = framing.wall_heading(graph_of(mapping), T_floor_map, mapping.fused.voxel)
    T_floor_room = T_floor_map @ T_map_room

    assert_allclose(T_floor_room[2], [0, 0, 1, -FLOOR], atol=0.005)
    turn = np.degrees(np.arctan2(T_floor_room[1, 0], T_floor_room[0, 0]) - heading)
    assert abs((turn + 45) % 90 - 45) < 0.2


def test_another_frame_keeps_every_point_and_the_free_space_and_carries_the_edits(tmp_path):
    old = edited(tmp_path, (Kind.BLOCK, rectangle(0.6, -0.2, 1.0, 0.2, 0.0, 0.5)))
    T = se3.pose(Rotation.from_euler("z", 0.6).as_matrix(), np.array([-3.3, 0.47, 0.65]))
    new = framing.in_frame(old, T)
    places = se3.apply(T, np.array([[0.8, 0, 0], [0.3, 0, 0], [1.52, 0.5, 0]]))[:, :2]
    plan = old.floor_plan()
    y, x = binary_erosion(plan.cells == FREE, np.ones((3, 3)), 2).nonzero()
    open_floor = plan.corner + 0.1 * np.column_stack([x + 0.5, y + 0.5, 0 * x])

    assert cKDTree(new.surface_points()).query(se3.apply(T, old.surface_points()))[0].max() < 0.035
    assert cells(new, *places) == [OCCUPIED, FREE, OCCUPIED]
    assert len(x) > 300 and set(cells(new, *se3.apply(T, open_floor)[:, :2])) == {FREE}
    assert new.edits.made[0].prism.floor == pytest.approx(FLOOR + 0.65)


@pytest.mark.parametrize(
    "change",
    [
        {"edit_kinds": np.array(["paint"], "S8")},
        {"edit_sizes": np.array([3])},
        {"edit_corners": np.full((4, 2), np.nan)},
        {"edit_corners": np.full((4, 2), 1e300)},
        {"edit_heights": np.array([[1.0, 0.0]])},
        {"edit_floors": None},
        {"keyframe_stamps": np.zeros(1)},
    ],
)
def test_only_an_edited_map_has_version_4_and_damage_is_refused(tmp_path, change):
    mapping, file = reopened(room_file(), tmp_path), tmp_path / "map.npz"
    assert np.load(file)["version"] == 3 and "edit_kinds" not in np.load(file)
    mapping.edits = Edits((Edit(Kind.BLOCK, rectangle(0, 0, 1, 1)),))
    assert reopened(mapping, tmp_path).edits.made[0].prism.heights == (-np.inf, np.inf)
    arrays = dict(np.load(file))
    assert arrays["version"] == 4

    np.savez(file, **{name: each for name, each in (arrays | change).items() if each is not None})
    with pytest.raises(InputError, match="is damaged"):
        load_map(tmp_path)
