"""Which scans of unsynchronised sensors are tracked together."""

import numpy as np
import pytest

from ssl_slam.core.odometry.gathering import Gathered, Gatherer


def stream(name, rate, start=0.0, until=5.0, latency=0.0, offset=0.0):
    """(time of arrival, scan), with a millisecond of jitter."""
    times = np.arange(start, until, 1 / rate)
    times += np.random.default_rng(ord(name)).uniform(0, 0.001, len(times))
    return [(t + latency, Gathered(name, t + offset, t + offset)) for t in times.tolist()]


def gather(*streams):
    gatherer = Gatherer(each[0][1].sensor for each in streams)
    scans = [scan for _, scan in sorted(pair for each in streams for pair in each)]
    return [sweep for scan in scans for sweep in gatherer.add(scan, scan)], gatherer


@pytest.mark.parametrize("latency", [0, 0.07, 0.25])
@pytest.mark.parametrize("phase", [0, 0.3, 0.5, 0.6, 0.9])
@pytest.mark.parametrize("rates", [(30, 30), (30, 10), (10, 30), (15, 10), (30, 30, 20)])
def test_each_scan_of_the_slowest_is_joined_by_a_near_one_of_each_other(rates, phase, latency):
    first = stream("a", rates[0])
    others = [
        stream(n, r, phase / r, latency=latency) for n, r in zip("bc", rates[1:], strict=False)
    ]
    sweeps, _ = gather(first, *others)

    assert len(sweeps) >= 4.6 * min(rates)
    assert (np.diff([stamp for stamp, _ in sweeps]) > 0).all()
    used = [scan for _, scans in sweeps for scan in scans]
    assert len(used) == len(set(used))
    for stamp, scans in sweeps[2:-2]:
        assert [scan.sensor for scan in scans] == list("abc"[: len(rates)])
        assert stamp == scans[0].stamp
        assert np.ptp([scan.time for scan in scans]) < 0.62 * (len(rates) - 1) / max(rates) + 0.002


def test_while_one_sensor_is_silent_every_scan_of_the_other_is_tracked():
    steady = stream("b", 30, 0.01)
    sweeps, gatherer = gather(stream("a", 30, 1, 2) + stream("a", 30, 3.5), steady)
    used = {scan for _, scans in sweeps for scan in scans}
    assert {scan for _, scan in steady[:-1]} <= used
    assert sum(scan.sensor == "a" for scan in used) >= 73
    assert not gatherer.warnings


def test_a_very_slow_sensor_joins_without_setting_the_pace():
    sweeps, _ = gather(stream("a", 30), stream("b", 2, 0.01))
    assert np.diff([stamp for stamp, _ in sweeps[3:]]).max() < 0.17
    assert sum(len(scans) == 2 for _, scans in sweeps) >= 9


@pytest.mark.parametrize("offset", [-1e9, -3, 3])
def test_a_sensor_on_another_clock_is_left_out_and_named(offset):
    sweeps, gatherer = gather(stream("a", 30), stream("b", 10, 0.01, offset=offset))
    assert [scan.sensor for _, scans in sweeps for scan in scans] == ["a"] * 150
    (warning,) = gatherer.warnings
    assert "Leaving out b" in warning


def test_when_all_the_clocks_jump_the_sweeps_go_on():
    sweeps, gatherer = gather(
        *(stream(n, 30, 0, 2) + stream(n, 30, 2, 4, offset=-100) for n in "ab")
    )
    assert sum(stamp < 0 and len(scans) == 2 for stamp, scans in sweeps) > 45
    assert not gatherer.warnings
