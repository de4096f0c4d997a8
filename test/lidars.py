"""LiDARs of any field of view in a room of boxes, cast without the project's own code."""

import numpy as np
from scipy.spatial.transform import Rotation

# Opposite corners: the room, and what stands in it.
BOXES = np.array(
    [
        [(-4, -3, 0), (8, 3.5, 2.8)],
        [(1.5, 1.2, 0), (2.3, 2, 1.9)],
        [(-2.5, -2, 0), (-1.6, -1.1, 1.2)],
        [(4, -2.2, 0), (4.6, -1, 2.2)],
        [(-1.5, 1.5, 0), (-1, 2.4, 2.8)],
    ]
)
# Degrees: half the width, and the lowest and highest beam.
VIEWS = {"mid360": (180, -7, 52), "dome": (180, 0, 89), "cone": (35, -35, 35), "wide": (90, -30, 9)}


def rays(kind, seed=0, count=12_000):
    """Unit vectors, with x forward. A spinning LiDAR's are organised; the others never repeat."""
    if kind == "spinning":
        up, around = np.radians(np.mgrid[-25:15:16j, -180 : 180 : 360 / (count // 16)])
    else:
        half, low, high = VIEWS[kind]
        rng = np.random.default_rng(seed)
        around, up = np.radians(rng.uniform((-half, low), (half, high), (count, 2))).T
    return np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1)


def pose(t):
    """The rotation and position of a level sensor that drives an arc at about 0.5 m/s."""
    return Rotation.from_euler("z", 0.2 * t).as_matrix(), np.array([0.5 * t, 0.02 * t * t, 0.6])


def rosette(t, count, degrees):
    """The rays from time t of a Livox with two prisms, at 100,000 a second."""
    turns = 2j * np.pi * (t + np.arange(count) / 1e5)
    bend = np.radians(degrees / 4) * (np.exp(121.57 * turns) + np.exp(-77.73 * turns))
    aside = bend * np.sinc(np.abs(bend) / np.pi)
    return np.column_stack([np.cos(np.abs(bend)), aside.real, aside.imag])


def sweep(kind, t, noise=0.01, pose=pose, count=12_000):
    """The points in the sensor's frame, for a kind of LiDAR or for some rays."""
    seed, (R, position) = round(1000 * t), pose(t)
    beams = rays(kind, seed, count) if isinstance(kind, str) else kind
    with np.errstate(divide="ignore"):
        ends = (BOXES - position) / (beams @ R.T)[..., None, None, :]
    enters, leaves = ends.min(axis=-2).max(axis=-1), ends.max(axis=-2).min(axis=-1)
    hits = np.where(enters > leaves, np.inf, np.where(enters > 0, enters, leaves))
    ranges = np.where(hits > 0, hits, np.inf).min(axis=-1)
    ranges += np.random.default_rng(seed).normal(0, noise, ranges.shape)
    return (beams * ranges[..., None]).astype(np.float32)


def in_world(points, t):
    R, position = pose(t)
    return (points @ R.T + position).astype(np.float32)
