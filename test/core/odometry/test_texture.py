"""Where the shape is flat, brightness fixes the pose, and nothing that is not paint moves it."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from geometry import points_of
from recordings import real_data
from sweeps import expect_misses

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, Features, extract
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.core.odometry.photometric import Photometric
from ssl_slam.core.registration.observability import Subspace
from ssl_slam.core.registration.registration import Alignment, Guess
from ssl_slam.core.scan import Cloud
from ssl_slam.evaluation import ate
from ssl_slam.export.tum import tum_row
from ssl_slam.sim.color import photograph
from ssl_slam.sim.simulation import EPOCH, Simulation
from ssl_slam.sources import open_recording


@cache
def filmed(scene, seconds=6, **options):
    simulation = Simulation(scene, "qvga", seconds=seconds, **options)
    return simulation, [simulation[i] for i in range(0, len(simulation), 2)]


def track(scans, **params):
    odometry = Odometry(OdometryParams())
    return [odometry.step(extract(scan, FeatureParams(**params)).features) for scan in scans]


def judged(simulation, scans, **params):
    """The worst error in metres and degrees, and the share of frames that are marked good."""
    estimates = track(scans, **params)
    return *worst(simulation, estimates), np.mean([e.tracking is Tracking.GOOD for e in estimates])


def worst(simulation, estimates):
    """Metres and degrees, with the first poses matched."""
    pose, first = simulation.scene.pose, estimates[0]
    T = pose(first.stamp - EPOCH) @ se3.inverse(first.T_odom_sensor)
    errors = [se3.separation(T @ e.T_odom_sensor, pose(e.stamp - EPOCH)) for e in estimates]
    return np.max(errors, axis=0)


def assert_followed(simulation, scans, least_good=0.95):
    metres, degrees, good = judged(simulation, scans)
    assert metres < 0.03 and degrees < 1 and good >= least_good


@pytest.mark.parametrize(
    ("scene", "options"),
    [
        ("posters", {}),
        ("posters", {"infrared": False, "color": True}),
        ("posters", {"faults": ("highlight", "exposure")}),
        ("screen", {}),
    ],
)
def test_a_flat_wall_is_followed_by_its_posters(scene, options):
    assert_followed(*filmed(scene, **options))


def test_a_projectors_dots_do_not_hold_the_sensor_back():
    assert_followed(*filmed("posters", 3, faults=("dots",)), least_good=0.8)


def test_a_setting_turns_it_off():
    metres, _, good = judged(*filmed("posters"), texture=False)
    assert metres > 1 and good < 0.05


def test_flush_doors_show_a_change_of_speed():
    metres, _, good = judged(*filmed("doors", 10))
    assert metres < 0.05 and good > 0.95


@pytest.mark.parametrize("faults", [(), ("dots",), ("highlight", "exposure")])
def test_a_blank_wall_stays_weak_and_is_tracked_as_without_the_image(faults):
    _, scans = filmed("wall", 2, infrared=True, faults=faults)
    for ours, plain in list(zip(track(scans), track(scans, texture=False), strict=True))[1:]:
        assert ours.tracking is Tracking.WEAK
        np.testing.assert_array_equal(ours.T_odom_sensor, plain.T_odom_sensor)


@pytest.mark.parametrize("delay", [-0.03, 0.02])
def test_colour_from_another_instant_is_moved_to_the_scans(delay):
    simulation, scans = filmed("posters", infrared=False, color=True)
    starts = range(0, 12, 2)  # at rest, and then under way

    def late(scan):
        T = simulation.scene.pose(scan.stamp - EPOCH + delay)
        load = cache(partial(photograph, simulation.scene.shapes, scan.picture.camera, T, 0))
        return replace(scan.picture, load=load)

    def errors(pictures):
        pairs = zip(scans, pictures, strict=True)
        frames = [extract(replace(s, picture=p), FeatureParams()).features for s, p in pairs]
        runs = (list(map(Odometry(OdometryParams()).step, frames[first:])) for first in starts)
        return np.array([worst(simulation, each)[0] for each in runs])

    pictures = list(map(late, scans))
    told, untold = (errors(replace(each, delay=d) for each in pictures) for d in (delay, 0))
    passed = dict(zip(starts, (told < 0.02) & (told < 0.75 * untold), strict=True))
    expect_misses(3, passed, "a first image that is taken in motion is not moved to its scan")


def test_a_frame_without_its_image_is_weak_and_the_next_makes_up_for_it():
    simulation, scans = filmed("posters")
    patchy = [each if i % 4 else replace(each, infrared=None) for i, each in enumerate(scans, 2)]
    states = [each.tracking is Tracking.GOOD for each in track(patchy)]
    assert states == [each.infrared is not None for each in patchy]
    assert judged(simulation, patchy)[0] < 0.03


@pytest.mark.parametrize("count", [76800, 20000])
def test_an_unordered_cloud_is_followed_by_its_intensity(count):
    (simulation, scans), rng = filmed("posters"), np.random.default_rng(0)

    def cloud(scan):
        some = rng.permutation(scan.depth.size)[:count]
        intensity = scan.infrared.load().take(some) / 255
        return Cloud(scan.stamp, points_of(scan).reshape(-1, 3)[some], intensity=intensity)

    assert_followed(simulation, map(cloud, scans[:50]))


def test_intensity_edges_lie_on_the_rims_of_the_sheets():
    simulation, scans = filmed("posters", infrared=False, color=True)
    edges = (
        extract(scans[0], FeatureParams())
        .features.intensity_edges()
        .transformed(simulation.scene.pose(0))
    )
    sheets = simulation.scene.shapes[1:]
    centres, sizes = np.array([(each.pose[1:3, 3], each.size[::2]) for each in sheets]).swapaxes(
        0, 1
    )
    gaps = np.abs((np.abs(edges.points[:, None, 1:] - centres) - sizes / 2).max(axis=2)).min(axis=1)
    assert len(edges) > 80 and np.percentile(gaps, 90) < 0.006
    assert np.abs(edges.points[:, 0] - 1.3).max() < 0.015
    assert np.median(np.abs(edges.directions).max(axis=1)) > 0.998


def test_intensity_edges_in_use_overrule_a_direction_that_the_shape_seems_to_show_for_one_frame():
    _, scans = filmed("posters", infrared=True)
    features, here = extract(scans[0], FeatureParams()).features, np.eye(4)
    across_wall, texture = np.diag([0.0, 0, 1, 1, 1, 0]), Photometric()
    guess, nothing = Guess(here, 0.02**2 * np.eye(6)), np.zeros((0, 3))
    seen = Subspace.spanned_by(np.eye(6)[:, 2:5])
    weak = Alignment(
        here, np.zeros(6), 1e6 * across_wall, seen, 1.0, nothing, nothing[:, 0], None, None
    )
    assert not texture.refine(weak, features, guess, [(features, here)]).is_degenerate

    slip = np.array([0.03, 0, 0, 0, 0, 0])
    fooled = replace(
        weak,
        T_target_sensor=se3.exp(slip),
        twist=slip,
        information=weak.information + 1e3 * np.eye(6),
        observable=seen + seen.complement,
    )
    assert (
        se3.separation(texture.refine(fooled, features, guess, []).T_target_sensor, here)[0] < 0.003
    )


def test_intensity_edges_overrule_a_weak_shape_that_is_sure_and_wrong():
    _, scans = filmed("posters", infrared=True)
    features, here, texture = extract(scans[0], FeatureParams()).features, np.eye(4), Photometric()
    slip, nothing = np.array([0.035, 0, 0, 0, 0, 0]), np.zeros((0, 3))
    seen, sure = Subspace.spanned_by(np.eye(6)[:, [0, 2, 3, 4]]), np.diag([1.0, 0, 1, 1, 1, 0])
    fooled = Alignment(
        se3.exp(slip), slip, 1e7 * sure, seen, 1.0, nothing, nothing[:, 0], None, None
    )

    fit = texture.refine(fooled, features, Guess(here, 0.02**2 * np.eye(6)), [(features, here)])

    assert not fit.is_degenerate and se3.separation(fit.T_target_sensor, here)[0] < 0.003


def test_no_image_is_read_where_the_shape_is_enough():
    _, scans = filmed("room_walk", 2, infrared=True)
    unreadable = [replace(s, infrared=replace(s.infrared, load=pytest.fail)) for s in scans]
    assert {each.tracking for each in track(unreadable)} == {Tracking.GOOD}


def test_a_real_desks_colour_stands_in_for_its_rims():
    """Without either the pose slides, by 5 to 18 cm as the first frame has it: so six starts."""
    recording = open_recording(real_data("d435_desk"))
    marked = [extract(scan, FeatureParams(edges=0)).features for scan in recording]
    plain = [Features(each.stamp, each.edges, each.planes) for each in marked]
    starts = 0, 3, 7, 11, 15, 19

    def errors(frames):
        for first in starts:
            estimates = map(Odometry(OdometryParams()).step, frames[first:])
            rows = [tum_row(each.stamp, each.T_odom_sensor) for each in estimates]
            yield ate(np.array(rows), recording.truth).rmse

    with_colour, without = list(errors(marked)), list(errors(plain))
    assert np.mean(with_colour) < 0.5 * np.mean(without)
    passed = {first: metres < 0.04 for first, metres in zip(starts, with_colour, strict=True)}
    expect_misses(2, passed, "from some first frames the pose slides along the desk despite colour")
