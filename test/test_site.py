import numpy as np
from numpy.testing import assert_allclose

from ssl_slam.core import se3
from ssl_slam.core.graph import solver
from ssl_slam.core.graph.appending import appended
from ssl_slam.core.graph.factors import odometry_factor


def test_a_ring_of_kilometres_is_solved_in_a_few_steps(monkeypatch):
    count, steps, solve = 3000, [], solver._solve
    monkeypatch.setattr(solver, "_solve", lambda *given: steps.append(1) or solve(*given))
    twist = np.array([1.0, 0, 0, 0, 0, 2 * np.pi / count])
    truth = np.array([se3.exp(i * twist) for i in range(count)])
    drifted = np.array([se3.exp(i * twist * [1, 1, 1, 1, 1, 0.99]) for i in range(count)])
    factors = odometry_factor(0, truth[1], np.zeros((6, 6)), 0.0).repeat(count)
    factors["older"], factors["newer"] = np.arange(count), np.arange(1, count + 1) % count

    assert_allclose(solver.optimised(drifted, factors, np.arange(1, count)), truth, atol=0.01)
    assert len(steps) <= 6


def test_appending_shares_memory_and_changes_no_earlier_version():
    first = appended(np.arange(100), np.array([100]))
    second, rival = appended(first, np.array([101])), appended(first, np.array([-1]))

    assert np.shares_memory(first, second)
    assert [each[99:].tolist() for each in (first, second, rival)] == [
        [99, 100],
        [99, 100, 101],
        [99, 100, -1],
    ]
