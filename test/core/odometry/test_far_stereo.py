"""A stereo camera before a desk, with a far background."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from staging import held, staged

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.sim.furniture import GREY, WOOD, box, shell


@pytest.mark.parametrize("seed", [0, 1])
def test_a_background_of_noise_does_not_cost_the_first_frames(seed):
    desk = [
        box(0.9, 0, 0, (0.9, 2.4, 0.72), WOOD),
        *(box(0.9, y, 0.72, (0.2, 0.45, 0.35), GREY, yaw) for y, yaw in [(-0.3, 25), (0.3, -30)]),
    ]
    shapes, rng = [*shell((12, 9, 3), GREY), *desk], np.random.default_rng(seed)
    simulation = staged(shapes, lambda t: held(0, 0.2 * t, 1.0, pitch=0.1), 0.2, seed=seed)
    odometry, estimates = Odometry(OdometryParams()), []
    for scan in simulation:
        # Smooth noise in disparity: 3 mm at 0.8 m, and 18 cm at 6 m.
        noise = gaussian_filter(rng.normal(size=scan.depth.shape), 3)
        depth = scan.depth * scan.metres_per_unit
        depth /= 1 + depth * 0.005 * noise / noise.std()
        scan = replace(scan, depth=depth, metres_per_unit=1.0)
        estimates.append(odometry.step(extract(scan, FeatureParams()).features))

    assert all(each.tracking is Tracking.GOOD for each in estimates)
    ours = se3.inverse(estimates[0].T_odom_sensor) @ estimates[-1].T_odom_sensor
    true = se3.inverse(simulation.scene.pose(0)) @ simulation.scene.pose(5 / 30)
    assert se3.separation(ours, true)[0] < 0.01
