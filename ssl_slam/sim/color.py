"""The colour camera beside the depth sensor: matt shapes under one distant light."""

from collections.abc import Sequence

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.scan import Camera
from ssl_slam.core.se3 import Pose
from ssl_slam.sim.render import pixel_rays, render
from ssl_slam.sim.shapes import Shape

# 14 mm above the depth sensor, 4 mm ahead of it, and turned by about a degree.
T_COLOR_DEPTH = se3.exp(np.array([0.0, 0.014, -0.004, 0.02, -0.005, 0.003]))
LIGHT = np.array([0.2, 0.5, 0.84])  # towards it, in the world
AMBIENT = 0.7  # the brightness of a surface that the light only grazes


def camera(depth: Camera) -> Camera:
    """Unlike the depth camera in every number, so that mistaking one for the other shows."""
    width, height = depth.width * 3 // 4, depth.height * 3 // 4
    return Camera(width, height, 0.7 * depth.fx, 0.7 * depth.fy, 0.51 * width, 0.48 * height)


def photograph(
    shapes: Sequence[Shape], camera: Camera, T_world_depth: Pose, t: float
) -> np.ndarray:
    """The (height, width, 3) uint8 RGB image, which is black where there is nothing."""
    T_world_color = T_world_depth @ se3.inverse(T_COLOR_DEPTH)
    view = render(shapes, camera, T_world_color, t)
    # Across a plane n·p = d, inverse depth is n·(x, y, 1)/d, so its slopes give the normal.
    x, y = pixel_rays(camera)
    down, across = np.gradient(view.inverse_depth)
    a, b = across * camera.fx, down * camera.fy
    normals = np.dstack([a, b, view.inverse_depth - a * x - b * y])
    cosine = normals @ (LIGHT @ T_world_color[:3, :3]) / (np.linalg.norm(normals, axis=2) + 1e-9)
    brightness = (AMBIENT + (1 - AMBIENT) * np.abs(cosine)) * (view.inverse_depth > 0)
    colours = np.array([shape.colour for shape in shapes]).take(view.shape_index, axis=0)
    return np.rint(255 * brightness[..., None] * colours).astype(np.uint8)
