import numpy as np
import pytest
from geometry import CAMERA, points_of

from ssl_slam.config import Config
from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import R_BODY_OPTICAL, Camera, Cloud, DepthImage
from ssl_slam.limits import InputParams
from ssl_slam.replay import replay
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import Recording

WALL = np.full((480, 640), 2000, np.uint16)
WRAP = 2**32 / 1e6


def recording(scans, **settings):
    return Recording("test", len(scans), lambda: iter(scans), params=InputParams(**settings))


def wall(stamp=1.0, unit=0.001, camera=CAMERA):
    return DepthImage(stamp, WALL, unit, camera)


@pytest.mark.parametrize(
    ("stamps", "skipped", "notes"),
    [
        ([0, 0.1, 0.2], [], []),
        ([5, 8, 11, 14], [], []),
        ([5, 5.1, 5.1, 5.1, 5.2], [2, 3], ["repeated"]),
        ([5, 5.2, 5.1, 5.3], [2], ["out-of-order"]),
        ([0, 5, 5.1, 0, 0, np.nan, 5.2], [0, 3, 4, 5], ["unstamped"]),
        ([5, 5.1, 9000, 5.2, 1, 5.3], [2, 4], ["out-of-order"]),
        ([5000, 5000.1, 705, 705.1], [], ["jumps back"]),
        ([5, 5.1, 5000, 5000.1], [], []),
    ],
)
def test_a_bad_stamp_is_skipped_but_a_new_clock_is_followed(stamps, skipped, notes):
    source = recording([wall(stamp) for stamp in stamps])
    assert [scan.stamp for scan in source] == np.delete(stamps, skipped).tolist()
    assert source.skipped == len(skipped)
    assert all(word in note for word, note in zip(notes, source.notes, strict=True))


@pytest.mark.parametrize("jump", [-WRAP, WRAP])
def test_a_clock_jump_costs_no_frame(jump):
    scans = [Simulation("handheld", "qvga")[i] for i in range(40, 70, 2)]
    jumped = [
        DepthImage(s.stamp + jump * (i > 7), s.depth, s.metres_per_unit, s.camera)
        for i, s in enumerate(scans)
    ]
    steady, result = (replay(recording(each), Config()).frames for each in (scans, jumped))
    np.testing.assert_allclose(result.trajectory[:, 1:], steady.trajectory[:, 1:], atol=0.005)
    assert result.stamps.tolist() == [scan.stamp for scan in jumped]


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_a_wrong_unit_is_called_out_and_can_be_set(unit):
    wrong, settled = recording([wall(unit=unit)]), recording([wall(unit=unit)], depth_unit=0.001)
    assert [scan.metres_per_unit for scan in [*wrong, *settled]] == [unit, 0.001]
    assert "input.depth_unit" in wrong.notes[0]
    assert not settled.notes


def test_a_cloud_in_millimetres_is_called_out_and_can_be_set():
    scans = [Cloud(1.0, points_of(wall(unit=1.0)) @ R_BODY_OPTICAL.T)]
    wrong, settled = recording(scans), recording(scans, depth_unit=0.001)
    assert [round(scan.points[..., 0].max()) for scan in [*wrong, *settled]] == [2000, 2]
    assert "input.depth_unit" in wrong.notes[0]


@pytest.mark.parametrize(
    ("scan", "complaint"),
    [
        (Cloud(1.0, points_of(wall()) + 4e6), "coordinates"),
        (Cloud(1.0, np.broadcast_to(np.ones(3), (10**7, 3))), "limit"),
        (wall(camera=Camera(640, 480, 0.8, 0.8, 0.5, 0.5)), "in pixels"),
    ],
)
def test_an_impossible_first_scan_is_refused_and_a_later_one_skipped(scan, complaint):
    with pytest.raises(InputError, match=complaint):
        list(recording([scan]))
    later = recording([wall(0.9), scan])
    assert (len(list(later)), later.skipped) == (1, 1)
