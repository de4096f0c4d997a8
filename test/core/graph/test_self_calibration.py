"""What odometry and the back end learn of simulated sensors, and what they must not."""

from dataclasses import replace

import numpy as np
import pytest
from recordings import real_data
from scipy.spatial.transform import Rotation
from staging import for_poses, hall, held, staged

from ssl_slam.config import load_config
from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.graph import BackEnd, GraphParams
from ssl_slam.core.graph.trajectory import Trajectory
from ssl_slam.core.odometry import Odometry, OdometryParams
from ssl_slam.core.sensor.calibration import TERMS, Calibration
from ssl_slam.evaluation import ate
from ssl_slam.export.sensor_error import SensorError
from ssl_slam.replay import replay
from ssl_slam.sim import furniture
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import Recording, open_recording


def run(simulation, step=4, start=None, calibrate=True):
    """The settled trajectory, odometry's own poses, and the frames that changed its calibration."""
    odometry = Odometry(OdometryParams(), calibration=start)
    back_end = BackEnd(GraphParams(calibrate=calibrate), start=start)
    trajectory, in_odom, changes = Trajectory(first_map_only=False), [], []
    for i in range(0, len(simulation), step):
        features = extract(simulation[i], FeatureParams()).features
        local = odometry.step(features)
        trajectory.add(back_end.step(features, local)[1])
        changes += [len(in_odom)] * (odometry.calibration != back_end.calibration)
        odometry.calibration = back_end.calibration
        in_odom.append(local.T_odom_sensor)
    trajectory.graph = back_end.settle()
    return trajectory, in_odom, changes


def true_rows(simulation, rows):
    return simulation.truth[simulation.truth[:, 0].searchsorted(rows[:, 0] - 1e-3)]


def worst_degrees(simulation, trajectory):
    rows = trajectory.corrected().trajectory
    ours, true = (Rotation.from_quat(r[:, 4:]) for r in (rows, true_rows(simulation, rows)))
    errors = ours * true.inv()
    return np.degrees((errors * errors[0].inv()).magnitude().max())


def swung(t):
    """A hand that turns and nods quickly, while it walks."""
    return held(0.25 * t, 0, 1.1, 1.1 * np.sin(1.3 * t), 0.3 + 0.25 * np.sin(2.1 * t))


@pytest.mark.parametrize(("seed", "fault"), [(0, "tilted"), (2, "disparity")])
def test_a_robot_that_looks_round_two_rooms_ends_within_a_degree_and_odom_never_jumps(seed, fault):
    simulation = Simulation("two_rooms", "qvga", seed, faults=[fault])
    trajectory, in_odom, changes = run(simulation)
    rows = trajectory.corrected().trajectory

    assert trajectory.graph.calibration and not trajectory.graph.focal_error
    assert worst_degrees(simulation, trajectory) < 1
    assert ate(rows, simulation.truth).rmse < 0.025
    steps = np.linalg.norm(np.diff(np.array(in_odom)[:, :3, 3], axis=0), axis=1)
    true = np.linalg.norm(np.diff(true_rows(simulation, rows)[:, 1:4], axis=0), axis=1)
    errors = np.abs(steps - true)
    assert max(errors[first : first + 12].max() for first in changes) < 0.02 and errors.max() < 0.05


def test_a_setting_turns_it_off():
    simulation = Simulation("two_rooms", "qvga", seconds=20, faults=["miscalibrated"])
    off, on = (run(simulation, calibrate=each)[0] for each in (False, True))

    assert not off.graph.calibration
    assert worst_degrees(simulation, on) < 0.5 * worst_degrees(simulation, off)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_rolling_shutters_readout_is_found(seed):
    simulation = staged(hall(seed=seed), swung, 5, seed=seed, faults=["rolling_shutter"])
    found = SensorError.of(run(simulation, step=1)[0].graph, calibrates=True).summary

    assert found["readout_ms"] == pytest.approx(30, abs=5)
    assert np.abs(found["focal_error_percent"]).max() < 0.5


@pytest.mark.parametrize("seed", [0, 1])
def test_a_perfect_sensor_learns_nothing(seed):
    assert not run(staged(hall(seed=seed), swung, 8, seed=seed), step=2)[0].graph.calibration


def test_nor_does_a_robot_that_stands_still():
    simulation = staged(hall(), lambda _: held(0, 0, 0.6), 3, faults=["tilted"])
    assert not run(simulation)[0].graph.calibration


@pytest.mark.parametrize("seed", [0, 1])
def test_nor_does_one_that_drives_straight_at_one_wall(seed):
    wall = [furniture.box(4.5, 0, -10, (1, 30, 30), furniture.GREY)]
    simulation = staged(
        wall, lambda t: held(0.4 * t, 0, 0.6, pitch=0), 8, seed=seed, faults=["tilted"]
    )
    graph = run(simulation)[0].graph

    assert len(graph) > 12 and not graph.calibration


def test_a_start_from_another_sensor_is_unlearnt():
    wrong = Calibration(np.array([{"xx": 0.03, "y": 0.01}.get(name, 0.0) for name in TERMS]))
    graph = run(staged(hall(), swung, 8), step=2, start=wrong)[0].graph
    before, after = (
        SensorError.of(replace(graph, calibration=each), True).summary["depth_error_percent"]
        for each in (wrong, graph.calibration)
    )

    assert np.ptp(after) < 0.4 * np.ptp(before)


@pytest.mark.parametrize(("factor", "word"), [(1.25, "too long"), (0.85, "too short")])
def test_a_focal_length_that_is_plainly_wrong_is_named(factor, word):
    simulation = staged(hall(), swung, 5)
    camera = simulation.camera
    wrong = replace(camera, fx=factor * camera.fx, fy=factor * camera.fy)
    scans = [replace(simulation[i], camera=wrong) for i in range(0, len(simulation), 2)]
    summary = replay(Recording("test", len(scans), lambda: iter(scans)), for_poses()).summary

    assert sum("intrinsics" in each and word in each for each in summary["warnings"]) == 1


def test_the_summary_says_where_walls_are_doubled():
    simulation = Simulation("two_rooms", "qvga", faults=["miscalibrated", "tilted"])
    scans = [simulation[i] for i in range(0, len(simulation), 6)]
    config = for_poses("graph.calibrate=false", "graph.close_loops=false")
    summary = replay(Recording("test", len(scans), lambda: iter(scans)), config).summary

    assert summary["consistency"]["disagreement_m"] > 0.004
    assert summary["consistency"]["doubled_walls"][0]["gap_m"] > 0.04
    assert sum("Walls are doubled" in each for each in summary["warnings"]) == 1


def test_a_vehicle_keeps_its_speed_round_a_bare_corner():
    ring = Simulation("ring", "qvga", seconds=16, faults=["short_range"])
    in_odom = run(ring, calibrate=False)[1]
    true = se3.inverse(ring.scene.pose(0)) @ ring.scene.pose((len(in_odom) - 1) * 4 / 30)

    assert se3.separation(se3.inverse(in_odom[0]) @ in_odom[-1], true)[0] < 0.2


def test_a_kinect_is_found_to_read_out_in_its_frame_time():
    results = replay(open_recording(real_data("tum_fr1_xyz")), load_config())

    assert results.summary["calibration"]["readout_ms"] == pytest.approx(30, abs=8)
    assert results.error.rmse < 0.011 and not results.problems


@pytest.mark.parametrize("name", ["iphone_hall", "d435_desk"])
def test_an_error_that_belongs_to_the_scene_is_not_taken_for_the_sensors(name):
    results = replay(open_recording(real_data(name)), load_config())

    assert results.summary["calibration"]["state"] == "nothing found"
    assert not results.consistency.doubled


def test_refining_does_not_harm_a_phone_whose_views_contradict_each_other():
    config = for_poses("graph.calibrate=false")
    assert replay(open_recording(real_data("iphone_hall")), config).error.rmse < 0.065
