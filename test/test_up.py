"""Up is right, or the run says that it does not know."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from staging import hall, held, staged

from ssl_slam.config import load_config
from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping.floor.plan import FREE, UNSEEN
from ssl_slam.replay import replay
from ssl_slam.sim.furniture import GREY
from ssl_slam.sim.record import write_bag
from ssl_slam.sim.shapes import Box
from ssl_slam.sources import Recording, open_recording


def mounted(pitch, roll, turn=0.4):
    return staged(hall(), lambda t: held(0.3 * t, 0, 0.6, turn * t * t / (t + 1), pitch, roll), 5)


def run(simulation, *settings):
    scans = [simulation[i] for i in range(0, len(simulation), 3)]
    return replay(Recording("", len(scans), scans.__iter__), load_config(settings=settings))


def tilt(results, simulation):
    up = Rotation.from_quat(results.frames.trajectory[0, 4:]).as_matrix()[2]
    return np.degrees(np.arccos(min(up @ simulation.scene.pose(0)[2, :3], 1)))


@pytest.mark.parametrize(
    "mounting", [(0.1, np.pi), (0.1, np.pi / 2), (0.1, -np.pi / 2, 0.0), (-1.1, 0.0)]
)
def test_a_sensor_that_is_not_upright_gets_a_warning_and_no_grid(mounting):
    results = run(mounted(*mounting))
    assert (results.views[0].plan.cells == UNSEEN).all()
    assert "No floor was found" in results.summary["warnings"][-1]


@pytest.mark.parametrize("height", [0.85, 1.1])
def test_so_does_one_that_is_upside_down_nearer_the_ceiling_and_never_turns(height):
    results = run(staged(hall(), lambda t: held(0.3 * t, 0, height, 0, 0.1, np.pi), 5))
    assert "No floor was found that things stand on" in results.views[0].plan.problem


@pytest.mark.parametrize("up", ["-x", "[-1, 0, -0.1]"])
def test_a_setting_says_which_way_is_up(up):
    simulation = mounted(0.1, np.pi / 2)
    results = run(simulation, f"odometry.up={up}")
    assert tilt(results, simulation) < 1
    assert (results.views[0].plan.cells == FREE).sum() > 1000


@pytest.mark.parametrize("up", ["sky", "0 0 0", "1 2", "nan 0 1"])
def test_a_bad_one_is_refused(up):
    with pytest.raises(InputError, match=r"odometry\.up"):
        load_config(settings=[f"odometry.up={up}"])


def test_a_bags_static_tf_says_so_too(tmp_path):
    simulation = staged(hall(), lambda t: held(0.1 * t, 0, 0.6, 0, 0.15, np.pi), 0.5)
    simulation.scene = replace(simulation.scene, T_base_body=simulation.scene.path.pose(0))
    write_bag(simulation, tmp_path / "bag")
    results = replay(open_recording(tmp_path / "bag"), load_config())
    assert tilt(results, simulation) < 1 and not results.views[0].plan.problem


def test_a_ramp_ahead_does_not_tilt_the_map():
    ramp = Box(held(1.5, 0, 0, pitch=-1 / 12) @ held(3, 0, -0.5, pitch=0), (6, 4, 1), GREY)
    simulation = staged([*hall(), ramp], lambda t: held(0.2 * t, 0, 0.6), 1)
    assert tilt(run(simulation), simulation) < 1
