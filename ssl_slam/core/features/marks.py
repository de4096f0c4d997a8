"""Marks: edges of brightness, lifted onto the surfaces that they lie on."""

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.features.brightness import Brightness, brightness_of
from ssl_slam.core.features.contours import find_contours
from ssl_slam.core.features.samples import Samples
from ssl_slam.core.features.scatter import Scatter
from ssl_slam.core.features.thinning import thin
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import cross, dot, unit
from ssl_slam.core.scan import Scan

BUDGET = 160
AROUND, REACH = 3, 2.5  # planes, within so many cells of a mark, must be one surface
FLAT, FLAT_PER_METRE, SAME_WAY = 0.005, 0.006, 0.85  # m, and a cosine
GRAZING = 0.15  # the cosine past which a mark could be anywhere along its surface
LEAST_SIGMA, SIGMA_IN_PIXELS = 0.001, 0.3


def find_marks(scan: Scan, samples: Samples | Scatter, planes: Patches) -> Patches:
    """In the scan's frame. `planes` are all that it has, in optical axes."""
    if len(planes) < AROUND or not (brightness := brightness_of(scan, samples.image)):
        return Patches.empty()
    T_camera_optical = brightness.T_camera_scan @ se3.pose(samples.R_sensor_optical)
    marks = _lifted(brightness, planes.transformed(T_camera_optical), samples.cell_angle)
    return thin(marks, marks.sigmas, BUDGET).transformed(se3.inverse(brightness.T_camera_scan))


def _lifted(brightness: Brightness, planes: Patches, cell: float) -> Patches:
    """In the camera's frame. At a rim, or where the two cameras see different things, is none."""
    centres, directions = find_contours(brightness.image, brightness.least_step)
    rays, ahead = np.split(brightness.rays(np.hstack([centres, centres + directions])), 2)
    some = np.isfinite(rays + ahead).all(axis=1).nonzero()[0]
    if not len(some):
        return Patches.empty()
    tangents = planes.points[:, :2] / np.maximum(planes.points[:, 2:], 1e-3)
    tree = cKDTree(tangents, 32, balanced_tree=False, compact_nodes=False)
    gaps, around = tree.query(rays[some, :2], AROUND, distance_upper_bound=REACH * cell)
    is_found = np.isfinite(gaps[:, -1])
    rays, ahead, around = rays[some[is_found]], ahead[some[is_found]], around[is_found].T

    points, normals = planes.points[around], planes.directions[around]
    middle, normal = points.mean(axis=0), unit(normals.sum(axis=0))
    facing, lengths = -dot(normal, rays), np.sqrt(dot(rays, rays))
    depths = -dot(normal, middle) / np.maximum(facing, 1e-3)
    cosines, ranges = facing / lengths, depths * lengths
    bumps = np.abs(np.einsum("kni,ni->kn", points - middle, normal)).max(axis=0)
    is_flat = bumps < FLAT + FLAT_PER_METRE * ranges
    is_flat &= np.einsum("kni,ni->kn", normals, normal).min(axis=0) > SAME_WAY

    lines = unit(cross(normal, cross(rays, ahead)))
    sigmas = LEAST_SIGMA + SIGMA_IN_PIXELS * brightness.pixel * ranges
    times = None
    if planes.times is not None:
        times = planes.times[around[0]]
    elif brightness.delay:
        times = np.full(len(rays), brightness.delay)
    marks = Patches(rays * depths[:, None], lines, sigmas, times)
    return marks.take((is_flat & (cosines > GRAZING)).nonzero()[0])
