import numpy as np
import pytest
from staging import held, staged, swept

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.graph.consistency import consistency
from ssl_slam.core.graph.factors import NO_FACTORS
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.places.keyframe import Keyframe
from ssl_slam.core.scan import Cloud
from ssl_slam.core.sensor import SensorModel
from ssl_slam.sim.furniture import GREY, WOOD, box, shell

WALL = [box(2.55, 0, 0, (0.1, 10, 3), GREY), box(2.5, 0, -0.1, (10, 10, 0.1), GREY)]


def drive(shapes=WALL, x=0.0, yaw=0.0, seed=0, noise=0.0):
    """Five keyframes along the wall x = 2.5, and their true poses."""
    scans = staged(shapes, lambda t: held(x, 9 * t - 0.6, 1, yaw), 5 / 30, seed=seed)
    keyframes, rng = [], np.random.default_rng(seed)
    for scan in scans:
        features = extract(scan, FeatureParams()).features.corrected(SensorModel())
        features.planes.points[:] *= 1 + rng.normal(0, noise, (len(features.planes), 1))
        keyframes.append(Keyframe(features))
    return keyframes, np.array([scans.scene.pose(i / 30) for i in range(5)])


def graph_of(first, second, error=None):
    """No factor joins the two drives, as when a loop is missed."""
    poses = np.vstack([first[1], second[1] if error is None else error @ second[1]])
    return PoseGraph.saved(first[0] + second[0], poses, NO_FACTORS)


@pytest.fixture(scope="module")
def twice():
    return drive(), drive(seed=1)


@pytest.mark.parametrize("gap", [0.05, -0.05, 0.15, -0.6])
def test_a_doubled_wall_is_found_with_its_place_and_gap(twice, gap):
    found = consistency(graph_of(*twice, held(gap, 0, 0, pitch=0)))
    worst = found.doubled[0]
    assert worst.gap == pytest.approx(abs(gap), abs=0.01)
    assert worst.place[0] == pytest.approx(2.5 + min(gap, 0), abs=0.02)
    assert f"{100 * worst.gap:.0f} cm near x = {worst.place[0]:.1f}" in found.warning
    assert found.disagreement > 2 * consistency(graph_of(*twice)).disagreement


@pytest.mark.parametrize("degrees", [5, -15])
def test_copies_that_cross_at_an_angle_are_found(twice, degrees):
    turn = held(2.5, 0, 0, np.radians(degrees), 0) @ se3.inverse(held(2.5, 0, 0, pitch=0))
    assert consistency(graph_of(*twice, turn)).doubled


CUPBOARD = [*WALL, box(2.3, 0.5, 0, (0.4, 1.5, 2), WOOD)]
PERSON = [*WALL, box(2.0, 0, 0, (0.3, 0.55, 1.8), WOOD)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        pytest.param({}, {}, id="the same again"),
        pytest.param({}, {"x": 5.0, "yaw": np.pi}, id="the wall's other face"),
        pytest.param({"shapes": CUPBOARD}, {"shapes": CUPBOARD, "yaw": 0.4}, id="a cupboard"),
        pytest.param({}, {"shapes": PERSON}, id="a person"),
        pytest.param({"noise": 0.015}, {"noise": 0.015}, id="4 cm of noise"),
    ],
)
def test_a_true_map_gives_no_warning(first, second):
    found = consistency(graph_of(drive(**first), drive(**second, seed=1)))
    assert found.warning is None
    assert (found.disagreement > 0.02) == ("noise" in first)


def test_each_map_is_judged_alone(twice):
    graph = graph_of(*twice, held(0.2, 0, 0, pitch=0))
    graph.maps[5:] = 1
    assert [consistency(graph, number).warning for number in (0, 1)] == [None, None]
    assert consistency(graph, 2).disagreement is consistency(PoseGraph()).disagreement is None


def test_a_doubled_wall_behind_an_all_round_sensor_is_found():
    def lap(x):
        room = shell((2 * x, 8, 3), GREY)
        room = [each.moved(held(2.5 - x, 0, 0, pitch=0)) for each in room]  # Its front stays.
        frames = swept(room, lambda t: held(0, 0.6 * t - 0.6, 1, pitch=0), 2.5, beams=8000)
        found = [extract(Cloud(t, points), FeatureParams()).features for t, points, _ in frames]
        return list(map(Keyframe, found)), np.array([T for *_, T in frames])

    first = lap(2.5)
    assert not consistency(graph_of(first, lap(2.51))).doubled
    worst = consistency(graph_of(first, lap(2.65))).doubled[0]
    assert worst.gap == pytest.approx(0.3, abs=0.03)
    assert worst.place[0] == pytest.approx(-2.5, abs=0.05)
