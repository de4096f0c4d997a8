"""Odometry where the view moves, goes dark or rides in a lift. A good pose must be right."""

from functools import cache

import numpy as np
import pytest

from benchmarks.seconds import judged
from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.core.readings import ImuSample, Reading, WheelSample
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources.ordering import merged


@cache
def recorded(name, start, seconds, *faults):
    simulation = Simulation(name, "qvga", 0, seconds, True, faults=faults, rate=10, start=start)
    scans = [extract(scan, FeatureParams()).features for scan in simulation]
    return simulation, scans, [*simulation.imu_samples(), *simulation.wheel_samples()]


def track(recording, *kinds):
    """The estimates, and each one's error in metres and degrees."""
    (simulation, scans, readings), odometry = recording, Odometry(OdometryParams())
    for reading in readings:
        if isinstance(reading, kinds):
            odometry.add(reading)
    estimates = [odometry.step(each) for each in scans]
    true = [se3.pose(se3.from_quaternion(*row[4:]), row[1:4]) for row in simulation.truth]
    T = true[0] @ se3.inverse(estimates[0].T_odom_sensor)
    errors = [se3.separation(T @ e.T_odom_sensor, t) for e, t in zip(estimates, true, strict=True)]
    return estimates, np.array(errors)


def is_good(estimates):
    return np.array([each.tracking is Tracking.GOOD for each in estimates])


def test_a_passing_load_does_not_carry_a_standing_robot_off():
    estimates, errors = track(recorded("load_passes", 1.0, 7))
    assert errors[is_good(estimates), 0].max() < 0.05
    assert not estimates[-1].segment


def test_nor_are_its_wheels_blamed():
    estimates, errors = track(recorded("load_passes", 1.0, 7), WheelSample)
    assert errors[:, 0].max() < 0.03
    assert not any(each.warnings for each in estimates)


@pytest.mark.parametrize("start", [5.0, 9.0])
def test_the_room_is_followed_though_a_load_is_in_the_first_view(start):
    estimates, errors = track(recorded("load_head_on", start, 3))
    assert errors[-1, 0] < 0.05
    assert errors[is_good(estimates), 0].max() < 0.1


@pytest.mark.parametrize(
    ("name", "start"), [("stand", 0.0), ("door_slides", 5.0), ("feet", 2.0), ("feet", 4.0)]
)
def test_no_good_second_follows_a_person_a_door_or_the_walkers_feet(name, start):
    recording = recorded(name, start, 3.1)
    seconds = judged(dict(enumerate(track(recording)[0])), recording[0].truth)
    assert all(each.metres < 0.05 for each in seconds if each.is_good)
    assert name == "door_slides" or any(each.is_good for each in seconds)


def test_the_imu_bridges_a_blackout_in_one_segment():
    recording = recorded("handheld", 0.0, 7, "blackout")
    estimates, errors = track(recording, ImuSample)
    dark = {e.tracking for e, scan in zip(estimates, recording[1], strict=True) if not len(scan)}

    assert dark == {Tracking.WEAK} and not estimates[-1].segment
    assert (errors < [0.1, 1]).all()


def test_two_storeys_are_not_drawn_as_one():
    ride, pipeline, warnings = Simulation("lift", "qvga", 0, 13, rate=5, start=3.0), Pipeline(), []
    for event in merged(ride, ride.imu_samples()):
        if isinstance(event, Reading):
            pipeline.add(event)
        else:
            warnings += pipeline.step(event).warnings
    pipeline.settle()

    heights = pipeline.builder.frames().trajectory[:, 3]
    assert heights[-1] - heights[0] == pytest.approx(3.2, abs=0.3)
    assert len(pipeline.builder.maps) == 1
    assert any("lift" in each for each in warnings)
