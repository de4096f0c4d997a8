"""The checks on the way in, for clouds of any field of view and any axes."""

from dataclasses import replace
from functools import cache

import lidars
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample
from ssl_slam.core.scan import Cloud
from ssl_slam.sources import Recording, open_recording

KINDS = [*lidars.VIEWS, "spinning"]
Y_FORWARD = Rotation.from_euler("z", 90, degrees=True).as_matrix().astype(np.float32)


@cache
def clouds(kind, count=4, step=0.1):
    return [Cloud(1 + i * step, lidars.sweep(kind, i * step, count=6000)) for i in range(count)]


def taken(scans):
    source = Recording("test", len(scans), lambda: iter(scans))
    return list(source), source.notes


@pytest.mark.parametrize("axes", [np.eye(3, dtype=np.float32), Y_FORWARD])
@pytest.mark.parametrize("kind", KINDS)
def test_sound_clouds_pass_untouched(kind, axes):
    given = [replace(each, points=each.points @ axes.T) for each in clouds(kind)]
    passed, notes = taken(given)
    assert not notes
    assert all(a.points is b.points for a, b in zip(given, passed, strict=True))


@pytest.mark.parametrize(("kind", "step"), [("mid360", 0.2), ("spinning", 0.2), ("cone", 0.1)])
def test_a_world_frame_that_begins_at_the_sensor_shows_once_it_has_moved(kind, step):
    given = clouds(kind, 21, step)
    assert len(taken(given)[0]) == 21
    start = np.float32([0, 0, 0.6])
    moved = [replace(c, points=lidars.in_world(c.points, c.stamp - 1) - start) for c in given]
    with pytest.raises(InputError, match="world frame"):
        taken(moved)


def test_a_world_frame_shows_when_a_cone_only_turns():
    def turning(t):
        return Rotation.from_euler("z", 0.475 * t).as_matrix(), lidars.pose(0)[1]

    seen = (lidars.sweep("cone", i / 10, pose=turning, count=6000) for i in range(21))
    with pytest.raises(InputError, match="world frame"):
        taken([Cloud(1 + i / 10, each @ turning(i / 10)[0].T) for i, each in enumerate(seen)])


def test_a_world_frame_that_begins_elsewhere_is_refused_at_once():
    points = lidars.sweep("mid360", 0) + np.float32([20, -8, 0])
    with pytest.raises(InputError, match=r"seen from about \(20\.\d, -[78]\.\d"):
        taken([Cloud(1.0, points)])


def test_a_lidar_that_stands_still_while_a_hand_covers_one_side_and_then_the_other_passes():
    still = [lidars.sweep("mid360", i / 10, pose=lambda _: lidars.pose(0)) for i in range(3)]
    halves = [still[i % 3][still[i % 3][:, 1] * (i - 9.5) < 1] for i in range(21)]
    assert len(taken([Cloud(1 + i / 10, each) for i, each in enumerate(halves)])[0]) == 21


def standing(_):
    return lidars.pose(0)


@pytest.mark.parametrize(("degrees", "rate"), [(38.4, 50), (70, 20)])
def test_a_livox_that_stands_still_passes_though_its_pattern_moves(degrees, rate):
    times = np.arange(96) / rate
    beams = (lidars.rosette(t, 100_000 // rate, degrees) for t in times)
    given = (lidars.sweep(each, t, pose=standing) for t, each in zip(times, beams, strict=True))
    passed, notes = taken(list(map(Cloud, 1 + times, given)))
    assert (len(passed), notes) == (96, [])


@pytest.mark.parametrize("cut", [1, 8])
def test_a_lidar_that_stands_still_passes_though_its_first_scans_are_part_of_a_turn(cut):
    still = [lidars.sweep("mid360", i / 10, pose=standing) for i in range(3)]
    ahead = [each[each[:, 0] > np.abs(each[:, 1])] for each in still]
    given = [Cloud(1 + i / 10, (ahead if i < cut else still)[i % 3]) for i in range(21)]
    assert len(taken(given)[0]) == 21


@pytest.mark.parametrize("kind", ["mid360", "spinning"])
def test_a_far_clip_is_left_out_all_round(kind):
    first = clouds(kind)[0]
    ranges = np.linalg.norm(first.points, axis=-1)
    (passed,), (note,) = taken(
        [replace(first, points=first.points * np.minimum(4 / ranges, 1)[..., None])]
    )
    assert "range of 4.000 m" in note
    assert not passed.points[ranges > 4].any()
    assert passed.points[ranges < 3.99].any(axis=-1).all()


def test_the_ring_that_a_beam_without_noise_draws_on_a_level_floor_is_no_clip():
    given = [Cloud(1 + t, lidars.sweep("spinning", t, noise=0)) for t in np.arange(5) / 10]
    assert np.ptp(np.linalg.norm(given[0].points[0], axis=1)) < 1e-4
    assert not taken(given)[1]


def test_a_frozen_cloud_is_skipped_all_round():
    first = clouds("mid360")[0]
    passed, (note,) = taken([first, replace(first, stamp=1.1)])
    assert len(passed) == 1
    assert "frozen" in note


def test_a_second_lidar_with_the_same_header_shows_even_if_only_the_view_behind_differs():
    ours = clouds("mid360", 6)
    behind = (c.points * np.where(c.points[:, :1] < 1, 0.6, 1) for c in ours)
    theirs = [Cloud(c.stamp + 0.03, points) for c, points in zip(ours, behind, strict=True)]
    passed, (note,) = taken([each for pair in zip(ours, theirs, strict=True) for each in pair])
    assert [each.stamp for each in passed[2:]] == [each.stamp for each in ours[1:]]
    assert "two views" in note


def write_folder(folder, scans, viewpoints=None):
    for i, points in enumerate(scans):
        view = " ".join(map(str, viewpoints[i] if viewpoints else [0, 0, 0, 1, 0, 0, 0]))
        header = (
            f"VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH {len(points)}\nHEIGHT 1\n"
            f"VIEWPOINT {view}\nPOINTS {len(points)}\nDATA binary\n"
        )
        (folder / f"{1 + i:.1f}.pcd").write_bytes(header.encode() + points.tobytes())
    return open_recording(folder)


@pytest.mark.parametrize("is_moved", [False, True])
@pytest.mark.parametrize("kind", ["mid360", "spinning", "wide"])
def test_a_viewpoint_is_used_only_if_the_view_moves_with_it(tmp_path, kind, is_moved):
    given = [each.points.reshape(-1, 3) for each in clouds(kind, 4, 1.5)]
    times = 1.5 * np.arange(4)
    views = [[*lidars.pose(t)[1], np.cos(0.1 * t), 0, 0, np.sin(0.1 * t)] for t in times]
    saved = map(lidars.in_world, given, times) if is_moved else given
    for scan, points in zip(write_folder(tmp_path, saved, views), given, strict=True):
        np.testing.assert_allclose(scan.points, points, atol=1e-4)


def test_a_lidar_that_sees_only_the_ground_keeps_its_axes_and_so_does_its_imu(tmp_path):
    points = lidars.sweep("spinning", 0)[:6].reshape(-1, 3)
    (tmp_path / "imu.txt").write_text("0.9 0.1 0.2 0.3 0 0 9.8\n")
    sample, scan, _ = write_folder(tmp_path, [points, 1.01 * points]).events()
    assert isinstance(sample, ImuSample)
    assert [*sample.angular_velocity, *sample.acceleration] == [0.1, 0.2, 0.3, 0, 0, 9.8]
    np.testing.assert_array_equal(scan.points, points)
