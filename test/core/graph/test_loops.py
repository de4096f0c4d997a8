"""Loops, breaks and look-alikes, through the whole pipeline."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from recordings import real_data
from staging import drifting_ring, for_poses

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.graph import BackEnd, GraphParams
from ssl_slam.core.mapping.floor.plan import FREE
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.evaluation import ate
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.simulation import EPOCH, Simulation
from ssl_slam.sources import open_recording

RING = drifting_ring()
LOUNGE, HALL = Simulation("handheld", "qvga"), Simulation("warehouse", "qvga")


@cache
def ring():
    return [RING[i] for i in range(0, len(RING), 4)]


def run(scans, config=None):
    pipeline = Pipeline(config)
    estimates = [pipeline.step(scan) for scan in scans]
    pipeline.settle()
    return pipeline, estimates


def spliced(*parts):
    """Each part is a simulation and a range of its frames. They follow with no gap in time."""
    scans = [simulation[i] for simulation, *span in parts for i in range(*span, 2)]
    return [replace(each, stamp=EPOCH + i / 15) for i, each in enumerate(scans)]


def gap_between_passes(trajectory):
    """The RMS error of the second pass, from where the first had the same true position."""
    ours = trajectory[:, 1:4]
    true = RING.truth[RING.truth[:, 0].searchsorted(trajectory[:, 0] - 1e-3), 1:4]
    second = np.arange(len(ours) * 7 // 8, len(ours))
    first = np.linalg.norm(true[second, None] - true[: len(ours) // 2], axis=2).argmin(axis=1)
    gaps, true_gaps = (np.linalg.norm(each[second] - each[first], axis=1) for each in (ours, true))
    return np.sqrt(np.mean((gaps - true_gaps) ** 2))


def test_a_loop_is_closed_in_the_poses_and_the_maps_while_odometry_never_jumps():
    pipeline, estimates = run(ring())
    trajectory, mapping = pipeline.builder.trajectory, pipeline.mapping
    rows, live = trajectory.corrected().trajectory, trajectory.as_it_was().trajectory

    assert max(each.correction for each in trajectory.graph.loops) > 0.5
    assert gap_between_passes(rows) < 0.03
    assert ate(rows, RING.truth).rmse < 0.3 * ate(live, RING.truth).rmse
    np.testing.assert_allclose(live[:, 1:4], [e.T_map_sensor[:3, 3] for e in estimates], atol=1e-6)
    in_odom = [each.T_odom_sensor for each in estimates]
    assert max(map(se3.separation, in_odom, in_odom[1:]))[0] < 0.25

    plan = mapping.floor_plan()
    column, row = ((rows[10:, 1:3] - plan.corner[:2]) / plan.resolution).astype(int).T
    assert (plan.cells[row, column] == FREE).all()
    points = se3.apply(
        RING.scene.pose(0) @ se3.inverse(estimates[0].T_map_sensor), mapping.surface_points()
    )
    seen_twice = points[(np.abs(points[:, 0] + 2) < 1) & (points[:, 1] < 0)]
    assert np.quantile(RING.scene.distance(seen_twice[::5]), 0.99) < 0.1


def test_a_setting_leaves_loops_open():
    trajectory = run(ring(), for_poses("graph.close_loops=false"))[0].builder.trajectory
    assert not trajectory.graph.loops
    assert gap_between_passes(trajectory.corrected().trajectory) > 0.3


@pytest.mark.parametrize("seed", [0, 1])
def test_look_alikes_close_no_loop(seed):
    twins = Simulation("twins", "qvga", seed, faults=["short_range"])
    pipeline, _ = run((twins[i] for i in range(0, len(twins), 4)), for_poses())
    assert not pipeline.builder.trajectory.graph.loops
    assert ate(pipeline.builder.frames().trajectory, twins.truth).rmse < 0.1


def test_an_unknown_place_is_a_map_of_its_own_and_a_known_one_rejoins_the_first():
    pipeline, estimates = run(spliced((LOUNGE, 40, 150), (HALL, 500, 560), (LOUNGE, 60, 110)))
    home, away, back = estimates[:55], estimates[55:85], estimates[85:]

    assert all(each.tracking is Tracking.LOST or each.segment == 1 for each in away)
    assert "new segment" in away[-1].warnings[0]
    assert (back[-1].tracking, back[-1].segment, back[-1].warnings) == (Tracking.GOOD, 0, ())
    for now, before in zip(back, home[10:], strict=False):
        if now.segment == 0 and now.tracking is not Tracking.LOST:
            assert se3.separation(now.T_map_sensor, before.T_map_sensor)[0] < 0.03
    assert sorted(pipeline.builder.maps) == [0, 1]
    assert set(pipeline.builder.frames().segments[87:]) == {0}


def test_a_segment_is_joined_a_lap_later_though_its_guess_was_worse_than_it_knew():
    room, odometry = Simulation("room", "qvga"), Odometry(OdometryParams())
    back_end, slip = BackEnd(GraphParams()), se3.pose(np.eye(3), np.array([0.6, 0, 0]))
    for step, i in enumerate(range(0, len(room) + 150, 4)):
        features = replace(extract(room[i % len(room)], FeatureParams()).features, stamp=i / 30)
        local = odometry.step(features)
        if 8 < step < 40:  # It turns away from all that it has seen.
            continue
        if step >= 40:
            T = local.verdict.T_map_odom @ slip @ local.T_odom_sensor
            local = replace(local, verdict=replace(local.verdict, segment=1), T_map_sensor=T)
        estimate, _ = back_end.step(features, local)

    assert estimate.segment == 0
    assert se3.separation(estimate.T_odom_sensor, estimate.T_map_sensor)[0] > 0.5


def error_of(recording, scans, config=None):
    return ate(run(scans, config)[0].builder.frames().trajectory, recording.truth).rmse


def test_a_real_kitchen():
    recording = open_recording(real_data("hololens_kitchen"))
    assert error_of(recording, recording) < 0.035


def test_a_real_camera_that_turns_on_the_spot():
    recording = open_recording(real_data("tum_fr1_rpy_start"))
    scans = list(recording)
    errors = [error_of(recording, scans[first:], for_poses()) for first in range(5)]
    assert max(errors) < 0.016
