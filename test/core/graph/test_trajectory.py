import numpy as np
import pytest
from staging import held

from ssl_slam.core import se3
from ssl_slam.core.estimate import Tracking
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph.factors import NO_FACTORS
from ssl_slam.core.graph.pose_graph import PoseGraph, RelativePose
from ssl_slam.core.graph.trajectory import PlacedFrame, Trajectory
from ssl_slam.core.places.keyframe import Keyframe


def test_an_endless_run_keeps_its_newest_poses_and_ever_fewer_of_the_old():
    blank = Keyframe(Features(0.0, Patches.empty(), Patches.empty()))
    graph, trajectory = PoseGraph.saved([blank], np.eye(4)[None], NO_FACTORS), Trajectory(True)
    trajectory.most, journal = 100, []
    for i in range(1000):
        if i % 7 == 0:
            odom = RelativePose(0, held(0, i // 7, 0, pitch=0))
        T_odom_sensor = se3.pose(np.eye(3), np.array([i, 0, 0]))
        trajectory.add(PlacedFrame(float(i), Tracking.GOOD, T_odom_sensor, odom, 0, graph))
        if i % 20 == 19:
            journal += trajectory.as_it_was(len(journal)).stamps.tolist()

    rows = trajectory.as_it_was().trajectory
    assert len(trajectory) == 1000 and journal == list(range(1000))
    assert len(rows) <= 100 and rows[0, 0] == 0 and rows[-50:, 0].tolist() == journal[-50:]
    assert rows[:, 1:3] == pytest.approx(np.column_stack([rows[:, 0], rows[:, 0] // 7]))
    assert trajectory.corrected().trajectory[:, 1] == pytest.approx(rows[:, 0])
