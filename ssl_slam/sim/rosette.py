"""A sparse LiDAR like a Livox: one beam, swept by two prisms, that takes time over each cloud."""

from collections.abc import Iterator

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.readings import ImuSample, WheelSample
from ssl_slam.core.scan import R_BODY_OPTICAL, Cloud
from ssl_slam.sim.faults import clip_limit
from ssl_slam.sim.simulation import EPOCH, Simulation, truth_of
from ssl_slam.sim.stream import Delivery, Shot, deliveries
from ssl_slam.sources.ordering import Event, merged

IMAGES = 3  # of the simulation in each cloud, which so comes at 10 Hz
POINTS = 3400  # from each image
PRISMS = np.array([[113.3], [-71.9]])  # Hz, with no common multiple, so that no cloud repeats
RANGE_NOISE = 0.015  # m


def rosette_clouds(simulation: Simulation) -> Iterator[Cloud]:
    """In body axes. Each point is read from the image that is nearest in time, and has its time."""
    for each in _stream(simulation):
        parts = [_swept(simulation, shot) for shot in _shots(simulation, each.shot)]
        times = np.repeat(np.arange(IMAGES) / simulation.rate, [len(part) for part in parts])
        points = (np.concatenate(parts) @ R_BODY_OPTICAL.T).astype(np.float32)
        yield Cloud(float(EPOCH + each.stamp), points, times=times.astype(np.float32))


def rosette_truth(simulation: Simulation) -> np.ndarray:
    """A TUM row for each cloud, of its frame in the world."""
    scans = _stream(simulation)
    return truth_of(scans, simulation.scene.path.pose) if scans else np.zeros((0, 8))


def rosette_events(simulation: Simulation) -> Iterator[Event]:
    """The clouds, and any readings in the same axes, in the order of `Recording.events`."""
    R, T_optical_body = R_BODY_OPTICAL, se3.pose(R_BODY_OPTICAL.T)
    imu = (
        ImuSample(each.stamp, R @ each.angular_velocity, R @ each.acceleration)
        for each in simulation.imu_samples()
    )
    wheels = (
        WheelSample(each.stamp, each.T_wheels_sensor @ T_optical_body)
        for each in simulation.wheel_samples()
    )
    return merged(rosette_clouds(simulation), imu, wheels)


def _stream(simulation: Simulation) -> list[Delivery]:
    starts = simulation.times[::IMAGES][: len(simulation.times) // IMAGES]
    return deliveries(starts, IMAGES / simulation.rate, simulation.faults, simulation.chance)


def _shots(simulation: Simulation, cloud: Shot) -> Iterator[Shot]:
    """The images that a cloud is read from."""
    first = IMAGES * cloud.index
    lag = cloud.seconds - simulation.times[first]
    for i in range(first, first + IMAGES):
        yield Shot(i, simulation.times[i] + lag, cloud.is_second_sensor)


def _swept(simulation: Simulation, shot: Shot) -> np.ndarray:
    image, camera, i = simulation.image(shot, EPOCH), simulation.camera, shot.index
    spot = np.exp(2j * np.pi * PRISMS * (i + np.arange(POINTS) / POINTS) / simulation.rate).mean(
        axis=0
    )
    columns = np.rint(camera.cx * (1 + spot.real)).astype(int)
    rows = np.rint(camera.cy * (1 + spot.imag)).astype(int)
    z = image.depth[rows, columns] * image.metres_per_unit
    rays = np.array([(columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy, z > 0])
    rng = np.random.default_rng([simulation.seed, 1 + i, 3 if shot.is_second_sensor else 1])
    points = (rays * (z + rng.normal(0, RANGE_NOISE, POINTS))).T[z > 0]
    if "far_clip" in simulation.faults:  # A LiDAR clips its range, not its depth.
        limit, ranges = clip_limit(simulation.chance), np.linalg.norm(points, axis=1)
        # What the image has clipped is no surface, so noise must not bring it within range.
        is_clipped = (ranges > limit) | (z[z > 0] > limit - image.metres_per_unit)
        points[is_clipped] *= limit / ranges[is_clipped, None]
    return points
