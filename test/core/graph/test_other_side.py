"""A hall that was seen one way, met again the other way: only other faces of its cabinets show."""

from functools import cache

import numpy as np
import pytest
from staging import hall, held, staged

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.graph import BackEnd, GraphParams
from ssl_slam.core.graph.factors import NO_FACTORS
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.saved_graph import merge
from ssl_slam.core.places.keyframe import Keyframe
from ssl_slam.core.sensor import SensorModel

THERE, BACK = (-1, 7, 0), (8.5, 5.3, np.pi)


@cache
def walk(way, furnishing=0):
    """Keyframes at their true poses."""
    start, end, yaw = way
    steps = np.linspace(start, end, round(abs(end - start) / 0.4))
    poses = [held(x, 0.05 * np.sin(x), 0.6, yaw + 0.1 * np.cos(2 * x), 0.1) for x in steps]
    scans = staged(hall(seed=furnishing), lambda t: poses[round(30 * t)], len(poses) / 30)
    features = [extract(scan, FeatureParams()).features for scan in scans]
    keyframes = [Keyframe(each.corrected(SensorModel())) for each in features]
    true = np.array([scans.scene.pose(i / 30) for i in range(len(poses))])
    return PoseGraph.saved(keyframes, true, NO_FACTORS)


def played(back_end, graph, T_odom_map, sigma=1e-3):
    """Each estimate's state and error, from odometry that is off by a pose and owns to a σ."""
    verdict, spread = Verdict(Tracking.GOOD, 0, np.eye(4)), sigma**2 * np.diag([1] * 3 + [0.1] * 3)
    for i, T in enumerate(graph.poses):
        local = Estimate(i + 100 * sigma, verdict, T_odom_map @ T, np.zeros(6), spread, spread, ())
        estimate = back_end.step(graph.keyframes[i].features, local)[0]
        yield estimate.tracking, se3.separation(estimate.T_map_sensor, T)[0]


def localized(saved, graph):
    back_end = BackEnd(GraphParams(calibrate=False), saved)
    return list(played(back_end, graph, held(1, 2, 0, yaw=1, pitch=0)))


@pytest.mark.parametrize("furnishing", [0, 1])
def test_it_is_found_and_followed(furnishing):
    estimates = localized(walk(THERE, furnishing), walk(BACK, furnishing))
    states = [state for state, _ in estimates[5:]]  # from 2 m on
    assert Tracking.LOST not in states and states.count(Tracking.GOOD) > len(states) / 2
    assert max(error for state, error in estimates if state is not Tracking.LOST) < 0.05


@pytest.mark.parametrize("furnishing", [0, 1])
def test_the_same_hall_with_other_cabinets_is_not_taken_for_it(furnishing):
    estimates = localized(walk(THERE, furnishing), walk(BACK, 1 - furnishing))
    assert {state for state, _ in estimates} == {Tracking.LOST}


def test_a_loop_is_closed():
    back_end = BackEnd(GraphParams(calibrate=False))
    list(played(back_end, walk(THERE), np.eye(4)))
    drift = held(0.5, -0.2, 0, yaw=0.03, pitch=0)
    errors = [error for _, error in played(back_end, walk(BACK), drift, sigma=0.4)]
    assert errors[0] > 0.4 and errors[-1] < 0.05


def test_the_two_ways_are_merged():
    first, other = Mapping(MappingParams()), Mapping(MappingParams())
    back = walk(BACK)
    first.graph = walk(THERE)
    other.graph = back.transformed(np.ones(len(back), bool), held(3, 1, 0, yaw=2, pitch=0))
    assert not merge(first, [other])
    assert min(se3.separation(each, back.poses[3])[0] for each in first.graph.poses) < 0.05
