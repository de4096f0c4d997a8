import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import Messages

from ssl_slam.sim.record import write_rosette
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import open_recording
from ssl_slam.sources.messages.arrays import cloud_from_message
from ssl_slam.sources.point_times import seconds_after

STAMP = 1_700_000_000.0
TIMES = np.linspace(0, 0.1, 50)
POINTS = np.ones((50, 3), np.float32)


@pytest.mark.parametrize(
    ("values", "shift"),
    [
        (TIMES.astype("f4"), 0),
        ((TIMES - 0.1).astype("f4"), -0.1),
        ((1e3 * TIMES).astype("f4"), 0),
        ((1e6 * TIMES).astype("i4"), 0),
        ((1e9 * TIMES).astype("u4"), 0),
        (STAMP - 0.1 + TIMES, -0.1),
        (1e9 * (STAMP + TIMES), 0),
        ((1e9 * (STAMP + TIMES)).astype("u8"), 0),
        (4321 + TIMES, 0),
    ],
)
def test_any_unit_and_origin_is_understood(values, shift):
    assert_allclose(seconds_after(STAMP, values, POINTS), TIMES + shift, atol=2e-6)


def test_points_that_are_no_reading_may_have_any_time():
    points, values = POINTS.copy(), STAMP + TIMES
    points[[7, 9]], values[[7, 9]] = [[0], [np.nan]], 0
    assert seconds_after(STAMP, values, points)[-1] == pytest.approx(0.1, abs=1e-6)


@pytest.mark.parametrize(
    "values", [np.zeros(50), np.full(50, np.nan), (STAMP + 64 + TIMES).astype("f4"), 1e12 * TIMES]
)
def test_a_field_that_tells_nothing_is_left_out(values):
    assert seconds_after(STAMP, values, POINTS) is None


def test_a_message_gives_its_time_field():
    messages = Messages()
    message = messages.cloud(POINTS[None])
    message.fields.append(messages.make("sensor_msgs/PointField", "t", 12, 6, 1))
    message.data = message.data.copy()
    message.data.view("<u4")[3::4] = 1e9 * TIMES
    assert_allclose(cloud_from_message(message).times, TIMES, atol=1e-6)


def test_a_simulated_rosette_is_read_back_with_its_times(tmp_path):
    write_rosette(Simulation("room", "qvga", seconds=0.2), tmp_path / "clouds")
    first, second = open_recording(tmp_path / "clouds")
    assert second.stamp - first.stamp == pytest.approx(0.1, abs=1e-5)
    assert_allclose(np.unique(first.times), [0, 1 / 30, 2 / 30], atol=1e-6)
