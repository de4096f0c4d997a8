"""Faults of the driver, the stream, the IMU and the wheels, beside the same run without them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from staging import held, staged

from ssl_slam.core import se3
from ssl_slam.sim import furniture as f
from ssl_slam.sim.chance import LENGTHS, Chance
from ssl_slam.sim.record import write_bag, write_folder, write_rosette
from ssl_slam.sim.rosette import rosette_clouds, rosette_truth
from ssl_slam.sim.simulation import EPOCH, FAULT_NAMES, Simulation
from ssl_slam.sim.stream import second_mounting


def pair(fault, scene="room", seed=0, seconds=3, **options):
    return (
        Simulation(scene, "qvga", seed, seconds, faults=each, rate=5, start=4, **options)
        for each in ([], [fault])
    )


def during(simulation, fault, stamps):
    return np.array([t - EPOCH in simulation.chance.spell(fault) for t in stamps])


@pytest.mark.parametrize("fault", LENGTHS)
def test_the_seed_says_when_a_fault_strikes(fault):
    spells = [Chance(seed, 6.0).spell(fault) for seed in range(20)]
    starts, ends = np.array([(each.start, each.end) for each in spells]).T

    assert len(set(starts)) == 20 and starts.min() >= 0.9 and ends.max() <= 5.1
    assert LENGTHS[fault][0] <= (ends - starts).min() < (ends - starts).max() <= LENGTHS[fault][1]


def test_far_clip_piles_readings_up_at_one_depth_or_for_the_rosette_one_range():
    plain, clipped = pair("far_clip", "warehouse")
    before, after = plain[0].depth, clipped[0].depth
    is_near = (before > 0) & (before < after.max())
    ranges = np.linalg.norm(next(rosette_clouds(clipped)).points, axis=1)

    assert 3 <= after.max() / 4000 <= 4 and 0.1 < is_near.mean() < 0.9
    assert_array_equal(after, np.where(is_near, before, after.max()))
    assert np.isclose(ranges, after.max() / 4000).mean() > 0.1


@pytest.mark.parametrize(("distance", "sigma"), [(2, 0.02), (4, 0.08)])
def test_stereo_noise_is_smooth_and_grows_with_the_square_of_the_depth(distance, sigma):
    wall = f.box(distance + 0.1, 0, -10, (0.2, 20, 20), f.WHITE)
    plain, noisy = (
        staged([wall], lambda _: held(0, 0, 0, pitch=0), 0.1, faults=each)
        for each in ([], ["stereo_noise"])
    )
    first, second = (
        (noisy[i].depth / 4000 - plain[i].depth / 4000)[20:-20, 20:-20] for i in (0, 1)
    )

    assert first.std() == pytest.approx(sigma, rel=0.15)
    assert np.diff(first).std() < 0.3 * sigma
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.2


@pytest.mark.parametrize("fault", ["blackout", "frozen"])
def test_for_a_while_the_image_is_empty_or_the_last_one_again(fault):
    plain, spoilt = pair(fault, seconds=2)
    is_hit = during(spoilt, fault, spoilt.truth[:, 0])
    instead = plain[is_hit.argmax() - 1].depth * (fault == "frozen")

    assert 2 < is_hit.sum() < len(plain) - 1
    assert_array_equal(spoilt.truth, plain.truth)
    for i, image in enumerate(spoilt):
        assert image.stamp == plain.truth[i, 0]
        assert_array_equal(image.depth, instead if is_hit[i] else plain[i].depth)


def test_a_frozen_rosette_repeats_its_whole_cloud():
    frozen = Simulation("room", "qvga", seconds=0.5, faults=["frozen"])
    first, *_, late, _ = clouds = list(rosette_clouds(frozen))

    assert_array_equal(late.points, first.points)
    assert_array_equal([each.stamp for each in clouds], rosette_truth(frozen)[:, 0])


def test_bunched_stamps_are_late_and_the_truth_has_them_too():
    plain, bunched = pair("bunched_stamps")
    steps = np.diff(bunched.truth[:, 0])

    assert steps.min() > 0 and np.isclose(steps, 0.001, atol=1e-6).mean() > 0.3
    assert (bunched.truth[:, 0] >= plain.truth[:, 0]).all()
    assert_array_equal(bunched.truth[:, 1:], plain.truth[:, 1:])
    assert bunched[-2].stamp == bunched.truth[-2, 0]
    assert_array_equal(bunched[-2].depth, plain[-2].depth)


def test_a_second_sensor_sees_the_same_room_from_its_own_mounting():
    plain, both = pair("two_sensors")
    image, c = both[-2], both.camera
    v, u = np.nonzero(image.depth)
    z = image.depth[v, u] * image.metres_per_unit
    points = np.column_stack([(u - c.cx) / c.fx * z, (v - c.cy) / c.fy * z, z])[::97]
    T_world_first = both.scene.pose(image.stamp - EPOCH)
    T_world_second = T_world_first @ second_mounting(both.chance)

    assert plain.truth[-2, 0] < image.stamp < plain.truth[-1, 0]
    assert_array_equal(both[-1].depth, plain[-1].depth)
    assert_allclose(both.truth[-2, 1:4], T_world_first[:3, 3], atol=1e-6)
    assert se3.separation(T_world_first, T_world_second)[1] >= 20
    assert np.quantile(both.scene.distance(se3.apply(T_world_second, points)), 0.9) < 0.015


@pytest.mark.parametrize("scene", ["warehouse", "handheld", "feet"])
def test_a_load_crosses_the_view_on_any_path(scene):
    plain, crossed = pair("passing_load", scene, seconds=5)
    inside = np.flatnonzero(during(crossed, "passing_load", crossed.truth[:, 0]))
    shares = [
        (crossed[i].depth < 0.98 * plain[i].depth).mean()
        for i in (inside[0] - 1, inside[len(inside) // 2], inside[-1] + 1)
    ]

    assert shares[0] == shares[2] == 0 and shares[1] > 0.5


@pytest.mark.parametrize(
    ("fault", "seed"), [("accel_shake", 0), *(("accel_dropout", i) for i in (0, 1))]
)
def test_the_accelerometer_fails_for_a_while_and_the_gyro_does_not(fault, seed):
    before, after = (
        np.array([[s.stamp, *s.angular_velocity, *s.acceleration] for s in each.imu_samples()])
        for each in pair(fault, seed=seed, seconds=1.2, imu=True)
    )
    is_hit = np.array([t - EPOCH in Chance(seed, 1.2).spell(fault) for t in after[:, 0]])

    assert is_hit.sum() >= 100
    assert_array_equal(after[~is_hit], before[~is_hit])
    assert_array_equal(after[:, :4], before[:, :4])
    if fault == "accel_shake":
        shake = (after - before)[is_hit, 4:]
        assert (shake.std(axis=0) > 2.5).all() and (abs(shake.mean(axis=0)) < 0.2).all()
    else:
        assert not np.nan_to_num(after[is_hit, 4:]).any()


def test_slipping_wheels_move_a_robot_that_stands():
    plain, slipping = (list(each.wheel_samples()) for each in pair("wheel_slip", "load_passes"))
    steps = np.linalg.norm(np.diff([s.T_wheels_sensor[:3, 3] for s in slipping], axis=0), axis=1)

    assert_allclose(plain[-1].T_wheels_sensor, plain[0].T_wheels_sensor, atol=1e-9)
    assert 50 <= (steps > 1e-6).sum() <= 100 and 0.2 <= 50 * steps.max() <= 0.6


def test_a_fault_brings_its_sensor_along_where_there_can_be_one():
    faults = ["wheel_slip", "accel_shake"]
    robot, walker = (Simulation(name, "qvga", 0, 0.1, faults=faults) for name in ("room", "demo"))

    assert list(robot.imu_samples()) and list(robot.wheel_samples())
    assert list(walker.imu_samples()) and not list(walker.wheel_samples())


@pytest.mark.parametrize("write", [write_folder, write_bag, write_rosette])
def test_all_faults_at_once_can_be_recorded(tmp_path, write):
    write(
        Simulation("room", "qvga", seconds=0.2, faults=FAULT_NAMES, infrared=True), tmp_path / "out"
    )

    assert any((tmp_path / "out").iterdir())
