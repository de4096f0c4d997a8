"""Clipped readings, frozen images and a second sensor, in images and in clouds."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from geometry import points_of
from recordings import Messages, depth_images, write_bag
from staging import hall, held, staged

from ssl_slam.core.scan import R_BODY_OPTICAL, Camera, Cloud, DepthImage
from ssl_slam.sim.render import render
from ssl_slam.sources import Recording, open_recording

SMALL = Camera(160, 120, 115.0, 115.0, 79.5, 59.5)


def drive(t):
    return held(0.5 * t, 0, 0.6, yaw=0.1 * t, pitch=0.1)


@cache
def noisy(pose=drive):
    simulation = staged(hall(), pose, 1)
    return [simulation[i] for i in range(0, 30, 3)]


def exact(poses):
    """Without noise, in metres."""
    optical = np.eye(4)
    optical[:3, :3] = R_BODY_OPTICAL
    views = (render(hall(), SMALL, T @ optical, 0.0) for T in poses)
    return [DepthImage(1 + i / 10, 1 / v.inverse_depth, 1.0, SMALL) for i, v in enumerate(views)]


def taken(scans):
    source = Recording("test", len(scans), lambda: iter(scans))
    return list(source), source.notes


def stamps(scans):
    return [each.stamp for each in scans]


def metres(scan, by_range=False):
    if isinstance(scan, Cloud):
        return np.linalg.norm(scan.points, axis=-1) if by_range else scan.points[..., 0]
    return np.linalg.norm(points_of(scan), axis=-1) if by_range else points_of(scan)[..., 2]


def clipped(scan, near, far, by_range=False, unit=0.001):
    values = metres(scan, by_range)
    depth = metres(scan) * values.clip(near, far) / np.maximum(values, 1e-9) / unit
    depth = depth.astype(np.float32) if unit == 1 else np.rint(depth).astype(np.uint16)
    return replace(scan, depth=depth, metres_per_unit=unit)


def as_cloud(scan):
    """In body axes, with its points in no order."""
    points = points_of(scan).reshape(-1, 3)[::3] @ R_BODY_OPTICAL.T
    return Cloud(scan.stamp, np.random.default_rng(0).permutation(points.astype(np.float32)))


@pytest.mark.parametrize(
    ("near", "far", "by_range", "unit", "form"),
    [
        (0, 4, False, 0.00025, replace),
        (0, 4, True, 0.001, replace),
        (1.5, 5, False, 1, replace),
        (0, 4, False, 0.001, as_cloud),
        (1.5, 4, True, 0.001, as_cloud),
    ],
)
def test_clipped_readings_are_left_out_from_the_first_scan(near, far, by_range, unit, form):
    given = [form(clipped(each, near, far, by_range, unit)) for each in noisy()[:2]]
    passed, notes = taken(given)

    for before, after in zip(given, passed, strict=True):
        was, now = metres(before, by_range), metres(after, by_range)
        rounding = 0.0007 if by_range else 1e-5
        assert not now[(was < near + rounding) | (was > far - rounding)].any()
        assert now[(was > near + 0.003) & (was < far - 0.003)].all()
    assert len(notes) == 1 + bool(near)
    assert any(f"{'range' if by_range else 'depth'} of {far}.000 m" in each for each in notes)


def test_a_clip_may_begin_later_and_then_fill_the_view():
    covered = replace(noisy()[4], depth=np.full_like(noisy()[4].depth, 16000))
    passed, notes = taken([*noisy()[:3], clipped(noisy()[3], 0, 4), covered])
    assert [metres(each).max() < 4 for each in passed[:4]] == [False, False, False, True]
    assert not passed[4].depth.any()
    assert len(notes) == 1


def test_without_noise_a_clip_shows_once_the_sensor_has_moved_toward_it():
    passed, notes = taken([clipped(each, 0, 4) for each in exact(map(drive, np.arange(8) / 10))])
    assert metres(passed[-1]).max() < 4
    assert len(notes) == 1


def square_on(x=0.0, y=0.0):
    return held(6.5 + x, y, 0.6, pitch=0)


def in_steps(scan, noise):
    """As a Kinect gives it: in steps of disparity, which are 3.5 cm at the wall."""
    rng = np.random.default_rng(round(10 * scan.stamp))
    disparity = np.rint(350 / scan.depth + rng.normal(0, noise, scan.depth.shape))
    return replace(scan, depth=np.rint(350_000 / disparity).astype(np.uint16), metres_per_unit=1e-3)


@pytest.mark.parametrize("step", [(0, 0), (0.05, 0), (0, 0.05)])
@pytest.mark.parametrize("noise", [None, 0.0, 0.2, 0.5])
def test_a_wall_seen_square_on_is_no_clip_without_noise_or_in_coarse_steps(step, noise):
    if noise == 0 and not any(step):
        noise = 0.1  # Or else the image would repeat.
    given = exact(square_on(*np.multiply(step, i)) for i in range(5))
    given = given if noise is None else [in_steps(each, noise) for each in given]
    passed, notes = taken(given)
    assert [each.depth.all() for each in passed] == [True] * 5
    assert not notes


def test_a_noisy_wall_seen_square_on_is_no_clip():
    simulation = staged(hall(), lambda _: square_on(2), 0.1)
    assert not taken(list(simulation))[1]


@pytest.mark.parametrize("form", [replace, as_cloud])
@pytest.mark.parametrize("order", [[0, 1, 1, 1, 1, 5], [0, 0, 2, 2, 4, 4]])
def test_an_image_that_repeats_is_skipped_and_named(form, order):
    given = [form(replace(noisy()[i], stamp=noisy()[k].stamp)) for k, i in enumerate(order)]
    passed, (note,) = taken(given)
    assert stamps(passed) == stamps(noisy()[i] for i in sorted(set(order)))
    assert "frozen" in note


def test_an_image_that_is_clipped_too_is_still_seen_to_repeat():
    first = clipped(noisy()[0], 0, 4)
    assert len(taken([first, replace(first, stamp=first.stamp + 0.1)])[0]) == 1


@pytest.mark.parametrize("form", [replace, as_cloud, lambda scan: clipped(scan, 0, 99)])
def test_a_robot_that_stands_still_in_a_simulator_without_noise_keeps_its_scans(form):
    passed, notes = taken([form(each) for each in exact(map(drive, [0, 0.1, 0.1, 0.1, 0.2]))])
    assert (len(passed), notes) == (5, [])


def test_empty_images_are_not_called_frozen():
    given = [*noisy()[:2], *(replace(each, depth=0 * each.depth) for each in noisy()[2:5])]
    passed, notes = taken(given)
    assert (len(passed), notes) == (5, [])


def halved(scan):
    return replace(scan, depth=scan.depth[::2, ::2], camera=SMALL)


def behind(t):
    return held(0.5 * t, 0, 0.6, yaw=2.5 + 0.1 * t)


def interleaved(ours, theirs, delay=0.03):
    theirs = [replace(each, stamp=each.stamp + delay) for each in theirs]
    return [each for pair in zip(ours, theirs, strict=True) for each in pair]


@pytest.mark.parametrize(
    "other",
    [
        lambda scan: replace(scan, frame="rear"),
        lambda scan: replace(scan, camera=replace(scan.camera, fx=200.0, fy=200.0)),
        lambda scan: replace(scan, frame="rear", stamp=scan.stamp - 500),
        halved,
        as_cloud,
    ],
)
def test_a_second_sensor_is_skipped_and_named(other):
    passed, (note,) = taken(interleaved(noisy()[:4], map(other, noisy()[:4])))
    assert stamps(passed) == stamps(noisy()[:4])
    assert "second sensor" in note


@pytest.mark.parametrize("form", [replace, as_cloud])
def test_a_second_sensor_with_the_same_header_shows_by_its_view(form):
    given = interleaved(map(form, noisy()[:6]), map(form, noisy(behind)[:6]))
    passed, (note,) = taken(given)
    assert stamps(passed[2:]) == stamps(noisy()[1:6])
    assert "two views" in note


def test_a_lasting_change_a_lens_that_focuses_and_a_passing_hand_cost_no_scan():
    changed = [*noisy()[:1], *map(halved, noisy()[1:])]
    focusing = [
        replace(each, camera=replace(each.camera, fx=each.camera.fx + i % 2))
        for i, each in enumerate(noisy())
    ]
    hand = [*noisy()[:3], noisy(behind)[3], *noisy()[4:]]
    for given in (changed, changed[:4], focusing, hand):
        passed, notes = taken(given)
        assert (stamps(passed), notes) == (stamps(given), [])


def test_the_second_sensor_takes_over_when_the_first_falls_silent():
    rear = [replace(each, frame="rear") for each in noisy()]
    later = [replace(each, stamp=each.stamp + 1) for each in rear]
    passed, _ = taken([*interleaved(noisy()[:3], rear[:3]), *rear[3:], *later])
    assert stamps(passed[-5:]) == stamps(later[-5:])


def test_in_a_bag_each_sensor_keeps_its_own_camera_info(tmp_path):
    build, entries = Messages(), []
    for second, depth in enumerate(depth_images(3), 100):
        ours, theirs = (build.image(depth, second=second) for _ in range(2))
        theirs.header.frame_id = "rear"
        infos = build.info(), build.info("rear", fx=9.0)
        entries += [("/depth/camera_info", each) for each in infos]
        entries += [("/depth/image", each) for each in (ours, theirs)]
    source = open_recording(write_bag(tmp_path / "bag", "mcap", entries))
    assert [(each.frame, each.camera.fx) for each in source] == [("optical", 7.0)] * 3
    assert source.skipped == 3
