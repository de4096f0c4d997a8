import io
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssl_slam.calibration_file import from_names
from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph.factors import FACTOR
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.pruning import graph_to_save
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.places.keyframe import Keyframe
from ssl_slam.export.saved_map import encode_map, load_map

# Written once by `red_board`, the second `with_graph` and the third `calibrated` too, in those
# versions. Never write them again.
VERSION_1, VERSION_2, VERSION_3 = (
    Path(__file__).parents[1] / "data" / f"map_v{n}" for n in (1, 2, 3)
)
STEP_BACK = se3.pose(np.eye(3), np.array([0, 0, -0.2]))


def red_board():
    """At z = 1.05 m, seen in colour and then, from a step back, without."""
    x, y = np.mgrid[-0.15:0.15:0.02, -0.15:0.15:0.02].reshape(2, -1)
    board, mapping = np.column_stack([x, y, np.full(x.size, 1.05)]), Mapping(MappingParams(0.1))
    mapping.step(0.0, board, np.eye(4), lambda: np.full((x.size, 3), [200, 10, 10], np.uint8))
    mapping.step(1.0, board - STEP_BACK[:3, 3], STEP_BACK)
    return mapping


def with_graph(mapping):
    """Its two viewpoints as keyframes of three planes each, with an edge between them."""
    planes = Patches(np.eye(3), -np.eye(3), np.full(3, 0.25))
    edges = np.array([(0, 1, STEP_BACK, 100 * np.eye(6), 0.2, np.inf)], FACTOR)
    features = [Features(stamp, Patches.empty(), planes) for stamp in (0.0, 1.0)]
    mapping.graph = PoseGraph.saved(list(map(Keyframe, features)), mapping.viewpoints, edges)
    return mapping


def calibrated(mapping):
    """With a rolling shutter, and gravity felt at its first keyframe."""
    first, second = mapping.graph.keyframes
    keyframes = replace(first, up=np.array([0, -0.6, 0.8])), second
    graph = replace(mapping.graph, keyframes=keyframes, calibration=from_names({"shutter": 0.03}))
    mapping.graph = graph_to_save(graph)
    return mapping


def test_a_map_of_version_2_has_its_graph():
    ours, expected = load_map(VERSION_2).graph, with_graph(red_board()).graph
    assert_array_equal(ours.poses, expected.poses)
    assert_array_equal(ours.factors, expected.factors)
    features = [each.features for each in ours.keyframes]
    assert [(each.stamp, len(each.edges)) for each in features] == [(0, 0), (1, 0)]
    assert_array_equal(features[1].planes.directions, -np.eye(3))
    assert_array_equal(features[1].planes.sigmas, 0.25)


def test_a_map_of_version_2_has_no_calibration_and_no_up():
    graph = load_map(VERSION_2).graph
    assert not graph.calibration
    assert [each.up for each in graph.keyframes] == [None, None]


def test_the_calibration_is_kept_by_name_and_each_keyframe_has_its_up(tmp_path):
    file, calibration = tmp_path / "map.npz", from_names({"shutter": 0.03})
    file.write_bytes(encode_map(calibrated(with_graph(red_board()))))
    for graph in (load_map(tmp_path).graph, load_map(VERSION_3).graph):
        assert graph.calibration == calibration
        assert (graph.keyframes[0].up.tolist(), graph.keyframes[1].up) == ([0, -0.6, 0.8], None)

    arrays = dict(np.load(file))
    arrays["calibration_names"] = np.array(["later", "shutter"], "S16")
    np.savez(file, **arrays | {"calibration_terms": np.array([0, 0.03])})
    assert load_map(tmp_path).graph.calibration == calibration
    np.savez(file, **arrays | {"calibration_terms": np.array([0.01, 0.03])})
    with pytest.raises(InputError, match="Upgrade"):
        load_map(tmp_path)


@pytest.mark.parametrize("folder", [VERSION_1, VERSION_2, VERSION_3])
def test_a_map_of_each_version_opens_whole(folder):
    mapping = load_map(folder)
    assert mapping.T_map_truth is None
    on_axis = np.array([[0.05, 0.05, z] for z in (0.85, 1.05, 1.25)])
    assert_allclose(mapping.octree.probability(on_axis), [0.31, 0.846, np.nan], atol=2e-3)
    assert_allclose(mapping.viewpoints, [np.eye(4), STEP_BACK])
    finer = mapping.rebuilt(MappingParams(resolution=0.04))
    assert (mapping.octree.resolution, finer.octree.resolution) == (0.1, 0.04)
    for surface in (mapping.surface(), finer.surface()):
        assert len(surface.points) >= 225
        assert_allclose(surface.points[:, 2], 1.05, atol=2e-3)
        assert (surface.colors == [200, 10, 10]).all()


def test_loading_gives_back_every_probability_of_a_pruned_tree(tmp_path):
    mapping, rng = red_board(), np.random.default_rng(0)
    bricks = np.indices((4, 4, 4)).reshape(3, -1).T
    mapping.octree.update(bricks + 4, np.full((64, 512), -8, np.int8))
    mapping.octree.update(bricks - 6, rng.integers(-50, 50, (64, 512), np.int8))
    mapping.octree.update(bricks - 6, rng.integers(-9, 9, (64, 512), np.int8))
    (tmp_path / "map.npz").write_bytes(encode_map(mapping))

    loaded, voxels = load_map(tmp_path), np.indices((120,) * 3).reshape(3, -1).T[::7] - 52
    assert_array_equal(loaded.octree.steps(voxels), mapping.octree.steps(voxels))
    assert_array_equal(loaded.surface_points(), mapping.surface_points())
    assert encode_map(loaded) == encode_map(mapping)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"version": np.int64(5)}, "Upgrade"),
        ({"edge_nodes": np.array([[0, 2]])}, "damaged"),
        ({"keyframe_sizes": np.array([1, 2])}, "damaged"),
        ({"brick_places": np.array([{}], object)}, "damaged"),
    ],
)
def test_a_newer_or_inconsistent_file_is_refused(tmp_path, change, complaint):
    np.savez(tmp_path / "map.npz", **dict(np.load(VERSION_2 / "map.npz")) | change)
    with pytest.raises(InputError, match=complaint):
        load_map(tmp_path)


def test_a_damaged_file_is_refused_or_read_right(tmp_path):
    whole, rng = (VERSION_1 / "map.npz").read_bytes(), random.Random(0)
    expected, refusals = encode_map(load_map(VERSION_1)), 0
    for _ in range(300):
        data = io.BytesIO(whole)
        data.seek(rng.randrange(len(whole)))
        data.write(rng.randbytes(2)) if rng.random() < 0.8 else data.truncate()
        (tmp_path / "map.npz").write_bytes(data.getvalue())
        try:
            assert encode_map(load_map(tmp_path)) == expected
        except InputError:
            refusals += 1
    assert refusals > 200
