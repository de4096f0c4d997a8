import errno
import os

import pytest

from ssl_slam.core.errors import InputError
from ssl_slam.export.files import write_files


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

    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == {"a": b"old", "b": b"old"}


def test_files_of_other_names_are_left_alone(tmp_path):
    write_files(tmp_path, {"a": b"old", "notes": b"mine"})
    write_files(tmp_path, {"a": b"new"})

    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == {"a": b"new", "notes": b"mine"}
