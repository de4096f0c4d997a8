import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from recordings import ROOT, write_folder

from ssl_slam.cli import arguments
from ssl_slam.cli.main import main
from ssl_slam.export import manifest
from ssl_slam.export.files import RESULTS
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim import l515, lidars, scenes
from ssl_slam.sim.simulation import FAULT_NAMES, Simulation

FILES = {
    "trajectory.tum",
    "trajectory_live.tum",
    "map.ply",
    "map.bt",
    "frames.csv",
    "summary.json",
    "report.png",
}
FILES |= {"map.pgm", "map.yaml", "map.npz", "calibration.yaml"}
SHORT = ["demo", "--resolution", "qvga", "--seconds", "0.5"]


def ssl_slam(*words):
    return main([str(word) for word in words])


def summary(out):
    return json.loads((out / "summary.json").read_text())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "folder"
    assert ssl_slam("simulate", *SHORT, "--out", path) == 0
    return path


@pytest.fixture(scope="module")
def out(folder):
    assert ssl_slam("run", folder, "--out", folder.with_name("out")) == 0
    return folder.with_name("out")


def test_a_run_writes_every_file(out):
    assert {file.name for file in out.iterdir()} == {*FILES, manifest.NAME}
    assert set(RESULTS) >= FILES
    assert summary(out)["frames"] == len(np.loadtxt(out / "trajectory.tum")) == 15
    assert set(summary(out)["cpu_ms"]) == {"features", "odometry", "graph", "mapping"}
    assert Image.open(out / "report.png").width > 1000


def test_evo_finds_the_same_error_in_the_files(folder, out):
    file_interface = pytest.importorskip("evo.tools.file_interface")
    from evo.core import metrics, sync

    files = folder / "groundtruth.txt", out / "trajectory.tum"
    truth, ours = sync.associate_trajectories(*map(file_interface.read_tum_trajectory_file, files))
    ours.align(truth)
    ape = metrics.APE()
    ape.process_data((truth, ours))

    assert summary(out)["ate_m"] == pytest.approx(ape.get_all_statistics()["rmse"], abs=1e-6)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_gives_the_folders_trajectory(tmp_path, out, storage):
    assert ssl_slam("simulate", *SHORT, "--format", storage, "--out", tmp_path / "bag") == 0
    assert ssl_slam("run", tmp_path / "bag", "--out", tmp_path) == 0

    ours, theirs = (np.loadtxt(path / "trajectory.tum")[:, :4] for path in (tmp_path, out))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=0.01)
    assert summary(tmp_path)["ate_m"] < 0.01


def test_the_demo_says_where_the_picture_is(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(
        "ssl_slam.sim.simulation.Simulation", lambda name: Simulation(name, "qvga", seconds=0.1)
    )

    assert ssl_slam("demo", "--out", tmp_path) == 0
    assert str(tmp_path / "report.png") in capsys.readouterr().out
    assert summary(tmp_path)["ate_m"] is None  # Three poses are too few to tell.


def test_ctrl_c_finishes_the_frame_and_keeps_the_results(folder, tmp_path, monkeypatch):
    step, seen = Pipeline.step, []

    def step_with_ctrl_c(pipeline, scan):
        seen.append(scan.stamp)
        if len(seen) == 4:
            signal.raise_signal(signal.SIGINT)
        return step(pipeline, scan)

    monkeypatch.setattr(Pipeline, "step", step_with_ctrl_c)

    assert ssl_slam("run", folder, "--out", tmp_path, "--set", "mapping.resolution=0.1") == 130
    assert len(np.loadtxt(tmp_path / "trajectory.tum")) == summary(tmp_path)["frames"] == 4
    assert summary(tmp_path)["interrupted"]
    assert b"res 0.1\n" in (tmp_path / "map.bt").read_bytes()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("run nowhere --out out", "nowhere does not exist"),
        ("run blank/depth.txt --out out", "not a recording"),
        ("run blank --out out --topic /points", "Drop --topic"),
        ("run blank --out out --set maping.resolution=1", "nearest is mapping.resolution"),
        ("run blank --out blank/depth.txt", "Cannot write"),
        ("run blank --out out", "No frame of blank got a pose"),
        ("info nowhere", "nowhere does not exist"),
        ("simulate room --out out --seconds nan", "more than zero"),
        ("simulate room --out blank", "not an empty folder"),
        ("simulate campus --out out", "campus is for a LiDAR. Give --sensor"),
        ("simulate room --out out --sensor e1r --deskew-lag 50", "Give -1 to 1"),
        ("simulate room --out out --body", "--body is for a LiDAR"),
        ("simulate room --out out --sensor e1r --fault dark", "--fault is for the L515"),
        ("simulate room --out out --sensor e1r --format rosette", "rosette is for the L515"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, monkeypatch, capsys, words, complaint):
    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path / "blank", np.zeros((2, 6, 8), np.uint16))

    assert ssl_slam(*words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line
    assert not list(tmp_path.glob("out/*"))


def test_info_shows_what_run_would_use(folder, capsys):
    assert ssl_slam("info", folder, "--set", "input.depth_unit=0.01") == 0

    text = capsys.readouterr().out
    assert all(part in text for part in ("320×240", "0.01 m", "optical", "outside the sensor's"))


def test_a_simulated_lidar_is_tracked(tmp_path):
    words = ["--sensor", "e1r", "--seconds", 0.5, "--beams", 8000]
    assert ssl_slam("simulate", "tilted", *words, "--out", tmp_path / "in") == 0
    assert ssl_slam("run", tmp_path / "in", "--out", tmp_path / "out") == 0

    found, true = (np.loadtxt(tmp_path / n) for n in ("out/trajectory.tum", "in/groundtruth.txt"))
    travels = [np.linalg.norm(rows[4, 1:4] - rows[0, 1:4]) for rows in (found, true)]
    assert travels[0] == pytest.approx(travels[1], rel=0.2)
    assert (tmp_path / "in/imu.txt").exists()


def test_info_shows_what_is_learnt_of_the_sensor(tmp_path, capsys):
    words = ["--resolution", "qvga", "--seconds", "2", "--fault", "short_range"]
    assert ssl_slam("simulate", "handheld", "--out", tmp_path, "--format", "rosette", *words) == 0
    assert ssl_slam("info", tmp_path) == 0

    text = capsys.readouterr().out
    assert all(part in text for part in ("sparse", "3.5 m so far", "mm at 2 m", "over 67 ms"))


def test_no_pose_is_explained_by_the_telling_note(tmp_path, capsys):
    folder = write_folder(tmp_path / "far", np.full((2, 6, 8), 60000, np.uint16))
    assert ssl_slam("run", folder, "--out", tmp_path) == 2
    assert "input.depth_unit" in capsys.readouterr().err

    (folder / "depth.txt").write_text("1 gone.png")
    assert ssl_slam("run", folder, "--out", tmp_path) == 2
    assert "gone.png does not exist" in capsys.readouterr().err


def test_help_imports_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "ssl_slam", "--help"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)

    assert "simulate" in result.stdout
    assert "numpy" not in result.stderr


def test_the_choices_are_the_simulators():
    assert set(arguments.SCENES) == set(scenes.SCENES)
    assert set(arguments.LIDAR_SCENES) == set(scenes.LIDAR_SCENES)
    assert set(arguments.LIDARS) == set(lidars.LIDARS)
    assert set(arguments.FAULTS) == set(FAULT_NAMES)
    assert set(arguments.RESOLUTIONS) == set(l515.RESOLUTIONS)
