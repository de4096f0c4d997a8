"""Stamps that are times of arrival."""

from dataclasses import replace

import numpy as np
import pytest

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.core.scan import Cloud
from ssl_slam.sim.simulation import EPOCH, Simulation
from ssl_slam.sources import Recording
from ssl_slam.sources.checks.arrival import ArrivalScreen

TIMES = np.arange(150) / 30
RNG = np.random.default_rng(0)


def bunched(times, size, apart=0.001):
    i = np.arange(len(times))
    return times[np.minimum(i // size * size + size - 1, len(times) - 1)] + apart * (i % size)


def evened(stamps):
    notes = []
    screen = ArrivalScreen(notes.append)
    scans = [screen.admit(Cloud(EPOCH + each, np.zeros((0, 3)))) for each in stamps]
    return stamps - [each.lag for each in scans], notes


@pytest.mark.parametrize(
    "stamps",
    [
        *(bunched(TIMES, size) for size in (2, 5, 10)),
        bunched(TIMES, 4, apart=0.012),
        np.sort(TIMES + RNG.uniform(0, 0.05, len(TIMES))),
    ],
)
def test_times_of_arrival_are_evened_and_named(stamps):
    times, (note,) = evened(stamps)
    assert (np.diff(times) > 0).all()
    assert np.abs(np.diff(times)[80:] - 1 / 30).max() < 0.01
    # They follow the least delay, so that an IMU's samples still match.
    assert abs(np.median(times - TIMES) - min((stamps - TIMES)[:100])) < 0.02
    assert "stamps" in note


def test_a_short_interval_is_evened_before_jitter_is_proven():
    times, notes = evened(np.cumsum([0, 0.074, 0.056, 0.09, 0.06, 0.018, 0.118]))
    assert np.diff(times).min() > 0.045
    assert not notes


def test_a_gap_among_bunches_stays_a_gap():
    times, _ = evened(np.delete(bunched(TIMES, 5), np.s_[60:90]))
    assert np.diff(times)[59] > 0.8
    assert np.abs(np.diff(times)[60:] - 1 / 30).max() < 0.01


@pytest.mark.parametrize(
    "stamps",
    [
        TIMES + RNG.normal(0, 0.002, len(TIMES)),
        TIMES[RNG.random(len(TIMES)) > 0.3],
        TIMES[np.arange(len(TIMES)) % 3 > 0],
        TIMES[np.isin(np.arange(len(TIMES)) % 5, (0, 2))],
        np.cumsum(RNG.uniform(0.03, 0.3, 150)),
        TIMES / 10,
    ],
)
def test_dropped_scans_and_times_that_are_truly_uneven_are_left_alone(stamps):
    times, notes = evened(stamps)
    assert (times.tolist(), notes) == (stamps.tolist(), [])


def test_bunched_scans_are_tracked_and_their_poses_keep_their_stamps():
    simulation, frames = Simulation("handheld", "qvga"), np.arange(60, 108, 2)
    stamps = EPOCH + bunched(frames / 30, 4)
    scans = [replace(simulation[i], stamp=stamp) for i, stamp in zip(frames, stamps, strict=True)]
    odometry = Odometry(OdometryParams())
    estimates = [
        odometry.step(extract(scan, FeatureParams()).features)
        for scan in Recording("test", len(scans), lambda: iter(scans))
    ]

    assert [each.stamp for each in estimates] == stamps.tolist()
    assert {(each.tracking, each.segment) for each in estimates} == {(Tracking.GOOD, 0)}
    ours = se3.inverse(estimates[0].T_odom_sensor) @ estimates[-1].T_odom_sensor
    first, last = (simulation.scene.pose(i / 30) for i in frames[[0, -1]])
    assert se3.separation(ours, se3.inverse(first) @ last)[0] < 0.02
