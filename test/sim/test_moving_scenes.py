"""Scenes in which something other than the sensor moves, and excerpts of any scene."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from ssl_slam.cli.main import main
from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.sim.render import render
from ssl_slam.sim.rosette import rosette_events
from ssl_slam.sim.scenes import SCENES
from ssl_slam.sim.simulation import Simulation


def seen(name, t):
    """The true depths at some time, and which of them are of things that move."""
    moment = Simulation(name, "qvga", seconds=0.01, start=t)
    view = render(moment.scene.shapes, moment.camera, moment.scene.pose(0))
    moves = np.array([bool(each.motion) for each in moment.scene.shapes])
    return 1 / view.inverse_depth, moves[view.shape_index]


def test_the_train_hides_most_of_the_room_but_not_the_floor_or_a_strip_above():
    depth, moves = seen("load_passes", 8)

    assert moves.mean() > 0.55 and depth[moves].min() == pytest.approx(0.9)
    assert not moves[-15:].any() and (depth[:10] > 2).all()
    assert not seen("load_passes", 0)[1].any() and not seen("load_passes", 15.9)[1].any()


def test_the_load_comes_head_on_and_goes_back():
    nearest = [depth[moves].min() for depth, moves in (seen("load_head_on", t) for t in (0, 7, 14))]

    assert_allclose(nearest, [4, 0.8, 4], atol=1e-5)


def test_the_door_opens_before_the_waiting_robot():
    assert seen("door_slides", 4.5)[0][120, 160] == pytest.approx(1.08)
    assert seen("door_slides", 8.5)[0][120, 160] == pytest.approx(7)


def test_in_the_lift_the_view_stays_and_only_the_imu_feels_the_ride():
    ride = Simulation("lift", "qvga", start=6, seconds=6)
    upward = np.array([-each.acceleration[1] for each in ride.imu_samples()])
    speed = cumulative_trapezoid(upward - upward.mean(), dx=1 / 200)

    assert_allclose(seen("lift", 9)[0], seen("lift", 6)[0], atol=1e-4)
    assert speed.sum() / 200 == pytest.approx(3.2, abs=0.05)
    assert ride.truth[-1, 3] - ride.truth[0, 3] == pytest.approx(3.2, abs=1e-3)


@pytest.mark.parametrize(("name", "least"), [("feet", 0.01), ("stand", 0.4)])
def test_a_person_is_close_and_moving_from_the_first_frame_on(name, least):
    views = [seen(name, t) for t in (0, 1, 4.1, 9)]

    assert all(moves.mean() > least and depth[moves].min() < 0.9 for depth, moves in views)
    assert (views[0][1] != views[1][1]).mean() > 0.01


def test_an_excerpt_takes_the_movers_along():
    whole, part = SCENES["people"](0), Simulation("people", "qvga", start=3, pace=1.3, rate=10)

    assert len(part) == 100
    assert_allclose(part.truth[20, 1:4], whole.pose(5.6)[:3, 3])
    assert_allclose(part.scene.movers[3].pose_at(2), whole.movers[3].pose_at(5.6))


def test_the_readings_are_true_to_an_excerpt_in_the_rosettes_axes():
    part = Simulation("room", "qvga", seconds=0.3, imu=True, wheels=True, start=5, pace=1.4)
    events, body = list(rosette_events(part)), part.scene.path.pose
    imu = [each for each in events if hasattr(each, "acceleration")]
    first, *_, last = (each for each in events if hasattr(each, "T_wheels_sensor"))
    seconds = last.stamp - first.stamp
    true = se3.inverse(body(0)) @ body(seconds)
    turn = Rotation.from_matrix(true[:3, :3]).as_rotvec()

    assert true[0, 3] == pytest.approx(1.4 * 0.3 * seconds, rel=0.02) and turn[2] > 0.05
    assert_allclose(se3.inverse(first.T_wheels_sensor) @ last.T_wheels_sensor, true, atol=0.007)
    assert_allclose(np.mean([s.angular_velocity for s in imu], axis=0), turn / seconds, atol=0.015)
    assert np.mean([s.acceleration[2] for s in imu]) == pytest.approx(9.81, abs=0.1)


@pytest.mark.parametrize(
    ("words", "files"),
    [
        ("", {"imu.txt", "wheel_odom.txt"}),
        ("--no-imu", {"wheel_odom.txt"}),
        ("--no-wheels", {"imu.txt"}),
    ],
)
def test_the_command_can_leave_out_the_imu_and_the_wheels(tmp_path, words, files):
    options = f"--resolution qvga --seconds 0.1 {words}".split()

    assert main(["simulate", "load_passes", "--out", str(tmp_path), *options]) == 0
    assert {each.name for each in tmp_path.glob("*.txt")} == {
        "depth.txt",
        "groundtruth.txt",
        *files,
    }


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"wheels": True}, "has no robot"),
        ({"start": 15.0}, "Give 0 to 15"),
        ({"pace": 0.0}, "more than zero"),
        ({"rate": np.nan}, "more than zero"),
    ],
)
def test_bad_options_name_the_remedy(options, remedy):
    with pytest.raises(InputError, match=remedy):
        Simulation("handheld", **options)
