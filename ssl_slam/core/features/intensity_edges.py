"""Intensity edges: the edges of an image, back-projected onto the planes that they lie on."""

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.features.brightness import Brightness, brightness_of
from ssl_slam.core.features.contours import find_contours
from ssl_slam.core.features.sampling import normal_space_sample
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import cross, dot, unit
from ssl_slam.core.scan import Scan
from ssl_slam.core.sensor.noise import MIN_SIGMA
from ssl_slam.core.sensor.range_image import RangeImage

BUDGET = 160  # intensity edges in a scan
AROUND, RADIUS = 3, 2.5  # So many planes, within so many cells of an edge, must be one surface,
FLAT = 0.01  # to within this share of their range.
GRAZING = 0.15  # the cosine of incidence under which an edge could be anywhere along its surface
SIGMA_IN_PIXELS = 0.3


def find_intensity_edges(scan: Scan, samples: RangeImage, planes: Patches, apart: float) -> Patches:
    """A scan's intensity edges, in its frame. `planes` are all that it has, an angle `apart`."""
    if len(planes) < AROUND or not (brightness := brightness_of(scan, samples)):
        return Patches.empty()
    seen = planes.transformed(brightness.T_camera_scan)
    edges = _back_projected(brightness, seen, apart)
    edges = normal_space_sample(edges, edges.sigmas, BUDGET)
    return edges.transformed(se3.inverse(brightness.T_camera_scan))


def _back_projected(brightness: Brightness, planes: Patches, cell: float) -> Patches:
    """In the camera's frame: where each contour's ray meets the flat surface around it."""
    centres, directions = find_contours(brightness.image, brightness.min_step)
    rays, ahead = np.split(brightness.rays(np.hstack([centres, centres + directions])), 2)
    some = np.isfinite(rays + ahead).all(axis=1).nonzero()[0]
    if not len(some):
        return Patches.empty()
    tangents = planes.points[:, :2] / np.maximum(planes.points[:, 2:], 1e-3)
    tree = cKDTree(tangents, 32, balanced_tree=False, compact_nodes=False)
    gaps, around = tree.query(rays[some, :2], AROUND, distance_upper_bound=RADIUS * cell)
    is_found = np.isfinite(gaps[:, -1])
    rays, ahead, around = rays[some[is_found]], ahead[some[is_found]], around[is_found].T

    points, normals = planes.points[around], planes.directions[around]
    middle, normal = points.mean(axis=0), unit(normals.sum(axis=0))
    facing, lengths = -dot(normal, rays), np.sqrt(dot(rays, rays))
    depths = -dot(normal, middle) / np.maximum(facing, 1e-3)
    cosines, ranges = facing / lengths, depths * lengths
    bumps = np.abs(np.einsum("kni,ni->kn", points - middle, normal)).max(axis=0)
    is_flat = bumps < FLAT * ranges

    lines = unit(cross(normal, cross(rays, ahead)))
    sigmas = MIN_SIGMA + SIGMA_IN_PIXELS * brightness.pixel * ranges
    times = None
    if planes.times is not None:
        times = planes.times[around[0]]
    elif brightness.delay:
        times = np.full(len(rays), brightness.delay)
    edges = Patches(rays * depths[:, None], lines, sigmas, times)
    return edges.where(is_flat & (cosines > GRAZING))
