"""Which frame a folder's clouds were saved in. The files do not say, but the points show it."""

import math
from dataclasses import replace

import numpy as np

from ssl_slam.core.scan import fits_cone
from ssl_slam.sources.folders.cloud_file import CloudFile

PROBES = 20_000


def seen_from_viewpoint(cloud: CloudFile) -> CloudFile:
    """A cloud that was saved in the world's frame, in the sensor's."""
    if cloud.viewpoint is None:
        return cloud
    R, t = cloud.viewpoint[:3, :3], cloud.viewpoint[:3, 3]
    # Zeros are no reading, and must not be moved to where they would be one.
    points = np.where(cloud.points.any(axis=-1, keepdims=True), cloud.points, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        return replace(cloud, points=((points - t) @ R).astype(np.float32))


def turned_over(cloud: CloudFile) -> CloudFile:
    """From OpenGL's axes, with y up and z backward, to optical ones."""
    with np.errstate(invalid="ignore"):
        return replace(cloud, points=cloud.points * np.array([1, -1, -1], np.float32))


def are_in_world_frame(clouds: list[CloudFile]) -> bool:
    """PCD allows either frame. Only in the sensor's does the field of view stay where it is."""
    if all(each.viewpoint is None for each in clouds):
        return False
    moved = [seen_from_viewpoint(each) for each in clouds]
    return _wander(moved) < _wander(clouds) / 2


def look_backward(clouds: list[CloudFile]) -> bool:
    """Whether they lie along −z, as the RealSense Viewer and SDK export them."""
    x, y, z = np.concatenate([np.empty((0, 3)), *map(_probes, clouds)]).T
    # A LiDAR that sees only the ground has z < 0 too, but its points are mostly to the sides.
    return len(z) > 0 and bool((z < 0).mean() > 0.99 and (np.hypot(x, y) > -z).mean() < 0.5)


def _wander(clouds: list[CloudFile]) -> float:
    """How far the edges of the view move between clouds, as a share of its width."""
    views = list(filter(len, map(_probes, clouds)))
    if not views:
        return math.inf
    rays = (points / np.linalg.norm(points, axis=1, keepdims=True) for points in views)
    edges = np.array([np.percentile(each, [0.5, 99.5], axis=0) for each in rays])
    low, high = np.median(edges, axis=0)
    is_usual = all(map(fits_cone, views)) or bool((low[:2] < -0.7).all() and (high[:2] > 0.7).all())
    # When neither frame shows any movement, the points stand as they are, unless only the other
    # frame makes them a cone or a ring.
    return (0.01 if is_usual else 0.1) + np.ptp(edges, axis=0).sum() / max((high - low).max(), 1e-9)


def _probes(cloud: CloudFile) -> np.ndarray:
    points = cloud.points.reshape(-1, 3)
    with np.errstate(invalid="ignore"):
        points = points[:: len(points) // PROBES | 1].astype(float)
    return points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
