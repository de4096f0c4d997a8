"""A sparse LiDAR like a Livox: one beam, swept by two prisms, that takes time over each cloud."""

from collections.abc import Iterator

import numpy as np

from ssl_slam.core.scan import R_BODY_OPTICAL, Cloud
from ssl_slam.sim import l515
from ssl_slam.sim.simulation import Simulation

IMAGES = 3  # of the simulation in each cloud, which so comes at 10 Hz
POINTS = 3400  # from each image
PRISMS = np.array([[113.3], [-71.9]])  # Hz, with no common multiple, so that no cloud repeats
RANGE_NOISE = 0.015  # m


def rosette_clouds(simulation: Simulation) -> Iterator[Cloud]:
    """In body axes. Each point is read from the image that is nearest in time, and has its time."""
    for first in range(0, len(simulation) - IMAGES + 1, IMAGES):
        parts = [_swept(simulation, first + i) for i in range(IMAGES)]
        times = np.repeat(np.arange(IMAGES) / l515.RATE, [len(each) for each in parts])
        points = (np.concatenate(parts) @ R_BODY_OPTICAL.T).astype(np.float32)
        yield Cloud(float(simulation.truth[first, 0]), points, times=times.astype(np.float32))


def _swept(simulation: Simulation, i: int) -> np.ndarray:
    image, camera = simulation[i], simulation.camera
    spot = np.exp(2j * np.pi * PRISMS * (i + np.arange(POINTS) / POINTS) / l515.RATE).mean(axis=0)
    columns = np.rint(camera.cx * (1 + spot.real)).astype(int)
    rows = np.rint(camera.cy * (1 + spot.imag)).astype(int)
    z = image.depth[rows, columns] * image.metres_per_unit
    rays = np.array([(columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy, z > 0])
    noise = np.random.default_rng([simulation.seed, 1 + i, 1]).normal(0, RANGE_NOISE, POINTS)
    return (rays * (z + noise)).T[z > 0]
