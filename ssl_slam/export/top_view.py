"""A map as an image from above. Maps have millions of points, too many to plot one by one."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ssl_slam.core.colors import ColoredPoints
from ssl_slam.export.colors import shown_colors

PIXELS = 1000  # along the longer side
ROOM_HEIGHT = 2.0  # metres over the floor that no ceiling comes down to
CEILING_DEPTH = 0.3  # metres under the highest surface that lamps and beams take


@dataclass(frozen=True)
class TopView:
    """The highest surface under the ceiling, in each pixel."""

    height: np.ndarray  # (rows, columns) metres, NaN where nothing was seen; row 0 is the least y
    shade: np.ndarray  # (rows, columns) from 0 to 1, darker beside something higher
    extent: tuple[float, float, float, float]  # least and greatest x, then y
    colors: np.ndarray | None  # (rows, columns, 3) uint8, if the map has true colours


def under_ceiling(surface: ColoredPoints, eye_height: float) -> ColoredPoints:
    """The surface without what hides it from above. Nothing below `eye_height` is cut."""
    if not len(surface.points):
        return surface
    floor, top = np.percentile(surface.points[:, 2], [1, 99.5])
    cut = max(min(floor + ROOM_HEIGHT, top - CEILING_DEPTH), eye_height, floor + CEILING_DEPTH)
    kept = surface.points[:, 2] <= cut
    colors = None if surface.colors is None else surface.colors[kept]
    return ColoredPoints(surface.points[kept], colors)


def top_view(surface: ColoredPoints, spacing: float, eye_height: float) -> TopView | None:
    """Look down on points that lie `spacing` apart, from `under_ceiling`."""
    surface = under_ceiling(surface, eye_height)
    points, count = surface.points, len(surface.points)
    if not count:
        return None

    low = points[:, :2].min(axis=0) - 2 * spacing
    size = points[:, :2].max(axis=0) + 2 * spacing - low
    # Finer pixels than this would only make the discs below slow to draw.
    pixel = max(size.max() / PIXELS, spacing / 10)
    columns, rows = (size / pixel).astype(int) + 1
    column, row = ((points[:, :2] - low) / pixel).astype(int).T
    # A rank sorts by millimetres of height, and its remainder says which point it belongs to.
    floor, ranks = points[:, 2].min(), np.full((rows, columns), -1)
    millimetres = (1000 * (points[:, 2] - floor)).astype(int)
    np.maximum.at(ranks, (row, column), millimetres * count + np.arange(count))
    # Each point is drawn as a disc, just wide enough to close the gaps to its neighbours.
    ranks = ndimage.grey_dilation(ranks, footprint=_disc(0.75 * spacing / pixel))

    seen, highest = ranks >= 0, ranks % count
    height = points[highest, 2]
    ground = np.where(seen, height, floor)
    overhang = ndimage.gaussian_filter(ground, max(1.5 * spacing / pixel, 2.0)) - ground
    shade = 1 - 0.3 * np.tanh(overhang.clip(min=0) / 0.2)
    extent = low[0], low[0] + columns * pixel, low[1], low[1] + rows * pixel
    colors = None if surface.colors is None else shown_colors(surface)[highest]
    return TopView(np.where(seen, height, np.nan), shade, extent, colors)


def _disc(radius: float) -> np.ndarray:
    offsets = np.arange(-int(radius), int(radius) + 1)
    return np.hypot(*np.meshgrid(offsets, offsets)) <= radius
