import io
import json

import numpy as np
import pytest
from PIL import Image
from staging import for_poses

from ssl_slam.calibration_file import from_names
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph.factors import NO_FACTORS
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.trajectory import Frames
from ssl_slam.core.places.keyframe import Keyframe
from ssl_slam.core.readings import WheelSample
from ssl_slam.core.se3 import pose
from ssl_slam.core.sensor.colors import ColoredPoints
from ssl_slam.export.report import SENSOR, encode_report
from ssl_slam.export.sensor_error import SensorError
from ssl_slam.replay import replay
from ssl_slam.sim.simulation import EPOCH, Simulation
from ssl_slam.sources import Recording
from ssl_slam.sources.ordering import merged


def error_of(terms, calibrates=True, x_forward=False):
    """Of a sensor that sees a sphere of 2 m, to ±30° across and ±0.4 in Y/Z."""
    u, v = np.meshgrid(np.linspace(-1, 1, 41) / 3**0.5, np.linspace(-0.4, 0.4, 41))
    right, down, ahead = np.array([u, v, np.ones_like(u)]).reshape(3, -1)
    rays = np.column_stack([ahead, -right, -down] if x_forward else [right, down, ahead])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    features = Features(0.0, Patches.empty(), Patches(2 * rays, -rays, np.ones(len(rays))))
    graph = PoseGraph.saved([Keyframe(features)], np.eye(4)[None], NO_FACTORS, from_names(terms))
    return SensorError.of(graph, calibrates)


@pytest.mark.parametrize("x_forward", [False, True])
def test_the_figures_are_those_of_the_view(x_forward):
    summary = error_of({"xx": -0.04, "fx": 0.015, "shutter": 0.025}, x_forward=x_forward).summary

    assert summary["depth_error_percent"] == pytest.approx([0, 1], abs=0.02)  # 4% × sin² 30°
    assert summary["focal_error_percent"] == pytest.approx([1.5, 0], abs=0.02)
    assert (summary["range_m"], summary["readout_ms"]) == ([2, 2], 20)


@pytest.mark.parametrize(
    ("terms", "calibrates", "state"),
    [
        ({}, False, "off"),
        ({}, True, "nothing found"),
        ({"x": 0.01}, False, "given"),
        ({"x": 0.01}, True, "found"),
    ],
)
def test_each_state_is_named_even_with_no_keyframes(terms, calibrates, state):
    blind = SensorError.of(PoseGraph(calibration=from_names(terms)), calibrates)
    for error in (error_of(terms, calibrates), blind):
        assert json.loads(json.dumps(error.summary, allow_nan=False))["state"] == state
        assert error.phrases


def test_the_report_is_red_on_the_side_that_reads_too_long():
    frames = Frames(np.arange(2.0), np.array(["good"] * 2), np.zeros(2, int), np.eye(2, 8))
    nothing = ColoredPoints(np.zeros((0, 3), np.float32), None)
    png = encode_report("", nothing, frames, None, None, sensor=error_of({"x": -0.02}))

    x, top, width, height = SENSOR
    row = np.asarray(Image.open(io.BytesIO(png)), int)[top + height // 2 + 20, x : x + width]
    redness = row[:, 0] - row[:, 2]
    assert np.flatnonzero(redness < -50).max() < np.flatnonzero(redness > 50).min()


def wheel_scale(factor, seconds):
    """With wheels that report the true path, scaled."""
    simulation = Simulation("warehouse", "qvga", seconds=seconds)
    times = np.arange(0, seconds + 0.2, 0.02)
    samples = [
        WheelSample(EPOCH + t, pose(T[:3, :3], factor * T[:3, 3]))
        for t, T in zip(times, map(simulation.scene.pose, times), strict=True)
    ]
    scans = (simulation[i] for i in range(0, len(simulation), 3))
    recording = Recording("drive", len(simulation), lambda: merged(scans, samples))
    return replay(recording, for_poses()).summary["calibration"]["wheel_scale"]


@pytest.mark.parametrize("percent", [1, 3])
def test_wheels_that_read_long_are_told_within_their_sigma(percent):
    found = wheel_scale(1 + percent / 100, seconds=5)
    assert abs(found["error_percent"] - percent) < found["sigma_percent"] < 0.5


def test_wheels_that_have_hardly_turned_or_are_stuck_get_no_scale():
    assert wheel_scale(1.03, seconds=0.5) is None
    assert wheel_scale(0.0, seconds=3) is None
