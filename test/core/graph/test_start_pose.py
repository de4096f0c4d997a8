"""A start pose that is trusted, from keyframes at their true poses with exact odometry."""

from functools import cache

import numpy as np
import pytest
from staging import hall, held, staged

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.graph import BackEnd, GraphParams
from ssl_slam.core.graph.factors import NO_FACTORS
from ssl_slam.core.graph.map_frame import ASSUMED, CONTRADICTED
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.trajectory import Trajectory
from ssl_slam.core.places.keyframe import Keyframe
from ssl_slam.core.sensor import SensorModel
from ssl_slam.sim.furniture import WOOD, box

BEFORE_A_BARE_WALL = [(8.8, 0, 0.5, 0)] * 4
DOWN_THE_HALL = [(1 + 0.31 * i, 0.2, 0.5, 0) for i in range(20)]


@cache
def views(*places, seed=1, person=False):
    poses = [held(*each) for each in places]
    shapes = [*hall(), box(9.5, 0, 0, (0.3, 0.6, 1.8), WOOD)] if person else hall()
    scans = staged(shapes, lambda t: poses[round(30 * t)], len(poses) / 30, seed=seed)
    features = [extract(scan, FeatureParams()).features for scan in scans]
    return [(each, scans.scene.pose(i / 30)) for i, each in enumerate(features)]


@cache
def saved():
    """Carried by hand, so higher than the robot's sensor."""
    features, poses = zip(
        *views(*((x, 0, 1.3, 0) for x in np.arange(-1, 9, 0.5)), seed=0), strict=True
    )
    keyframes = [Keyframe(each.corrected(SensorModel())) for each in features]
    return PoseGraph.saved(keyframes, np.array(poses), NO_FACTORS)


def started(scans, x, y, yaw):
    """The estimates, their errors in metres, and the trajectory."""
    back_end, trajectory = BackEnd(GraphParams(calibrate=False), saved()), Trajectory(True)
    back_end.suggest(held(x, y, 0, yaw, pitch=0), np.eye(3)[0], is_trusted=True)
    T_odom_map, tiny = held(3, -2, 0.4, yaw=2, pitch=0), 1e-6 * np.eye(6)
    verdict, estimates, errors = Verdict(Tracking.GOOD, 0, np.eye(4)), [], []
    for i, (features, T) in enumerate(scans):
        local = Estimate(i / 2, verdict, T_odom_map @ T, np.zeros(6), tiny, tiny, ())
        estimate, frame = back_end.step(features, local)
        trajectory.add(frame)
        estimates.append(estimate)
        errors.append(se3.separation(estimate.T_map_sensor, T)[0])
    return estimates, errors, trajectory


def test_a_robot_at_a_dock_that_tells_nothing_has_a_weak_pose_from_its_first_scan():
    estimates, errors, trajectory = started(views(*BEFORE_A_BARE_WALL), 8.8, 0, 0)
    assert {(each.tracking, each.warnings) for each in estimates} == {(Tracking.WEAK, (ASSUMED,))}
    assert max(errors) < 0.03
    assert (
        trajectory.corrected().count(Tracking.WEAK) == len(trajectory.as_it_was().trajectory) == 4
    )


def test_scans_bear_out_a_start_pose_and_correct_it():
    estimates, errors, _ = started(views(DOWN_THE_HALL[0]) * 5, 1.15, 0.1, 0.05)
    assert estimates[0].tracking is Tracking.WEAK and errors[0] == pytest.approx(0.18, abs=0.02)
    assert (estimates[-1].tracking, estimates[-1].warnings) == (Tracking.GOOD, ())
    assert errors[-1] < 0.03


@pytest.mark.parametrize("wrong", [(1, 0.2, 1.2), (4.3, 0.2, 0), (40, 9, 0)])
def test_a_wrong_start_pose_is_given_up_with_a_warning_and_the_place_is_found(wrong):
    estimates, errors, trajectory = started(views(*DOWN_THE_HALL), *wrong)
    assert (estimates[-1].tracking, estimates[-1].warnings) == (Tracking.GOOD, (CONTRADICTED,))
    is_good = [each.tracking is Tracking.GOOD for each in estimates]
    assert np.compress(is_good, errors).max() < 0.03
    assert trajectory.corrected().trajectory[0, 1:4] == pytest.approx([1, 0.2, 0.5], abs=0.03)


@pytest.mark.parametrize(("seconds", "state"), [(2, Tracking.WEAK), (5, Tracking.LOST)])
def test_it_outlasts_a_passer_by_but_not_a_view_that_stays_wrong(seconds, state):
    clear, blocked = views(*BEFORE_A_BARE_WALL), views(BEFORE_A_BARE_WALL[0], person=True)
    *_, last = started(clear + blocked * 2 * seconds + clear[:1], 8.8, 0, 0)[0]
    assert (last.tracking, CONTRADICTED in last.warnings) == (state, state is Tracking.LOST)
