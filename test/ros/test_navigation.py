"""A short mission of the mock robot. `python -m benchmarks navigation` drives the long one."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from robot.mission import Mission
from robot.world import World, clearances, survey

from ssl_slam.sim import furniture as f
from ssl_slam.sim import paths
from ssl_slam.sim.scenes import SCENES


def test_a_robot_passes_a_doorway_and_an_unmapped_pole_and_stops_for_its_scan(ros, tmp_path):
    way = paths.patrol([(2, -2.4, 0), (2, 1.6, 0)], height=0.5, speed=1.0, turn_rate=1.0)
    scene = replace(SCENES["two_rooms"](0), path=way)
    survey(scene, tmp_path / "map")
    shapes = [*scene.shapes, f.post(2.0, 0.1, 0, 0.02, 1.0, f.WHITE)]
    world = World(shapes, f.at(2.0, -1.9, yaw=90))
    mission, goal = Mission(ros, world, tmp_path / "map", way.pose(0)), np.array([2.0, 2.2])

    assert mission.go(goal, seconds=20)
    assert np.linalg.norm(world.places[-1] - goal) < 0.2

    for _ in range(65):  # Straight at the far wall, with only the collision monitor to stop it.
        mission.step(0.4, 0.0)
    room = clearances(shapes, world.places)
    assert room.min() > 0.02
    assert room[-1] < 0.2

    mission.has_camera = False
    for _ in range(14):
        mission.step(0.0, 0.5)
    assert not np.allclose(world.poses[-6], world.poses[-7])
    np.testing.assert_array_equal(world.poses[-1], world.poses[-3])
