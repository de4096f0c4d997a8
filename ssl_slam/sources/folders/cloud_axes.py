"""Which frame a folder's clouds were saved in. The files do not say, but the points show it."""

import math
from dataclasses import replace

import numpy as np

from ssl_slam.core.scan import optical_axes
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
    x, _, z = np.concatenate([np.empty((0, 3)), *map(_probes, clouds)]).T
    return len(z) > 0 and bool((z < 0).mean() > 0.99 and (x > -z).mean() < 0.5)


def _wander(clouds: list[CloudFile]) -> float:
    """How far the edges of the view move between clouds; infinite if one is no forward view."""
    edges = []
    for points in filter(len, map(_probes, clouds)):
        points = points @ optical_axes(points)
        if (ahead := points[:, 2] > 0).mean() < 0.9:
            return math.inf
        bearings = np.arctan2(points[ahead, :2], points[ahead, 2:])
        edges.append(np.percentile(bearings, [0.5, 99.5], axis=0))
    # The constant lets the points stand as they are when neither frame shows any movement.
    return 0.01 + float(np.ptp(edges, axis=0).sum()) if edges else math.inf


def _probes(cloud: CloudFile) -> np.ndarray:
    points = cloud.points.reshape(-1, 3)
    with np.errstate(invalid="ignore"):
        points = points[:: len(points) // PROBES | 1].astype(float)
    return points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
