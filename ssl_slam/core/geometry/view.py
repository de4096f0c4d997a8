"""What one cloud shows to be empty: everything in front of it."""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.scan import WIDEST_TANGENT, optical_axes
from ssl_slam.core.se3 import Pose

FINEST_PIXEL, COARSEST_PIXEL = 0.01, 0.03  # rad; between them, a pixel fits the cloud's spacing
FRINGE = 3  # pixels by which a view is widened close to the sensor
MARGIN = FRINGE + 1  # pixels of nothing round the image, which stand for all that is out of view


class View:
    """A cloud drawn as a coarse depth image, into which any place in the map can be projected.

    With a `voxel` size, it reaches as far as rays through such voxels would. Without one it is
    wary, for a sparse cloud: a place is empty only if all the readings around it are farther.
    """

    def __init__(self, cloud: np.ndarray, T_map_sensor: Pose, voxel: float = 0.0) -> None:
        R = optical_axes(cloud)
        x, y, z = (cloud @ R).T
        ahead = np.maximum(np.abs(x), np.abs(y)) < WIDEST_TANGENT * z
        tangents, z = np.array([x[ahead], y[ahead]]) / z[ahead], z[ahead]
        low, high = tangents.min(axis=1, initial=0), tangents.max(axis=1, initial=0)
        spacing = np.sqrt((high - low).prod() / (len(z) + 1))
        pixel = np.clip(spacing, FINEST_PIXEL, COARSEST_PIXEL)
        centre = MARGIN - low / pixel
        column, row = (tangents / pixel + centre[:, None]).round(6).astype(int)

        width, height = ((high - low) / pixel).astype(int) + 2 * MARGIN + 2
        nearest = np.full(height * width, np.inf, np.float32)
        np.minimum.at(nearest, row * width + column, z.astype(np.float32))
        self.depth = _clear_depth(nearest.reshape(height, width), voxel / pixel)

        K = np.array([[1 / pixel, 0, centre[0]], [0, 1 / pixel, centre[1]], [0, 0, 1]])
        # 3 × 4: takes a point of the map to (column · z, row · z, z).
        self.projection = K @ se3.inverse(T_map_sensor @ se3.pose(R))[:3]

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """How far each of (n, 3) points is in front of the cloud. NaN where nothing was seen."""
        column, row, z = self.projection[:, :3] @ points.T + self.projection[:, 3:]
        depth = self._depth_at(column, row, z)
        return np.where((z > 0) & (depth > 0), depth - z, np.nan)

    def may_see(self, centres: np.ndarray, radius: float) -> np.ndarray:
        """Which balls reach into the field of view."""
        (height, width), (P0, P1, P2) = self.depth.shape, self.projection
        sides = np.array([P0, P1, width * P2 - P0, height * P2 - P1])
        sides /= np.linalg.norm(sides[:, :3], axis=1, keepdims=True)
        return (sides[:, :3] @ centres.T + sides[:, 3:] > -radius).all(axis=0)

    def sees_past(self, origins: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(n, k): whether each of n origins plus each of k offsets is in front of the cloud."""
        A, b = self.projection[:, :3], self.projection[:, 3:]
        starts, steps = (A @ origins.T + b).astype(np.float32), (A @ offsets.T).astype(np.float32)
        column, row, z = starts[:, :, None] + steps[:, None, :]
        return (z > 0) & (z < self._depth_at(column, row, z))

    def _depth_at(self, column: np.ndarray, row: np.ndarray, z: np.ndarray) -> np.ndarray:
        scale = 1 / np.maximum(z, np.float32(1e-6))
        height, width = self.depth.shape
        pixel = np.clip(row * scale, 0, height - 1).astype(np.int32) * width
        pixel += np.clip(column * scale, 0, width - 1).astype(np.int32)
        return self.depth.take(pixel)


def _clear_depth(nearest: np.ndarray, voxel_pixels: float) -> np.ndarray:
    """How far each pixel is empty. A voxel one metre away is `voxel_pixels` wide."""
    # On one surface the nearest neighbour rules, or a grazing view would eat into a floor.
    around = _least_around(nearest, 1)
    depth = np.where((around > 0.8 * nearest) | np.isinf(nearest), around, nearest)
    fringe = _least_around(around, FRINGE - 1)
    if not voxel_pixels:
        return np.where(np.isinf(around), np.where(np.isinf(fringe), 0, fringe), around)
    # Close up, a ray passes through voxels whose centres are some pixels away from it.
    fringe = np.where(np.isinf(fringe), 0, np.minimum(fringe, voxel_pixels / FRINGE))
    return np.where(np.isinf(depth), fringe, depth).astype(np.float32)


def _least_around(image: np.ndarray, reach: int) -> np.ndarray:
    """Within so many pixels each way. The margin keeps one row from running into the next."""
    flat = image.ravel()
    for step in [1, image.shape[1]] * reach:
        before, flat = flat, flat.copy()
        np.minimum(flat[step:], before[:-step], out=flat[step:])
        np.minimum(flat[:-step], before[step:], out=flat[:-step])
    return flat.reshape(image.shape)
