"""The picture of us beside the peers: two panels for each recording."""

import io
import math
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from PIL import Image

from benchmarks.race import Results
from benchmarks.trackers import OURS

COLUMNS = 3
COLORS = {
    OURS.system: "#e8491d",
    "small_gicp": "#1f5fa8",
    "GenZ-ICP": "#2a9d8f",
    "KISS-ICP": "#8a8f98",
}


def encode_plot(races: dict[str, Results]) -> bytes:
    """The PNG file."""
    rows = math.ceil(len(races) / COLUMNS)
    figure = Figure(figsize=(4.2 * COLUMNS, 5.5 * rows), dpi=100, constrained_layout=True)
    grid = figure.subplots(2 * rows, COLUMNS, gridspec_kw={"height_ratios": [3, 2] * rows})
    panels = zip(grid[::2].flat, grid[1::2].flat, strict=True)
    for (name, results), (upper, lower) in zip(races.items(), panels, strict=False):
        upper.set(title=name, xlabel="CPU a frame (ms)", ylabel="ATE (cm)")
        upper.set(xscale="log", yscale="log")
        lower.set(xlabel="time (s)", ylabel="error at best (cm)")
        for system in reversed(COLORS):
            own = {s: r for s, r in sorted(results.items()) if s.system == system and r.error}
            if own:
                _draw_settings(upper, system, own)
                _draw_error(lower, system, own)
        _finish(upper, lower)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    # Inside the axes, its markers would pass for results.
    figure.legend(handles[::-1], labels[::-1], loc="outside upper center", ncols=4, frameon=False)

    drawn, small = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png")
    Image.open(drawn).convert("RGB").quantize(128, 2).save(small, "PNG", optimize=True)
    return small.getvalue()


def _draw_settings(axes: Axes, system: str, results: Results) -> None:
    places = [(each.cpu_ms, each.ate_cm) for each in results.values()]
    size = 11 if system == OURS.system else 6
    axes.plot(*zip(*places, strict=True), "o-", color=COLORS[system], ms=size, lw=1, label=system)
    # Labels go above and below in turn, since two settings can nearly coincide.
    for setting, place, rise in zip(results, places, cycle([6, -13])):
        if setting.voxel_cm:
            style = {"textcoords": "offset points", "ha": "center", "fontsize": 8}
            axes.annotate(f"{setting.voxel_cm} cm", place, (0, rise), **style)


def _draw_error(axes: Axes, system: str, results: Results) -> None:
    error = min(results.values(), key=lambda each: each.ate_cm).error
    width = 1.6 if system == OURS.system else 0.9
    axes.plot(error.stamps - error.stamps[0], 100 * error.distances, color=COLORS[system], lw=width)


def _finish(upper: Axes, lower: Axes) -> None:
    upper.margins(0.14)
    for axis, marks in [(upper.xaxis, (1, 2, 5)), (upper.yaxis, (1, 2, 3, 5))]:
        axis.set_major_locator(LogLocator(subs=marks))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    lower.margins(x=0)
    lower.set_ylim(bottom=0)
    for axes in (upper, lower):
        axes.grid(color="#e6e9ed", lw=0.6)
        axes.spines[["top", "right"]].set_visible(False)
