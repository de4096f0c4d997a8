"""A clock that jumps must not upset the order of readings and scans."""

import numpy as np
import pytest

from ssl_slam.core.readings import ImuSample
from ssl_slam.core.scan import Cloud
from ssl_slam.sources.messages.imu import ImuUniter
from ssl_slam.sources.ordering import held_back, merged

either_way = pytest.mark.parametrize("jump", [-4295, 4295])


def stamps(jump):
    return [5000 + i / 100 + jump * (i >= 100) for i in range(200)]


@either_way
def test_each_scan_still_follows_its_own_readings(jump):
    readings = [ImuSample(stamp, np.zeros(3), np.zeros(3)) for stamp in stamps(jump)]
    scans = [Cloud(stamp, np.zeros((0, 3))) for stamp in stamps(jump)[::3]]
    stored = [e for i, r in enumerate(readings) for e in [r, scans[i // 3]][: 1 + (i % 3 == 0)]]

    for events in (list(merged(scans, readings)), list(held_back(stored, [ImuSample]))):
        assert len(events) == len(stored)
        for event in events:
            if isinstance(event, ImuSample):
                latest = event.stamp
            else:
                assert 0 <= latest - event.stamp < 0.05


@either_way
def test_the_halves_of_an_imu_are_still_united(jump):
    uniter, samples = ImuUniter(), []
    for stamp in stamps(jump):
        samples += uniter.add("accel", stamp, [stamp, 0, 0])
        samples += uniter.add("gyro", stamp + 0.005, [0, 0, 0])

    assert len(samples) >= 198
    assert all(each.acceleration[0] == pytest.approx(each.stamp) for each in samples)
