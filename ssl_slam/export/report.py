"""The picture of a run: views of the map with the path, each frame's state, and the errors."""

import warnings
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnchoredOffsetbox
from matplotlib.patheffects import withStroke
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.estimate import Tracking
from ssl_slam.core.graph.trajectory import Frames
from ssl_slam.core.mapping.floor.plan import FloorPlan
from ssl_slam.core.sensor.colors import ColoredPoints
from ssl_slam.evaluation import TrajectoryError
from ssl_slam.export import colors
from ssl_slam.export.lettering import HARMLESS_WARNING, lettering
from ssl_slam.export.map_panels import Line, draw_from_above, draw_plan, draw_slanted
from ssl_slam.export.png import encode_png
from ssl_slam.export.projection import under_ceiling
from ssl_slam.export.sensor_error import SensorError

INK, LOOP, ERROR_LINE = "#282c34", "#009646", "#5a6472"
KINDS = colors.STATE_COLORS | {"new segment": "#d98cb3"}
CASING = [withStroke(linewidth=4.2, foreground="white")]  # sets the path off from any map's colours
# In pixels: the width, and each panel's left, top, width and height.
WIDTH, DPI, FOOT = 2040, 100, 60
ABOVE, PLAN, SLANTED = (150, 70, 580, 660), (745, 70, 580, 660), (1340, 70, 590, 660)
SCALE = 1950, 200, 14, 400
STATES, ERROR = (150, 800, 1270, 80), (150, 920, 1270, 160)
SENSOR, SENSOR_SCALE = (1560, 850, 370, 230), (1950, 850, 14, 230)
SENSOR_WORDS = 1500, 800  # the left and the foot of the first line
UNSEEN = 0.08  # rad from the nearest point, beyond which the sensor's error is left blank
TITLE_LENGTH = 64  # Latin letters that fit beside the legend


def encode_report(
    name: str,
    surface: ColoredPoints,
    frames: Frames,
    truth: np.ndarray | None,
    error: TrajectoryError | None,
    loops: np.ndarray | None = None,
    plan: FloorPlan | None = None,
    sensor: SensorError | None = None,
    scale: int = 1,
) -> bytes:
    """The PNG file. The truth is drawn only if there is an error, which holds its alignment.

    `loops` has the two ends of each, as (n, 2, 3) positions. `scale` is the map's.
    """
    last = ERROR if error or (sensor and sensor.has_figures) else STATES
    figure = Figure(
        figsize=(WIDTH / DPI, (last[1] + last[3] + FOOT) / DPI), dpi=DPI, facecolor="white"
    )
    surface = under_ceiling(surface, np.vstack([np.zeros(3), frames.trajectory[:, 1:4]]), scale)
    path = [*_path_lines(frames), *_losses(frames)]
    lines = [*path, *_ends(frames.trajectory[:, 1:4])]
    if loops is not None and len(loops):
        lines.append(_loop_line(loops))
    if error and truth is not None:
        lines.append(_true_path(truth, error))

    above = _panel(figure, ABOVE)
    draw_from_above(above, surface, lines)
    if plan:
        draw_plan(_panel(figure, PLAN), plan, path, above)
    draw_slanted(_panel(figure, SLANTED), surface, lines)
    if surface.colors is None and len(surface.points):
        _draw_scale(figure, surface.points[:, 2])
    _draw_title(above, f"{name}: {len(frames.trajectory):,} poses")
    handles, labels = above.get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper right", ncol=len(labels), frameon=False)

    states = _panel(figure, STATES)
    _draw_states(states, frames)
    if error:
        _draw_error(_panel(figure, ERROR), error, frames)
    else:
        states.set_xlabel("time (s)")
    if sensor:
        _draw_sensor(figure, sensor)

    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", HARMLESS_WARNING)
        canvas.draw()
    return encode_png(np.asarray(canvas.buffer_rgba()))


def _panel(figure: Figure, box: tuple[int, int, int, int]) -> Axes:
    (left, top, width, height), (across, down) = box, figure.bbox.size
    return figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )


def _draw_title(axes: Axes, title: str) -> None:
    box = AnchoredOffsetbox(
        "lower left",
        child=lettering(title, 15, TITLE_LENGTH),
        pad=0,
        borderpad=0,
        frameon=False,
        bbox_to_anchor=(0, 1.05),
        bbox_transform=axes.transAxes,
    )
    axes.add_artist(box)


def _draw_scale(figure: Figure, heights: np.ndarray) -> None:
    low, high = colors.height_range(heights)
    palette = LinearSegmentedColormap.from_list("height", colors.PALETTE / 255)
    scale = ScalarMappable(Normalize(low, high), palette)
    figure.colorbar(scale, cax=_panel(figure, SCALE), label="height over the start (m)")


def _path_lines(frames: Frames) -> list[Line]:
    """Each kind of frame in its own colour, with no line across a loss or between segments."""
    xyz = np.full((len(frames.stamps), 3), np.nan)
    xyz[frames.posed] = frames.trajectory[:, 1:4]
    xyz[1:][np.diff(frames.segments) != 0] = np.nan
    return [
        Line(
            np.where((chosen | np.roll(chosen, -1))[:, None], xyz, np.nan),
            {"label": label, "color": KINDS[label], "lw": 2.2, "path_effects": CASING},
        )
        for label, chosen in _kinds(frames).items()
        if label != "lost"
    ]


def _losses(frames: Frames) -> list[Line]:
    """A cross at the last pose before each loss, if there is any."""
    is_last = np.append(~frames.posed[1:], False)[frames.posed]
    style = {"color": KINDS["lost"], "ls": "", "marker": "X", "ms": 12, "mec": "white"}
    crosses = Line(frames.trajectory[is_last, 1:4], style | {"label": "lost"})
    return [crosses] if is_last.any() else []


def _ends(positions: np.ndarray) -> list[Line]:
    mark = {"color": INK, "ls": ""}
    start = Line(positions[:1], mark | {"label": "start", "marker": "o", "ms": 12, "mfc": "none"})
    return [start, Line(positions[-1:], mark | {"label": "end", "marker": "s"})]


def _loop_line(loops: np.ndarray) -> Line:
    points = np.insert(loops, 2, np.nan, axis=1).reshape(-1, 3)
    style = {"color": LOOP, "lw": 2.5, "marker": "D", "ms": 7, "mec": "white"}
    return Line(points, style | {"label": f"closed loop ({len(loops)})"})


def _true_path(truth: np.ndarray, error: TrajectoryError) -> Line:
    during = (error.stamps.min() <= truth[:, 0]) & (truth[:, 0] <= error.stamps.max())
    style = {"label": "truth", "color": INK, "ls": "--", "lw": 0.9}
    return Line(se3.apply(error.T_map_truth, truth[during, 1:4]), style)


def _draw_states(axes: Axes, frames: Frames) -> None:
    """A row for each kind of frame, with a bar for each run of such frames."""
    seconds, kinds = _seconds(frames.stamps), _kinds(frames)
    ends = np.append(seconds[1:], seconds[-1])
    for row, (label, chosen) in enumerate(kinds.items()):
        first, after = np.flatnonzero(np.diff(np.r_[0, chosen, 0])).reshape(-1, 2).T
        runs = list(zip(seconds[first], ends[after - 1] - seconds[first], strict=True))
        # The outline keeps one frame in an hour visible.
        axes.broken_barh(runs, (row - 0.35, 0.7), color=KINDS[label], lw=2)
    labels = [f"{label} ({chosen.sum()})" for label, chosen in kinds.items()]
    axes.set_yticks(range(len(kinds)), labels)
    axes.set(xlim=(0, max(seconds[-1], 0.01)), ylim=(len(kinds) - 0.5, -0.5))


def _draw_error(axes: Axes, error: TrajectoryError, frames: Frames) -> None:
    """With no line across a loss."""
    order, elapsed = np.argsort(frames.stamps), _seconds(frames.stamps)
    seconds = np.interp(error.stamps, frames.stamps[order], elapsed[order])
    seconds = np.append(seconds, elapsed[~frames.posed])
    centimetres = np.append(100 * error.distances, elapsed[~frames.posed] * np.nan)
    centimetres, seconds = centimetres[np.argsort(seconds)], np.sort(seconds)
    axes.fill_between(seconds, centimetres, color=ERROR_LINE, alpha=0.15, lw=0)
    axes.plot(seconds, centimetres, color=ERROR_LINE, lw=1.2)
    rmse = 100 * error.rmse
    axes.axhline(rmse, color=INK, ls="--", lw=1, label=f"RMSE {rmse:.2f} cm")
    axes.legend(loc="upper right", frameon=False)
    axes.set(xlim=(0, max(elapsed[-1], 0.01)), ylim=(0, max(1.3 * np.nanmax(centimetres), 0.01)))
    axes.set(xlabel="time (s)", ylabel="error (cm)")


def _draw_sensor(figure: Figure, sensor: SensorError) -> None:
    """Its errors in words, and that of depth over the image, at the median depth that was seen."""
    (left, down), (first, *others) = SENSOR_WORDS, sensor.phrases
    write, up = partial(figure.text, left, transform=None), figure.bbox.height - down
    write(up, f"Sensor: {first}", size=12, va="bottom")
    write(up - 6, "\n".join(map("; ".join, (others[:2], others[2:]))), va="top")
    if not sensor.has_figures:
        return
    depth, (least, most) = np.median(sensor.points[:, 2]), sensor.view
    across, down = np.linspace(least, most, 48).T
    x, y = np.meshgrid(across, down)
    points = depth * np.column_stack([x.ravel(), y.ravel(), np.ones(x.size)])
    seen, shown = (np.arctan(each[:, :2] / each[:, 2:]) for each in (sensor.points, points))
    is_seen = cKDTree(seen, balanced_tree=False, compact_nodes=False).query(shown)[0] < UNSEEN
    percent = np.where(is_seen, sensor.depth_percent(points), np.nan).reshape(x.shape)
    axes, limit = _panel(figure, SENSOR), np.nanmax(np.append(np.abs(percent), 0.1))
    degrees = np.degrees(np.arctan([across, down]))
    mesh = axes.pcolormesh(*degrees, percent, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.invert_yaxis()
    axes.set(aspect="equal", anchor="E", xlabel="right (°)", ylabel="down (°)")
    label = f"depth error at {depth:.1f} m (%)"
    figure.colorbar(mesh, cax=_panel(figure, SENSOR_SCALE), label=label)


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """Time from the start, with any jump of the clock closed up."""
    steps = np.diff(stamps, prepend=stamps[0])
    return np.cumsum(np.where((steps < 0) | (steps > 60), 0, steps))


def _kinds(frames: Frames) -> dict[str, np.ndarray]:
    apart = frames.posed & (frames.segments != frames.segments[frames.posed][0])
    kinds = {state.value: (frames.states == state.value) & ~apart for state in Tracking}
    kinds["new segment"] = apart
    return {label: chosen for label, chosen in kinds.items() if chosen.any()}
