import errno
import os
from pathlib import Path

import pytest

from ssl_slam.core.errors import InputError
from ssl_slam.export import manifest
from ssl_slam.export.files import DRAFT, prepare_results, write_files


def files(folder):
    found = (each for each in folder.rglob("*") if each.is_file() and each.name != manifest.NAME)
    return {each.relative_to(folder).as_posix(): each.read_bytes() for each in found}


def test_a_full_disk_leaves_all_earlier_files_whole(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": b"old", "b": b"old"})
    written = []

    def room_for_one(descriptor):
        if written:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(descriptor)

    monkeypatch.setattr(os, "fsync", room_for_one)
    with pytest.raises(InputError, match="No space left"):
        write_files(tmp_path, {"a": b"new", "b": b"new"})

    assert files(tmp_path) == {"a": b"old", "b": b"old"}


def test_our_stale_files_go_and_all_others_stay(tmp_path):
    write_files(tmp_path, dict.fromkeys(["a", "edited", "segment_1/a", "segment_2/a"], b"old"))
    theirs = dict.fromkeys(["notes", "edited", "segment_2/notes"], b"mine")
    for name in [*theirs, DRAFT.format("1-0")]:
        (tmp_path / name).write_bytes(b"mine")
    write_files(tmp_path, {"a": b"new"})

    assert files(tmp_path) == {"a": b"new"} | theirs
    assert not (tmp_path / "segment_1").exists()


@pytest.mark.parametrize("name", ["map.ply", "summary.json", "segment_1/map.bt"])
def test_a_foreign_file_is_refused_before_the_work_and_after(tmp_path, name):
    write_files(tmp_path, {"map.ply": b"old", "segment_1/map.ply": b"old"})
    (tmp_path / name).write_bytes(b"mine")

    with pytest.raises(InputError, match=name):
        prepare_results(tmp_path)
    with pytest.raises(InputError, match=name):
        write_files(tmp_path, {name: b"new"})
    assert files(tmp_path)[name] == b"mine"


@pytest.mark.parametrize("renames", range(4))
def test_a_stop_between_renames_leaves_every_file_whole_and_ours(tmp_path, monkeypatch, renames):
    write_files(tmp_path, {"a": b"old", "stale": b"old"})
    replace, left = Path.replace, iter(range(renames, -1, -1))

    def replace_or_stop(draft, target):
        if not next(left):
            raise KeyboardInterrupt
        replace(draft, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", replace_or_stop)
        write_files(tmp_path, {"a": b"new", "b": b"new"})
    assert set(files(tmp_path).values()) <= {b"old", b"new"}

    write_files(tmp_path, {"c": b"newer"})
    assert files(tmp_path) == {"c": b"newer"}


def test_a_manifest_has_no_say_outside_its_folder(tmp_path):
    (tmp_path / "theirs").write_bytes(b"mine")
    (out := tmp_path / "out").mkdir()
    listing = {"../theirs": [manifest.digest(b"mine")]}
    (out / manifest.NAME).write_bytes(manifest.encode_manifest(listing))
    write_files(out, {"a": b"new"})

    assert (tmp_path / "theirs").exists()
