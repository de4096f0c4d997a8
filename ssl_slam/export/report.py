"""The picture of a run: the map from above with the path, each frame's state, and the error."""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.estimate import Tracking
from ssl_slam.core.survey import Frames
from ssl_slam.evaluation import TrajectoryError
from ssl_slam.export import colors
from ssl_slam.export.canvas import INK, Canvas
from ssl_slam.export.chart import Axes, Pen, equal_axes, legend
from ssl_slam.export.top_view import TopView

KINDS = {"good": colors.PATH, "weak": (242, 183, 5), "lost": INK, "new segment": (155, 77, 202)}
# In pixels. Each panel has a gap under it for its axis.
WIDTH, LEFT, RIGHT, TOP, GAP = 1480, 210, 1340, 42, 72
STATES_HEIGHT, ERROR_HEIGHT = 76, 170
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
    plan_end = TOP + int(np.clip((RIGHT - LEFT) * aspect, 490, 980))
    states_end = plan_end + GAP + STATES_HEIGHT
    end = states_end + (GAP // 2 + 10 + ERROR_HEIGHT if error else 0)
    canvas = Canvas(WIDTH, end + GAP)

    lines = _path_lines(frames)
    if error and truth is not None:
        lines[Pen("truth", style="dashed")] = _true_path(truth, error)
    lines[Pen("start", width=22, style="ring")] = frames.trajectory[:1, 1:3]
    lines[Pen("end", width=12, style="square")] = frames.trajectory[-1:, 1:3]
    corners = np.reshape(view.extent if view else [], (2, -1)).T
    plan = equal_axes(canvas, (LEFT, TOP, RIGHT, plan_end), np.vstack([corners, *lines.values()]))
    if view:
        _draw_map(plan, view, corners)
    _draw_plan(plan, lines, f"{name}: {len(frames.trajectory):,} poses")

    seconds = _seconds(frames.stamps)
    span = 0.0, max(seconds[-1], 0.01)
    states = Axes(canvas, (LEFT, plan_end + GAP, RIGHT, states_end), span, (0, 1))
    _draw_states(states, frames, seconds)
    states.x_axis("" if error else "time (s)")
    if error:
        centimetres = 0.0, max(130 * error.distances.max(), 0.01)
        errors = Axes(canvas, (LEFT, end - ERROR_HEIGHT, RIGHT, end), span, centimetres)
        _draw_error(errors, error, frames.stamps)
    return canvas.encode()


def _draw_map(axes: Axes, view: TopView, corners: np.ndarray) -> None:
    unseen, image = np.isnan(view.height), view.colors
    if image is None:
        limits = colors.height_range(view.height[~unseen])
        image = colors.ramp(np.where(unseen, 0, view.height), limits)
        _draw_scale(axes, limits)
    image = (image * view.shade[..., None].astype(np.float32)).astype(np.uint8)
    image[unseen] = 255
    left, bottom, right, top = np.rint(axes.pixels(corners)).astype(int).ravel().tolist()
    axes.canvas.picture((left, top, right, bottom), image[::-1])


def _draw_scale(beside: Axes, limits: tuple[float, float]) -> None:
    _, top, right, bottom = beside.box
    margin = (bottom - top) // 5
    bar = Axes(
        beside.canvas, (right + 18, top + margin, right + 34, bottom - margin), (0, 1), limits
    )
    bar.canvas.picture(bar.box, colors.ramp(np.linspace(*limits, 256)[::-1, None], limits))
    bar.frame()
    bar.y_axis("height over the start (m)", on_right=True)


def _draw_plan(axes: Axes, lines: dict[Pen, np.ndarray], title: str) -> None:
    axes.frame()
    axes.x_axis("x (m)")
    axes.y_axis("y (m)")
    for pen, xy in lines.items():
        axes.plot(xy, pen)
    axes.canvas.text(LEFT, TOP / 2, title[-TITLE_LENGTH:], align=0, size=21)
    legend(axes.canvas, RIGHT, TOP / 2, list(lines))


def _path_lines(frames: Frames) -> dict[Pen, np.ndarray]:
    """Each kind of frame in its own colour, with no line across a loss or between segments."""
    xy = np.full((len(frames.stamps), 2), np.nan)
    xy[frames.posed] = frames.trajectory[:, 1:3]
    xy[1:][np.diff(frames.segments) != 0] = np.nan
    return {
        Pen(label, KINDS[label], 4.3): np.where((chosen | np.roll(chosen, -1))[:, None], xy, np.nan)
        for label, chosen in _kinds(frames).items()
        if label != "lost"
    }


def _true_path(truth: np.ndarray, error: TrajectoryError) -> np.ndarray:
    during = (error.stamps.min() <= truth[:, 0]) & (truth[:, 0] <= error.stamps.max())
    return se3.apply(error.T_map_truth, truth[during, 1:4])[:, :2]


def _draw_states(axes: Axes, frames: Frames, seconds: np.ndarray) -> None:
    """A row for each kind of frame, with a stroke for each frame."""
    left, top, right, bottom = axes.box
    kinds, ticks = _kinds(frames), []
    pitch = (bottom - top) // len(kinds)
    stroke = np.ones(np.clip((right - left) // len(seconds) + 2, 5, 25))
    for row, (label, chosen) in enumerate(kinds.items()):
        counts, _ = np.histogram(seconds[chosen], right - left, axes.x)
        strokes = np.tile(np.convolve(counts, stroke, "same") > 0, (pitch - 5, 1))
        axes.canvas.tint(left, top + row * pitch + 3, strokes, KINDS[label])
        ticks.append((1 - (row + 0.5) / len(kinds), f"{label} ({chosen.sum()})"))
    axes.frame()
    axes.y_axis("", ticks)


def _draw_error(axes: Axes, error: TrajectoryError, stamps: np.ndarray) -> None:
    left, top, right, bottom = axes.box
    order = np.argsort(stamps)
    seconds = np.interp(error.stamps, stamps[order], _seconds(stamps)[order])
    curve = np.column_stack([seconds, 100 * error.distances])[np.argsort(seconds)]
    x, y = axes.pixels(curve).T
    edge = np.interp(np.arange(left, right), x, y, left=bottom, right=bottom)
    axes.canvas.tint(left, top, 0.15 * (np.arange(top, bottom)[:, None] > edge), colors.PATH)
    axes.plot(curve, Pen("error", colors.PATH, 2))
    rmse = Pen(f"RMSE {100 * error.rmse:.2f} cm", style="dashed")
    axes.plot(np.column_stack([axes.x, [100 * error.rmse] * 2]), rmse)
    legend(axes.canvas, right - 14, top + 20, [rmse])
    axes.frame()
    axes.x_axis("time (s)")
    axes.y_axis("error (cm)")


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """Time from the start, with any jump of the clock closed up."""
    steps = np.diff(stamps, prepend=stamps[0])
    return np.cumsum(np.where((steps < 0) | (steps > 60), 0, steps))


def _kinds(frames: Frames) -> dict[str, np.ndarray]:
    apart = frames.posed & (frames.segments != frames.segments[frames.posed][0])
    kinds = {state.value: (frames.states == state.value) & ~apart for state in Tracking}
    kinds["new segment"] = apart
    return {label: chosen for label, chosen in kinds.items() if chosen.any()}
