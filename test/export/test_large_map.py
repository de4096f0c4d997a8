"""A map that is large is read as it is used. Here that is any of over a kilobyte."""

import random
import tracemalloc
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from fuzz.maps import along, damaged, map_arrays, walk
from numpy.testing import assert_array_equal

from ssl_slam import swap
from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping import MappingParams
from ssl_slam.core.mapping.clouds import StoredCloud
from ssl_slam.core.paging import Page
from ssl_slam.core.places import atlas
from ssl_slam.export import saved_map
from ssl_slam.export.saved_map import INDEX_LAYOUT, PAGED, encode_map, load_map, write_map_to

READS = {
    "keyframe_points": lambda mapping, i: mapping.clouds.contents[i].steps,
    "keyframe_colors": lambda mapping, i: mapping.clouds.contents[i].colors,
    "voxel_keys": lambda mapping, i: list(mapping.fused.tiles.values())[i].keys,
    "voxel_sums": lambda mapping, i: list(mapping.fused.tiles.values())[i].sums,
    "node_features": lambda mapping, i: mapping.graph.keyframes[i].features,
    "brick_steps": lambda mapping, i: i and mapping.octree.bricks(),
}


@pytest.fixture
def file(tmp_path, monkeypatch):
    """With every array that a map can have, and its index."""
    np.savez(file := tmp_path / "map.npz", **map_arrays())
    small = load_map(file)
    monkeypatch.setattr(saved_map, "LARGE", 1000)
    monkeypatch.setattr(atlas.Atlas, "core", 1)
    file.write_bytes(encode_map(small))
    return file


def arrays_of(mapping, folder):
    (folder / "again.npz").write_bytes(encode_map(mapping))
    return dict(np.load(folder / "again.npz"))


def assert_whole(arrays):
    for name in map_arrays().keys() - {"scale"}:
        assert_array_equal(arrays[name], map_arrays()[name], name)


def spoil_the_end(file, name):
    data, rows = bytearray(file.read_bytes()), np.load(file)[name].tobytes()
    data[data.index(rows, data.index(name.encode())) + len(rows) - 2] ^= 1
    file.write_bytes(data)


def test_numpy_reads_it_as_it_reads_a_small_one(file):
    assert_whole(arrays := dict(np.load(file)))
    assert INDEX_LAYOUT.keys() < arrays.keys()


@pytest.mark.parametrize("fate", ["removed", "replaced"])
def test_it_is_whole_when_its_file_has_gone(file, fate):
    mapping = load_map(file)
    file.unlink()
    if fate == "replaced":
        file.write_bytes(encode_map(walk(along([5, 6]))))
    assert_whole(arrays_of(deepcopy(mapping), file.parent))


@pytest.mark.parametrize("name", READS)
def test_damage_is_named_when_that_part_is_read_or_at_once_if_it_is_to_be_extended(file, name):
    spoil_the_end(file, name)
    mapping, message = load_map(file), rf"^[^\n]*map\.npz is damaged.*{name}.*Copy it again"
    READS[name](mapping, 0)
    for _ in range(2):
        with pytest.raises(InputError, match=message):
            READS[name](mapping, -1)
    with pytest.raises(InputError, match=message):
        load_map(file, MappingParams(extend=True))


@pytest.mark.parametrize("name", READS)
def test_a_file_that_is_overwritten_in_place_is_not_misread(file, name):
    mapping = load_map(file)
    file.write_bytes(bytes(file.stat().st_size // 4))
    with pytest.raises(InputError, match="was changed while it was open"):
        READS[name](mapping, -1)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_an_index_is_passed_over_once_another_program_has_edited_the_map(file, save):
    arrays = dict(np.load(file))
    arrays["node_features"][:, :3] *= 2
    save(file, **arrays)
    graph = load_map(file).graph
    assert_array_equal(graph.keyframes[0].features.planes.points[:, 2], np.float32(2.1))
    assert graph.cones["length"] == pytest.approx(2 * arrays["node_cones"][:, 4])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_large_map_of_an_earlier_release_opens_whole(version, monkeypatch):
    folder = Path(__file__).parents[1] / "data" / f"map_v{version}"
    expected, large = encode_map(load_map(folder)), saved_map.LARGE
    monkeypatch.setattr(saved_map, "LARGE", 1000)
    mapping = load_map(folder)
    monkeypatch.setattr(saved_map, "LARGE", large)
    assert encode_map(mapping) == expected


@pytest.mark.filterwarnings("error")
def test_any_wrong_value_gives_a_working_map_or_one_message(file):
    file.write_bytes(encode_map(walk(along(range(6)))))
    arrays, rng, refusals = dict(np.load(file)), random.Random(0), 0
    for name in [*INDEX_LAYOUT, *PAGED]:
        np.savez(file, **arrays | {name: damaged(arrays[name], rng)})
        try:
            assert np.isfinite(arrays_of(load_map(file), file.parent)["voxel_sums"]).all()
        except InputError as error:
            assert "map.npz is damaged" in str(error)
            refusals += 1
    assert refusals


def test_the_saved_sketches_are_used_and_are_those_that_would_be_made(file, monkeypatch):
    def sketches(graph):
        return atlas.Atlas([graph[i] for i in range(len(graph))]).sketches()

    file.write_bytes(encode_map(mapping := walk(along(range(6)))))
    monkeypatch.delattr(atlas.Sketch, "of")
    made, read = sketches(mapping.graph), sketches(load_map(file).graph)
    assert len(made) == 6
    np.testing.assert_equal(read, made)


def test_neither_saving_nor_opening_holds_it_in_memory(file, monkeypatch):
    monkeypatch.setattr(Page, "swap", swap.DiskSwap(300_000))
    mapping, steps = walk(along([0, 1])), np.full((20_000, 3), 500, np.int16)
    mapping.clouds.contents = [StoredCloud(steps + i, None) for i in range(100)]
    mapping.clouds.drawn_at = along([0] * 100)
    tracemalloc.start()
    with file.open("wb") as opened:
        write_map_to(mapping, opened)
    firsts = [each.steps[0, 0] for each in load_map(file).clouds.contents]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert firsts == list(range(500, 600))
    assert peak < file.stat().st_size / 5
