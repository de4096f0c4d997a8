"""The simulated IMU and wheels, against the true poses of the frames."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from ssl_slam.core.readings import ImuSample, WheelSample
from ssl_slam.core.scan import DepthImage
from ssl_slam.sim.record import write_bag, write_folder
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import open_recording


def rows(events, kind):
    fields = [vars(event).values() for event in events if isinstance(event, kind)]
    return np.array([np.concatenate([np.ravel(value) for value in each]) for each in fields])


def test_the_imu_follows_the_true_poses_but_for_a_bias():
    simulation = Simulation("tilted", "qvga", seconds=3)
    imu, truth = rows(simulation.imu_samples(), ImuSample), simulation.truth
    turns = Rotation.from_quat(truth[:, 4:])
    rate = 15 * (turns[:-2].inv() * turns[2:]).as_rotvec()
    force = turns[1:-1].inv().apply(900 * np.diff(truth[:, 1:4], 2, axis=0) + [0, 0, 9.81])

    measured = np.array([np.interp(truth[1:-1, 0], imu[:, 0], axis) for axis in imu.T[1:]]).T
    error = measured - np.hstack([rate, force])

    assert_allclose(np.diff(imu[:, 0]), 1 / 200, atol=1e-6)
    assert_allclose(abs(error.mean(axis=0)), [0.005] * 3 + [0.05] * 3, rtol=0.4)
    assert_allclose(error.std(axis=0), [0.0035] * 3 + [0.017] * 3, rtol=0.6)


def test_the_wheels_overstate_the_way_by_two_percent():
    simulation = Simulation("corridor_wheels", "qvga")
    first, *_, last = (sample.T_wheels_sensor for sample in simulation.wheel_samples())
    x, y, z = (np.linalg.inv(first) @ last)[:3, 3]

    assert z / np.ptp(simulation.truth[:, 1]) == pytest.approx(1.02, abs=0.004)
    assert 0.05 < abs(x) < 1 and abs(y) < 1e-9


def test_the_imu_can_be_forced_and_leaves_the_frames_alone():
    plain, forced = (Simulation("room", "qvga", seconds=0.1, imu=imu) for imu in (None, True))

    assert not list(plain.imu_samples()) and list(forced.imu_samples())
    assert not list(Simulation("roll", "qvga", seconds=0.1, imu=False).imu_samples())
    assert_array_equal(plain[1].depth, forced[1].depth)


@pytest.mark.parametrize("write", [write_folder, write_bag])
def test_readings_survive_a_recording_and_come_before_their_scans(tmp_path, write, caplog):
    simulation = Simulation("corridor_wheels", "qvga", seconds=0.5, imu=True)
    write(simulation, tmp_path / "out")

    made, read = list(simulation.events()), list(open_recording(tmp_path / "out").events())

    for kind in (ImuSample, WheelSample):
        assert_allclose(rows(read, kind), rows(made, kind), rtol=0, atol=1e-5)
    for events in (made, read):
        scans = [i for i, event in enumerate(events) if isinstance(event, DepthImage)]
        assert len(scans) == 15
        for i in scans:
            assert all(later.stamp > events[i].stamp + 0.02 for later in events[i + 1 :])
    assert not caplog.records
