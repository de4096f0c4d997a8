"""Files that are written bit by bit."""

import errno

import numpy as np
import pytest

from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.export import manifest, results
from ssl_slam.export.outputs import Outputs


def names_in(folder):
    return {each.name for each in folder.iterdir()} - {manifest.NAME}


@pytest.mark.parametrize("origin", [0.0, 5e5])
def test_a_large_map_has_the_files_of_a_small_one(origin, tmp_path, monkeypatch):
    mapping, T = Mapping(MappingParams()), np.eye(4)
    wall = np.mgrid[-1:1:0.03, -1:1:0.03, 2:3].reshape(3, -1).T
    for stamp, paint in enumerate([None, lambda: np.full(wall.shape, 200, np.uint8)]):
        T[0, 3] = origin + 6 * stamp
        mapping.step(stamp, wall, T.copy(), paint)
    results.write_map(tmp_path / "small", mapping).check()
    monkeypatch.setattr(results, "MOST_POINTS", 1000)
    results.write_map(large := tmp_path / "large", mapping).check()

    assert names_in(large) == names_in(tmp_path / "small") == manifest.own_files(large).keys()
    for name in ("map.ply", "map.npz"):
        assert (large / name).read_bytes() == (tmp_path / "small" / name).read_bytes()


def fill_disk(file):
    file.write(b"half")
    raise OSError(errno.ENOSPC, "No space left on device")


def test_one_that_fails_costs_no_other_and_leaves_no_draft(tmp_path):
    outputs = Outputs(tmp_path)
    outputs.add_large("first", lambda file: file.write(b"1"))
    outputs.write()
    outputs.add_large("second", fill_disk)
    outputs.add("third", lambda: b"3")
    outputs.write()

    assert names_in(tmp_path) == {"first", "third"}
    assert "No space left" in outputs.missing["second"]


def test_a_full_disk_in_the_first_round_spares_the_earlier_files(tmp_path):
    (earlier := Outputs(tmp_path)).add("map", lambda: b"earlier")
    earlier.write()
    with pytest.raises(InputError, match="No space left"):
        Outputs(tmp_path).add_large("map", fill_disk)

    assert names_in(tmp_path) == {"map"} and (tmp_path / "map").read_bytes() == b"earlier"
