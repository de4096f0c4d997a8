"""The measure of confident wrong poses, and the first few runs of its benchmark."""

from dataclasses import replace

import numpy as np
import pytest
from sweeps import expect_misses

from benchmarks.seconds import judged, tracked
from benchmarks.trials import FAULTY, SOUND, draw
from benchmarks.trust import LEAST_GOOD, seconds_of
from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.sim.simulation import Simulation

TIMES = np.arange(31) / 10
TRUTH = np.column_stack([1.7e9 + TIMES, TIMES, np.zeros((31, 5)), np.ones(31)])  # 1 m/s along x
ELSEWHERE = se3.exp(np.arange(6.0))


def estimate(i, off=(0, 0, 0, 0, 0, 0), tracking=Tracking.GOOD, segment=0):
    T = ELSEWHERE @ se3.pose(np.eye(3), [TIMES[i], 0, 0]) @ se3.exp(np.array(off, float))
    return replace(
        Estimate.lost(TRUTH[i, 0], Verdict(tracking, segment, np.eye(4))), T_map_sensor=T
    )


@pytest.mark.parametrize(
    ("change", "good", "wrong"),
    [
        ({"off": [0, 0.14, 0, np.radians(4.9), 0, 0]}, [1, 1, 1], [0, 0, 0]),
        ({"off": [0, 0.16, 0, 0, 0, 0]}, [1, 1, 1], [0, 1, 0]),
        ({"off": [0, 0, 0, np.radians(5.1), 0, 0]}, [1, 1, 1], [0, 1, 0]),
        ({"off": [1, 0, 0, 0, 0, 0], "segment": 1}, [1, 0, 1], [0, 0, 0]),
        ({"off": [1, 0, 0, 0, 0, 0], "tracking": Tracking.WEAK}, [1, 0, 0], [0, 0, 0]),
    ],
)
def test_a_jump_is_wrong_only_in_a_good_second(change, good, wrong):
    seconds = judged({i: estimate(i, **(change if i > 14 else {})) for i in range(31)}, TRUTH)

    assert [each.is_good for each in seconds] == good
    assert [each.is_wrong for each in seconds] == wrong


def test_a_jump_cannot_hide_among_dropped_scans():
    kept = {i: estimate(i, [i > 8, 0, 0, 0, 0, 0]) for i in [*range(8), *range(23, 31)]}
    seconds = judged(kept, TRUTH)

    assert [(s.is_good, s.is_wrong) for s in seconds] == [(1, 1), (0, 0), (1, 0)]
    assert not any(each.is_whole for each in seconds)
    assert [each.is_good for each in judged({}, TRUTH)] == [False] * 3


def test_scans_pass_the_input_checks_and_keep_their_numbers():
    a, b, c = Simulation("room", "qvga", seconds=0.1)

    assert list(tracked([a, b, replace(b, stamp=np.nan), c])) == [0, 1, 3]


def test_a_run_is_set_by_its_seed():
    assert draw(7) == draw(7) != replace(draw(8), seed=7)
    assert len(draw(FAULTY[-1]).faults) == 2 and not draw(SOUND[0]).faults


@pytest.mark.parametrize("seed", FAULTY[:4])
def test_with_two_faults_no_good_second_is_far_off(seed):
    assert not [each for each in seconds_of(draw(seed)) if each.is_wrong], draw(seed)


def test_with_no_fault_nearly_all_seconds_are_good():
    trials = [each for each in map(draw, SOUND[:6]) if each.is_observable][:2]
    seconds = [second for each in trials for second in seconds_of(each)]

    assert not any(each.is_wrong for each in seconds)
    passed = {i: each.is_good and each.is_whole for i, each in enumerate(seconds)}
    if 100 * np.mean([*passed.values()]) < LEAST_GOOD:
        expect_misses(
            3, passed, "a sparse cloud, or a door that fills the view, leaves seconds weak"
        )
