"""Depth images of exactly known geometry."""

import numpy as np

from ssl_slam.core.scan import Camera, DepthImage

CAMERA = Camera(640, 480, 460.0, 460.0, 319.5, 239.5)


def rays(camera=CAMERA):
    rows, columns = np.indices((camera.height, camera.width))
    u, v = (columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy
    return np.dstack([u, v, np.ones_like(u)])


def plane(normal, distance):
    """Depths of the plane normal · p = distance."""
    with np.errstate(divide="ignore"):
        return np.maximum(distance / (rays() @ normal), 0)


def board_before_wall(half_width=0.3, near=1.5, far=3.0):
    on_board = (np.abs(near * rays()[..., :2]) < half_width).all(axis=-1)
    return np.where(on_board, near, far)


def image(depth, stamp=0.0):
    return DepthImage(stamp, depth, 1.0, CAMERA)


def points_of(scan):
    """An organised cloud, with zeros for no reading."""
    return rays(scan.camera) * (scan.depth * scan.metres_per_unit)[..., None]
