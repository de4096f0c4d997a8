"""The picture of a run: the map from above with the path, each frame's state, and the error."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_hex
from matplotlib.figure import Figure

from ssl_slam.core import se3
from ssl_slam.core.estimate import Tracking
from ssl_slam.core.survey import Frames
from ssl_slam.evaluation import TrajectoryError
from ssl_slam.export import colors
from ssl_slam.export.top_view import TopView

INK, FAINT, PATH = "#1d2733", "#c5ccd4", to_hex(tuple(np.divide(colors.PATH, 255)))
KINDS = {"good": PATH, "weak": "#f2b705", "lost": INK, "new segment": "#9b4dca"}
HEIGHTS = LinearSegmentedColormap.from_list("heights", colors.PALETTE / 255)
LEGEND: dict[str, Any] = {"fontsize": 9, "frameon": False, "columnspacing": 1, "handletextpad": 0.4}
WIDTH = 10.0  # inches
TITLE_LENGTH = 40  # characters that fit beside the legend


def encode_report(
    name: str,
    view: TopView | None,
    frames: Frames,
    truth: np.ndarray | None,
    error: TrajectoryError | None,
) -> bytes:
    """The PNG file. The truth is drawn only if there is an error, which holds its alignment."""
    aspect = view.height.shape[0] / view.height.shape[1] if view else 0.6
    heights = [float(np.clip(0.82 * WIDTH * aspect, 3.5, 7.0)), 0.5] + ([1.1] if error else [])
    # A bare Figure touches none of pyplot's global state and needs no display.
    figure = Figure(figsize=(WIDTH, sum(heights) + 0.7 * len(heights)), constrained_layout=True)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)

    plan = _panel(figure.add_subplot(grid[0]), "x (m)", "y (m)")
    title = f"{name}: {len(frames.trajectory):,} poses"
    plan.set_title(title[-TITLE_LENGTH:].replace("$", r"\$"), loc="left", color=INK, fontsize=11)
    plan.set_aspect("equal", adjustable="datalim")
    if view:
        _draw_map(figure, plan, view)
    _draw_path(plan, frames)
    states = _panel(figure.add_subplot(grid[1]), "" if error else "time (s)", "")
    _draw_states(states, frames)
    if error and truth is not None:
        _draw_truth(plan, truth, error)
        errors = _panel(figure.add_subplot(grid[2], sharex=states), "time (s)", "error (cm)")
        _draw_error(errors, error, frames.stamps)
    plan.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=6, borderaxespad=0, **LEGEND)

    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=140, facecolor="white")
    return file.getvalue()


def _panel(axes: Axes, x_label: str, y_label: str) -> Axes:
    axes.set_xlabel(x_label, color=INK)
    axes.set_ylabel(y_label, color=INK)
    axes.tick_params(color=FAINT, labelcolor=INK, labelsize=9)
    for spine in axes.spines.values():
        spine.set_color(FAINT)
    return axes


def _draw_map(figure: Figure, axes: Axes, view: TopView) -> None:
    unseen = np.isnan(view.height)
    if view.colors is None:
        scale = ScalarMappable(Normalize(*colors.height_range(view.height[~unseen])), HEIGHTS)
        bar = figure.colorbar(scale, ax=axes, shrink=0.6, aspect=28, pad=0.015)
        _panel(bar.ax, "", "height over the start (m)")
        image = scale.to_rgba(view.height)[..., :3]
    else:
        image = view.colors / 255
    image *= view.shade[..., None]
    image[unseen] = 1.0
    axes.use_sticky_edges = False
    axes.margins(0.02)
    axes.imshow(image, extent=view.extent, origin="lower")


def _draw_path(axes: Axes, frames: Frames) -> None:
    """Each kind of frame in its own colour, with no line across a loss or between segments."""
    xy = np.full((len(frames.stamps), 2), np.nan)
    xy[frames.posed] = frames.trajectory[:, 1:3]
    xy[1:][np.diff(frames.segments) != 0] = np.nan
    for label, chosen in _kinds(frames).items():
        if label != "lost" and chosen.any():
            joined = chosen | np.roll(chosen, -1)
            x, y = np.where(joined[:, None], xy, np.nan).T
            axes.plot(x, y, color=KINDS[label], linewidth=2.2, label=label)
    first, last = frames.trajectory[[0, -1], 1:3]
    axes.plot(*first, "o", color="white", mec=INK, mew=1.6, ms=10, zorder=4, label="start")
    axes.plot(*last, "s", color=INK, mec="white", ms=6, zorder=5, label="end")


def _draw_states(axes: Axes, frames: Frames) -> None:
    seconds = _seconds(frames.stamps)
    kinds = {label: chosen for label, chosen in _kinds(frames).items() if chosen.any()}
    for row, (label, chosen) in enumerate(kinds.items()):
        axes.vlines(seconds[chosen], row - 0.4, row + 0.4, color=KINDS[label], linewidth=2.5)
    axes.set_yticks(range(len(kinds)), [f"{label} ({n.sum()})" for label, n in kinds.items()])
    axes.margins(x=0)
    axes.invert_yaxis()


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """Time from the start, with any jump of the clock closed up."""
    steps = np.diff(stamps, prepend=stamps[0])
    return np.cumsum(np.where((steps < 0) | (steps > 60), 0, steps))


def _kinds(frames: Frames) -> dict[str, np.ndarray]:
    apart = frames.posed & (frames.segments != frames.segments[frames.posed][0])
    kinds = {state.value: (frames.states == state.value) & ~apart for state in Tracking}
    return kinds | {"new segment": apart}


def _draw_truth(axes: Axes, truth: np.ndarray, error: TrajectoryError) -> None:
    during = (error.stamps.min() <= truth[:, 0]) & (truth[:, 0] <= error.stamps.max())
    x, y, _ = se3.apply(error.T_map_truth, truth[during, 1:4]).T
    axes.plot(x, y, color=INK, linewidth=0.8, dashes=(4, 3), label="truth")


def _draw_error(axes: Axes, error: TrajectoryError, stamps: np.ndarray) -> None:
    order = np.argsort(stamps)
    seconds = np.interp(error.stamps, stamps[order], _seconds(stamps)[order])
    centimetres = 100 * error.distances
    axes.fill_between(seconds, centimetres, color=PATH, alpha=0.15, linewidth=0)
    axes.plot(seconds, centimetres, color=PATH, linewidth=1)
    label = f"RMSE {100 * error.rmse:.2f} cm"
    axes.axhline(100 * error.rmse, color=INK, linewidth=0.8, dashes=(4, 3), label=label)
    axes.margins(x=0, y=0.3)
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper right", **LEGEND)
