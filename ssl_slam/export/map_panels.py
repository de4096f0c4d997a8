"""The report's views of the map: from above, as a 2-D map, and slanted."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ssl_slam.core.mapping.floor.plan import FloorPlan
from ssl_slam.core.sensor.colors import ColoredPoints
from ssl_slam.export.colors import shown_colors
from ssl_slam.export.nav2 import GREY, shades
from ssl_slam.export.projection import project, view_axes

SLANTED = view_axes(azimuth=-150, elevation=38)  # from behind the first view, and to its right
LEAST_SPAN, MARGIN = 0.5, 1.08  # m; and of the span
MOST_PIXELS = 1000  # along a side of the 2-D map's image, which is more than its panel has
STRAYS = 0.1  # percent of the points on each side that may be left out of the picture


@dataclass(frozen=True)
class Line:
    """(n, 3) points of the map frame, with NaN for a gap, and how matplotlib is to draw them."""

    points: np.ndarray
    style: dict


def draw_from_above(axes: Axes, surface: ColoredPoints, lines: list[Line]) -> None:
    """The plan, with one scale on both axes."""
    _draw(axes, np.eye(3), surface, lines)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def draw_plan(axes: Axes, plan: FloorPlan, path: list[Line], above: Axes) -> None:
    """The 2-D map as Nav2 gets it, over the same area as the view from above."""
    stride = max(plan.grid.shape) // MOST_PIXELS + 1
    cells = plan.grid.pooled(stride) if stride > 1 else plan.cells
    (left, bottom, _), (height, width) = (
        plan.corner,
        stride * plan.resolution * np.array(cells.shape),
    )
    extent = left, left + width, bottom, bottom + height
    axes.imshow(shades(cells), "gray", vmin=0, vmax=255, origin="lower", extent=extent)
    thin: dict = {"lw": 0.8, "path_effects": []}
    for line in path:
        axes.plot(*line.points.T[:2], **line.style | thin)
    label = (
        "no floor was found, so the 2-D map is blank"
        if plan.problem
        else "the 2-D map: white is free"
    )
    axes.set(xlim=above.get_xlim(), ylim=above.get_ylim(), yticks=[], xlabel=label)
    axes.set_facecolor(str(GREY / 255))


def draw_slanted(axes: Axes, surface: ColoredPoints, lines: list[Line]) -> None:
    """A parallel projection, over a grid at the height of the floor."""
    _draw(axes, SLANTED, surface, lines)
    low, high = _bounds(surface.points, lines)
    step = np.diff(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, (high - low)[:2].max()))[0]
    xs, ys = (step * np.arange(low[i] // step, high[i] // step + 2) for i in (0, 1))
    ends = [[(x, ys[0]), (x, ys[-1]), (np.nan, np.nan)] for x in xs]
    ends += [[(xs[0], y), (xs[-1], y), (np.nan, np.nan)] for y in ys]
    right, up = SLANTED[:2] @ np.insert(np.reshape(ends, (-1, 2)), 2, low[2], axis=1).T
    axes.plot(right, up, color="0.85", lw=0.7, zorder=-1)
    axes.set(xticks=[], yticks=[], xlabel=f"from behind the first view, on a grid of {step:g} m")


def _draw(axes: Axes, R_view_map: np.ndarray, surface: ColoredPoints, lines: list[Line]) -> None:
    points = surface.points @ R_view_map.T.astype(np.float32)
    lines = [Line(each.points @ R_view_map.T, each.style) for each in lines]
    low, high = _bounds(points, lines)
    # The image has the panel's own pixels, so that nothing is resampled.
    size = np.rint(axes.bbox.size)
    pixel = MARGIN * ((high - low)[:2] / size).max()
    left, bottom = corner = (low + high)[:2] / 2 - pixel * size / 2
    right, top = corner + pixel * size
    view = project(points, corner, pixel, (int(size[1]), int(size[0])))

    seen, image = np.flatnonzero(view.index >= 0), np.zeros((*view.index.shape, 4), np.uint8)
    colors, pixels = shown_colors(surface).take(view.index.take(seen), 0), image.reshape(-1, 4)
    pixels[seen, :3], pixels[seen, 3] = colors * view.shade.take(seen)[:, None], 255
    axes.imshow(image, origin="lower", extent=(left, right, bottom, top), interpolation="nearest")
    for line in lines:
        axes.plot(line.points[:, 0], line.points[:, 1], **line.style)
    axes.set(xlim=(left, right), ylim=(bottom, top))


def _bounds(points: np.ndarray, lines: list[Line]) -> tuple[np.ndarray, np.ndarray]:
    parts = [each.points for each in lines]
    if len(points):
        some = points[:: len(points) // 50_000 + 1]
        parts.append(np.percentile(some, [STRAYS, 100 - STRAYS], axis=0))
    low, high = np.nanmin(np.vstack(parts), axis=0), np.nanmax(np.vstack(parts), axis=0)
    lacking = (LEAST_SPAN - (high - low)).clip(min=0) / 2
    return low - lacking, high + lacking
