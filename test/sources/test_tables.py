"""Poses, the truth and indexes, as other tools and spreadsheets write them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import depth_images, small_scans, write_folder, write_scans

from ssl_slam.cli.main import main
from ssl_slam.config import load_config
from ssl_slam.core.errors import InputError
from ssl_slam.export.saved_path import SavedPath, path_files
from ssl_slam.sources import open_recording
from ssl_slam.sources.poses import read_poses

ROWS = [[100.0, 1.5, -2, 3, 0, 0.6, 0, 0.8], [100.125, 4, 5, 6, 0, 0, 0, 1]]
TUM = "100.0 1.5 -2 3 0 0.6 0 0.8\n100.125 4 5 6 0 0 0 1\n"
KITTI = "0.28 0 0.96 1.5 0 1 0 -2 -0.96 0 0.28 3\n1 0 0 4 0 1 0 5 0 0 1 6\n"


def written(path, text):
    path.write_text(text, "utf-8")
    return path


@pytest.mark.parametrize(
    "text",
    [
        TUM,
        KITTI,
        "".join(TUM.splitlines(keepends=True)[::-1]),
        TUM.replace(" ", ";").replace(".", ",").replace("-", "\N{MINUS SIGN}"),
        TUM.replace("\n", " a remark\n"),
        "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
        "q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1]\n"
        "100,1.5,-2,3,0.8,0,0.6,0,9\n100.125,4,5,6,1,0,0,0,9",
        "n,time,frame,x,y,z,qx,qy,qz,qw\n"
        "0,100,map,1.5,-2,3,0,0.6,0,0.8\n1,100.125,map,4,5,6,0,0,0,1",
    ],
)
def test_poses_read_the_same_in_every_form(tmp_path, text):
    notes = []
    rows = read_poses(
        written(tmp_path / "poses", text), lambda: np.array([100, 100.125]), notes.append
    )
    assert_allclose(rows, ROWS, atol=1e-12)
    assert not notes


@pytest.mark.parametrize(
    ("between", "note"),
    [
        ("# segment 1\n100.1 0 0 0 0 0 0 1\n# segment 0", "only the first segment"),
        ("#N/A 0 0 0 0 0 0 1", "from line 2"),
        ("100.1 0 0 0 0 0 0 0", "from line 2"),
        ("100.1 0 0 0 0 0 0 1 0", "from line 2"),
    ],
)
def test_poses_that_are_left_out_are_named(tmp_path, between, note):
    path, notes = written(tmp_path / "poses", TUM.replace("\n", f"\n{between}\n", 1)), []
    assert_allclose(read_poses(path, note=notes.append), ROWS)
    assert note in notes[0]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (KITTI, "2 KITTI poses.*3 scans"),
        ("", "no row"),
        (TUM.replace("\n", " 7\n"), "most have 9"),
        (TUM.replace("100.125", "100"), "Every stamp"),
        ("a b c x y z w stamp\n" + TUM, "stamp in column 8"),
    ],
)
def test_poses_that_are_ambiguous_are_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_poses(written(tmp_path / "poses", text), lambda: np.arange(3.0))


@pytest.mark.parametrize(
    ("kind", "folder"), [("ros1", "."), ("mcap", "."), ("mcap", "bag"), ("sqlite3 bare", "bag")]
)
def test_the_truth_in_or_beside_a_bag_is_read(tmp_path, kind, folder):
    bag = write_scans(tmp_path / "bag", small_scans(2), kind)
    written(tmp_path / folder / "groundtruth.txt", KITTI if kind == "ros1" else TUM)
    assert_allclose(open_recording(bag).truth, ROWS, atol=1e-12)


def test_a_given_truth_wins_and_is_said_not_to_overlap(tmp_path, capsys):
    written(write_folder(tmp_path, depth_images(2)) / "groundtruth.txt", TUM)
    other = written(tmp_path / "other", TUM.replace("100.", "7."))

    assert main(["info", str(tmp_path)]) == 0
    assert "overlap the" not in capsys.readouterr().out
    assert main(["info", str(tmp_path), "--truth", str(other)]) == 0
    assert "7.000 to 7.125 s, does not overlap" in capsys.readouterr().out
    assert main(["info", str(tmp_path), "--truth", str(tmp_path / "absent")]) != 0


@pytest.mark.parametrize(
    "row",
    [
        "{t} {path} 0.016",
        "{t},{path},a remark",
        "{t} {path} {t} rgb/0.png",
        "{n} {t} {path}",
        "{t};{n};{path}",
    ],
)
def test_an_index_may_have_further_columns(tmp_path, row):
    rows = [row.format(t=5.5 + n / 4, n=n, path=f"depth/{n}.png") for n in range(3)]
    written(write_folder(tmp_path, depth_images(3)) / "depth.txt", "\n".join(rows))
    assert [scan.stamp for scan in open_recording(tmp_path)] == [5.5, 5.75, 6]


@pytest.mark.parametrize("row", ["1.{n} 2.{n} depth/{n}.png", '"1,305,031,102.{n}",depth/{n}.png'])
def test_an_index_whose_stamps_cannot_be_told_is_refused(tmp_path, row):
    rows = [row.format(n=n) for n in range(3)]
    written(write_folder(tmp_path, depth_images(3)) / "depth.txt", "\n".join(rows))
    with pytest.raises(InputError, match="stamp"):
        open_recording(tmp_path)


@pytest.mark.parametrize("name", ["ir.txt", "rgb.txt"])
@pytest.mark.parametrize(
    ("stamps", "note"),
    [("100 nan", "line 2 of"), ("100 #REF!", "line 2 of"), ("100 100", "repeat"), ("0 0", "50 ms")],
)
def test_pictures_with_bad_stamps_are_named(tmp_path, name, stamps, note):
    rows = [f"{stamp} depth/0.png" for stamp in stamps.split()]
    written(write_folder(tmp_path, depth_images(2)) / name, "\n".join(rows))
    (found,) = open_recording(tmp_path).notes
    assert name in found and note in found


def test_states_that_a_spreadsheet_has_saved_are_kept_or_refused(tmp_path):
    last = SavedPath.read(written(tmp_path / "trajectory.tum", TUM)).where(np.array([False, True]))
    written(tmp_path / "frames.csv", "stamp;state;segment\n100;good;0\n100,125;weak;0\n")
    states = path_files(tmp_path, last, np.eye(4))["frames.csv"]
    assert states == b"stamp;state;segment\n100,125;weak;0\n"

    written(tmp_path / "frames.csv", "stamp,state,segment\n100,good,0\n100.1,weak,0\n")
    with pytest.raises(InputError, match=r"stamp 100\.125"):
        path_files(tmp_path, last, np.eye(4))


def test_a_section_of_settings_that_another_replaces_is_named(tmp_path, caplog):
    text = "features:\n  min_range: 0.5\nfeatures:\n  max_range: 7\n"
    assert load_config(written(tmp_path / "config.yaml", text)).features.max_range == 7
    assert "features twice, so that of line 1 is not used" in caplog.text
