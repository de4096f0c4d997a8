import numpy as np
from numpy.testing import assert_allclose

from ssl_slam.core import se3
from ssl_slam.core.geometry.deskew import deskew
from ssl_slam.core.scan_motion import ScanMotion, of_part, pose_at

TIMES = np.linspace(0, 0.1, 21)
TWISTS = np.outer(TIMES, [2, -1, 0.5, 1, 0, 3]) + np.outer(TIMES**2, [5, 0, 0, 0, 15, -20])
MOTION = ScanMotion(TIMES, TWISTS)
POINTS = np.random.default_rng(0).normal(0, 5, (len(TIMES), 3))


def test_each_point_is_moved_by_the_pose_at_its_own_time():
    T_middle_start = se3.inverse(se3.exp(TWISTS[10]))
    true = [
        se3.apply(T_middle_start @ se3.exp(x), p[None])[0]
        for x, p in zip(TWISTS, POINTS, strict=True)
    ]

    assert_allclose(deskew(POINTS, TIMES, MOTION, TIMES[10]), true, atol=0.005)
    assert np.abs(POINTS - true).max() > 0.5


def test_a_steady_motion_is_its_twist():
    twist = np.array([2, -1, 0.5, 1, 0, 3])
    for moves in True, False:
        both = (deskew(POINTS, TIMES, m, 0.04, moves) for m in (twist, ScanMotion.steady(twist)))
        assert_allclose(*both, atol=1e-6)


def test_a_part_that_is_fixed_to_the_sensor_goes_along():
    T = se3.exp(np.array([0.5, 0, 0.2, 0, 0.3, 3]))
    true = se3.inverse(pose_at(MOTION, 0.02) @ T) @ pose_at(MOTION, 0.09) @ T

    assert_allclose(pose_at(of_part(MOTION, T, 0.02), 0.07), true, atol=1e-3)
