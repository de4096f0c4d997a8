"""Bags that were cut short or spoiled."""

import bz2
import random
import shutil
import sqlite3
import struct
from contextlib import closing, suppress

import numpy as np
import pytest
from fuzz.bags import TARGETS
from numpy.testing import assert_array_equal
from recordings import Messages, small_scans, write_bag, write_scans

from ssl_slam.core.errors import InputError
from ssl_slam.sources import open_recording
from ssl_slam.sources.bags import records


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("kind", ["ros1", "mcap bare", "sqlite3 bare"])
def test_a_longer_piece_of_a_bag_gives_more_of_its_scans_and_says_where_it_ends(tmp_path, kind):
    written = small_scans(150)
    bag = write_scans(tmp_path / "bag", written, kind)
    whole, counts = bag.read_bytes(), []

    for length in sorted(random.Random(0).sample(range(len(whole) * 9 // 10), 10)):
        bag.write_bytes(whole[:length])
        with suppress(InputError):
            recording = open_recording(bag)
            depths = [scan.depth for scan in recording]
            counts.append(len(depths))

            assert_array_equal(depths, [scan.depth for scan in written[: len(depths)]])
            assert recording.skipped == 0
            assert "cut short" in recording.notes[0]
            assert contents(bag.parent) == {bag.name: whole[:length]}

    assert counts == sorted(counts)
    assert counts[-1] > 100


@pytest.mark.parametrize("kind", ["ros1", "ros1 bz2", "ros1 lz4"])
def test_a_ros1_chunk_that_was_never_closed_is_read(tmp_path, kind):
    data = bytearray(write_scans(tmp_path / "bag", small_scans(5), kind).read_bytes())
    index_at = data.index(b"index_pos=") + len(b"index_pos=")
    chunk_at = 13 + 4096
    length_at = chunk_at + 4 + struct.unpack_from("<I", data, chunk_at)[0]
    end = length_at + 4 + struct.unpack_from("<I", data, length_at)[0]
    data[index_at : index_at + 8], data[length_at : length_at + 4] = bytes(8), bytes(4)
    (tmp_path / "a.bag.active").write_bytes(data[:end] + bytes(999))

    recording = open_recording(tmp_path / "a.bag.active")

    assert len(list(recording)) == 5
    assert "cut short" in recording.notes[0]


def test_messages_that_are_only_in_the_write_ahead_log_are_read_and_left_there(tmp_path):
    bag = write_scans(tmp_path / "bag", small_scans(6), "sqlite3 bare")
    with closing(sqlite3.connect(bag, isolation_level=None)) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 4").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 4; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        killed = shutil.copytree(bag.parent, tmp_path / "killed")
    before = contents(killed)

    assert len(list(open_recording(killed))) == 6
    assert contents(killed) == before


def test_a_missing_split_is_named_and_two_recordings_are_not_joined(tmp_path):
    bag = write_scans(tmp_path / "bag", small_scans(11), "mcap split")
    (bag / "bag_4.mcap").rename(tmp_path / "other_0.mcap")
    assert "lacks some of its files" in open_recording(bag).notes[0]

    (tmp_path / "other_0.mcap").rename(bag / "other_0.mcap")
    with pytest.raises(InputError, match="several recordings"):
        open_recording(bag)


def test_nothing_unpacks_beyond_the_limit(monkeypatch):
    monkeypatch.setattr(records, "LARGEST", 1000)

    with pytest.raises(InputError, match="over the limit"):
        records.unpack(bz2.compress(bytes(2000)), "bz2")


def test_an_oversized_cloud_is_refused_at_once(tmp_path):
    cloud = Messages().cloud(np.ones((1, 1, 3)))
    cloud.width = 10**9

    with pytest.raises(InputError, match="over the limit"):
        open_recording(write_bag(tmp_path / "bag", "mcap", [("/points", cloud)]))


@pytest.mark.parametrize("target", TARGETS)
def test_spoiled_input_raises_nothing_but_input_errors(tmp_path, target):
    for seed in range(20):
        TARGETS[target](tmp_path, random.Random(seed))
