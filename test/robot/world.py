"""The truth: a round robot with wheels and an L515, among the simulator's shapes."""

from unittest.mock import patch

import numpy as np
from scipy.spatial.transform import Rotation

from robot.navigator import RADIUS
from ssl_slam.core import se3
from ssl_slam.core.scan import R_BODY_OPTICAL
from ssl_slam.export.saved_map import encode_map
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim import wheels
from ssl_slam.sim.paths import Path
from ssl_slam.sim.scenes import SCENES, Scene
from ssl_slam.sim.simulation import EPOCH, Simulation
from ssl_slam.sim.stream import Shot

STEP, LONGEST = 0.1, 3600.0  # s
HEIGHT = 0.6  # m
# Not as in the survey: lower, ahead of the axle, and tilted down.
T_BASE_BODY = se3.pose(Rotation.from_euler("y", 10, degrees=True).as_matrix(), [0.1, 0, 0.45])
T_BASE_OPTICAL = T_BASE_BODY @ se3.pose(R_BODY_OPTICAL)


def camera_in(scene, seed=0):
    with patch.dict(SCENES, given=lambda _: scene):
        return Simulation("given", "qvga", seed, rate=1 / STEP)


def survey(scene, folder, seed=0):
    """Map a scene along its own path, with no TF, as `ssl-slam run` would."""
    pipeline = Pipeline()
    for scan in camera_in(scene, seed):
        pipeline.step(scan)
    pipeline.settle()
    folder.mkdir(exist_ok=True)
    (folder / "map.npz").write_bytes(encode_map(pipeline.mapping))


def clearances(shapes, places):
    """From the robot's side to the nearest shape but the floor, at each of (n, 2) places."""
    heights = np.arange(0.02, HEIGHT, 0.02)
    axes = np.column_stack([places.repeat(len(heights), axis=0), np.tile(heights, len(places))])
    nearest = np.full(len(axes), np.inf)
    for shape in shapes:
        if shape.pose[2, 3] > 0:
            np.minimum(nearest, shape.signed_distance(axes), out=nearest)
    return nearest.reshape(len(places), -1).min(axis=1) - RADIUS


class World:
    """A command takes effect one step late, as on a real robot. Nothing stops it but commands."""

    def __init__(self, shapes, T_world_base, seed=0):
        self.poses = [T_world_base] * 2  # at each step so far, and at the next
        now = Path(lambda _: self.poses[-2] @ T_BASE_BODY, STEP)
        self.camera = camera_in(Scene(shapes, now), seed + 1)
        self._wheels = wheels.measure(
            lambda t: self.poses[round(t / STEP)] @ T_BASE_BODY,
            *(T_BASE_BODY, np.arange(0, LONGEST, STEP), EPOCH, np.random.default_rng(seed)),
        )

    @property
    def stamp(self):
        return EPOCH + STEP * (len(self.poses) - 2)

    @property
    def places(self):
        """(n, 2): where it has been."""
        return np.array(self.poses[:-1])[:, :2, 3]

    def image(self):
        return self.camera.image(Shot(len(self.poses) - 2, self.stamp - EPOCH), self.stamp)

    def next_wheel_pose(self):
        """The stamp and `T_wheels_base` of each step in turn."""
        sample = next(self._wheels)
        return sample.stamp, sample.T_wheels_sensor @ se3.inverse(T_BASE_OPTICAL)

    def drive(self, speed, turn_rate):
        twist = np.array([speed, 0, 0, 0, 0, turn_rate])
        self.poses.append(self.poses[-1] @ se3.exp(STEP * twist))
