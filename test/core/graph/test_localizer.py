from functools import cache

import numpy as np
import pytest

from ssl_slam.config import load_config
from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.graph.localizer import Localizer
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.export.saved_map import encode_map
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.simulation import Simulation

WALK = Simulation("room_walk", "qvga")


def office(*shifts):
    """Mapped by the robot at its true poses, once for each shift along x."""
    mapping = Mapping(MappingParams())
    for shift in shifts or [0]:
        for stamp, cloud, T in lap():
            mapping.step(stamp, cloud, se3.pose(np.eye(3), np.array([shift, 0, 0])) @ T)
    return mapping


@cache
def lap():
    robot = Simulation("room", "qvga")
    frames = range(0, len(robot), 20)
    return [(i, extract(robot[i], FeatureParams()).cloud, robot.scene.pose(i / 30)) for i in frames]


@pytest.mark.parametrize("extend", [False, True])
def test_a_walk_is_found_in_a_robots_map_which_changes_only_on_request(extend):
    saved = office()
    before, pipeline = (
        encode_map(saved),
        Pipeline(load_config(settings=[f"mapping.extend={extend}"]), saved),
    )
    estimates = {i: pipeline.step(WALK[i]) for i in range(0, 60, 3)}

    assert (estimates[0].tracking, estimates[57].tracking) == (Tracking.LOST, Tracking.GOOD)
    for i, estimate in estimates.items():
        off = se3.separation(estimate.T_map_sensor, WALK.scene.pose(i / 30))[0]
        assert estimate.tracking is Tracking.LOST or off < 0.03
    assert (encode_map(pipeline.mapping) != before) == extend


def test_another_place_gives_no_pose():
    pipeline, lounge = Pipeline(saved=office()), Simulation("handheld", "qvga")
    estimates = [pipeline.step(lounge[i]) for i in range(200, 260, 3)]
    assert {each.tracking for each in estimates} == {Tracking.LOST}
    assert "not certain" in estimates[-1].warnings[0]


def test_two_rooms_alike_give_no_pose_until_a_hint_chooses():
    odometry, localizer = Odometry(OdometryParams()), Localizer(office(0, 6))
    second_room = se3.pose(np.eye(3), np.array([6.0, 0, 0]))
    for i in range(0, 90, 3):
        if i == 45:
            assert not localizer.is_placed
            roughly = se3.exp(np.array([0.3, -0.3, 0, 0, 0, 0.1]))
            localizer.suggest(second_room @ roughly @ WALK.scene.pose(1.5))
        features = extract(WALK[i], FeatureParams()).features
        estimate = localizer.step(features, odometry.step(features))
    assert se3.separation(estimate.T_map_sensor, second_room @ WALK.scene.pose(87 / 30))[0] < 0.03


def test_the_floor_levels_a_tilted_start():
    pipeline = Pipeline()
    for i in range(0, 30, 3):
        pipeline.step(WALK[i])
    up = pipeline.step(WALK[30]).T_map_sensor[2, :3]
    assert np.degrees(np.linalg.norm(up - WALK.scene.pose(1.0)[2, :3])) < 0.5
