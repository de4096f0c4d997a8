import json
import shutil

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from PIL import Image
from recordings import ROOT

from ssl_slam.cli.main import main
from ssl_slam.core import se3
from ssl_slam.export.live_folder import LiveFolder
from ssl_slam.export.saved_map import load_map

# The demo starts 1.6 m over the floor, square to the walls. So in the new frame, a place that was
# at (x, y) is at (y + 1, -1 - x), and the run starts at (1, -1), looking along -y.
EDITS = "--block 3.3,0.3,3.7,0.7 --keep-out 2,0,0.3 --crop -1,-1.5,9,9"
FRAME = "--floor --walls --origin -1,-1,80"


def ssl_slam(*words):
    return main(" ".join(map(str, words)).split())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def occupancy(description, x, y):
    """As Nav2's map server reads it."""
    entries = yaml.safe_load(description.read_text())
    shade = np.flipud(Image.open(description.with_name(entries["image"])))
    column, row = ((np.array([x, y]) - entries["origin"][:2]) // entries["resolution"]).astype(int)
    chance = 1 - shade[row, column] / 255
    return 100 if chance > entries["occupied_thresh"] else -int(chance >= entries["free_thresh"])


def assert_edited(folder):
    mapping = load_map(folder)
    graph = mapping.graph
    features = [
        se3.apply(T, each.features.points) for each, T in map(graph.__getitem__, range(len(graph)))
    ]
    assert occupancy(folder / "map.yaml", 1.5, -4.5) == 100
    assert occupancy(folder / "map.yaml", 1.5, -4.1) == 0
    assert [occupancy(folder / "keepout.yaml", 1, y) for y in (-3, -2.5)] == [100, -1]
    for points in mapping.surface_points(), np.vstack(features):
        assert points[:, 0].min() == pytest.approx(-0.5, abs=0.05)
        assert np.percentile(points[:, 2], 2) == pytest.approx(0, abs=0.03)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("edit")
    assert ssl_slam("simulate demo --resolution qvga --seconds 1.5 --out", root / "in") == 0
    assert ssl_slam("run", root / "in", "--out", root / "old") == 0
    before = contents(root / "old")
    assert ssl_slam("edit", root / "old/map.yaml", EDITS, FRAME, "--out", root / "new") == 0
    assert contents(root / "old") == before
    return root


def test_every_file_is_in_the_new_frame_and_the_edits_are_listed(root, capsys):
    assert_edited(root / "new")
    old, new = (np.loadtxt(root / each / "trajectory.tum") for each in ("old", "new"))
    expected = np.column_stack([old[:, 2] + 1, -1 - old[:, 1], old[:, 3] + 1.6])
    assert_allclose(new[:, 1:4], expected, atol=0.03)
    assert set(contents(root / "old")) - set(contents(root / "new")) == {"summary.json"}

    assert ssl_slam("edit", root / "new") == 0
    assert "2 keep-out the disc" in capsys.readouterr().out


def test_a_trusted_start_holds_in_the_new_frame_and_extending_keeps_the_edits(root, tmp_path):
    options = "--start-at 1,-1,-90 --set mapping.extend=true --out"
    assert ssl_slam("run", root / "in", "--map", root / "new", options, tmp_path) == 0
    live, poses = (np.loadtxt(tmp_path / f"trajectory{each}.tum") for each in ("_live", ""))
    assert len(live) == len(poses) == len(np.loadtxt(root / "old/trajectory.tum"))
    assert json.loads((tmp_path / "summary.json").read_text())["ate_unaligned_m"] < 0.02
    assert_edited(tmp_path)


def test_a_run_that_is_killed_before_its_first_save_leaves_the_keep_out_mask(root, tmp_path):
    saved = load_map(root / "new")
    LiveFolder(tmp_path, saved.params).begin(0, saved)
    assert [occupancy(tmp_path / "keepout.yaml", 1, y) for y in (-3, -2.5)] == [100, -1]


def test_merging_and_rebuilding_keep_the_edits(root, tmp_path, caplog):
    assert ssl_slam("merge", root / "new", root / "old", "--out", tmp_path / "both") == 0
    assert "--undo 3" in caplog.text
    assert ssl_slam("rebuild", tmp_path / "both", "--out", tmp_path / "again") == 0
    assert_edited(tmp_path / "again")

    assert ssl_slam("merge", root / "old", root / "new", "--out", tmp_path / "back") == 0
    assert occupancy(tmp_path / "back/map.yaml", 3.5, 0.5) == 100
    assert occupancy(tmp_path / "back/keepout.yaml", 2, 0) == 100
    assert load_map(tmp_path / "back").surface_points()[:, 1].min() < -1.6


def test_an_edit_is_undone_and_a_span_is_dropped_from_a_map_with_no_stamps(root, tmp_path):
    folder, out = shutil.copytree(root / "new", tmp_path / "unstamped"), tmp_path / "out"
    arrays = dict(np.load(folder / "map.npz"))
    start, stamps = arrays["node_stamps"][0], arrays.pop("keyframe_stamps")
    np.savez(folder / "map.npz", **arrays)

    assert ssl_slam("edit", folder, "--undo 1 --undo 2 --drop +0.95,+9 --out", out) == 0
    assert occupancy(out / "map.yaml", 1.5, -4.5) == 0 and not (out / "keepout.pgm").exists()
    after = np.load(out / "map.npz")
    assert len(after["keyframe_poses"]) == (stamps < start + 0.95).sum() < len(stamps)
    for left in after["node_stamps"], np.loadtxt(out / "trajectory.tum")[:, 0]:
        assert start + 0.5 < left.max() < start + 0.95


@pytest.mark.parametrize(
    ("version", "words"),
    [
        ("v1", "--erase 0,-1,1,1"),
        ("v2", "--crop -1,-1,0,1 --drop 0.5,2"),
        ("v3", "--clear 0,-1,1,1"),
    ],
)
def test_a_map_of_each_version_is_edited(tmp_path, version, words):
    old = ROOT / f"test/data/map_{version}"
    assert ssl_slam("edit", old, words, "--origin 1,0,1.05,0 --out", tmp_path) == 0
    points = load_map(tmp_path).surface_points()
    assert_allclose(
        [points.min(axis=0)[::2], points.max(axis=0)[::2]], [[-1.15, 0], [-1.01, 0]], atol=0.01
    )
    assert len(load_map(tmp_path).viewpoints) == 2 - ("--drop" in words)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        *((f"--clear {each}", "Give a rectangle") for each in ("1,2", "1,2,-3", "0,0,1,nan", "a")),
        ("--block 0,0,0,1", "no area"),
        *((f"--block 0,0,1@{each}", "a bottom and a top") for each in ("1", "2,1", "a,b", "0,1,2")),
        ("--block 50,50,1", "outside the map"),
        ("--erase 0,0,9", "leave nothing"),
        ("--drop 0,1", "no times"),
        ("--undo 1", "no edit 1"),
        ("--origin 1", "Give X,Y or"),
        ("--floor", "No floor"),
        ("--walls", "no main direction"),
    ],
)
def test_a_bad_edit_gets_one_line_and_writes_nothing(tmp_path, capsys, words, complaint):
    assert ssl_slam("edit", ROOT / "test/data/map_v1", words, "--out", tmp_path) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line and not contents(tmp_path)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("edit {0} --floor", "--out NEW"),
        ("edit {0} --floor --out {0}/inside", "would change the saved map"),
        ("edit {0} --drop 5,9 --out {0}2", "+FROM,+TO"),
        ("edit {0} --drop 1,0 --out {0}2", "the earlier first"),
        ("edit {0} --drop 0,1 --out {0}2", "leave nothing"),
        ("run {0} --start-at -1,2,3 --out {0}2", "Give --map too"),
        ("run {0} --map {0} --start-at -1,2 --out {0}2", "--start-at is"),
    ],
)
def test_other_misuse_gets_one_line(tmp_path, capsys, words, complaint):
    folder = shutil.copytree(ROOT / "test/data/map_v3", tmp_path / "map")
    assert ssl_slam(words.format(folder)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line
