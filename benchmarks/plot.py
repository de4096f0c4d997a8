"""Error against CPU: a panel for each recording, a curve for each peer, and a point for us."""

import io
import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter
from PIL import Image

from benchmarks.ladder import best
from benchmarks.standing import Standing

COLUMNS = 4
OUR_STYLE = {"color": "#e8491d", "marker": "*", "ms": 14, "ls": ""}
STOPPED_STYLE = {"marker": "^", "mfc": "white", "ms": 6, "ls": ""}
BEST_STYLE = {"marker": "o", "mfc": "none", "ms": 9, "ls": ""}
COLORS = {
    "small_gicp": "#1f5fa8",
    "Open3D": "#b07aa1",
    "KISS-ICP": "#6b7079",
    "GenZ-ICP": "#2a9d8f",
}


def encode_plot(standings: dict[str, Standing]) -> bytes:
    """The PNG file."""
    rows = math.ceil((len(standings) + 1) / COLUMNS)
    figure = Figure(figsize=(3 * COLUMNS, 2.9 * rows), dpi=100, constrained_layout=True)
    panels = figure.subplots(rows, COLUMNS).ravel()
    for axes, (name, standing) in zip(panels, standings.items(), strict=False):
        for peer in standing.curves:
            _draw_curve(axes, standing, peer)
        axes.plot(standing.ms(standing.ours), standing.ours.ate_cm, **OUR_STYLE)
        _finish(axes, name)
    for axes in panels[len(standings) :]:
        axes.set_axis_off()
    _draw_legend(panels[-1])
    figure.supxlabel("CPU a frame (ms)", fontsize=11)
    figure.supylabel("ATE (cm)", fontsize=11)

    drawn, small = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png")
    Image.open(drawn).convert("RGB").quantize(64, 2).save(small, "PNG", optimize=True)
    return small.getvalue()


def _draw_curve(axes: Axes, standing: Standing, peer: str) -> None:
    scores, color = standing.curves[peer].scores, COLORS[peer]
    places = {setting: (standing.ms(score), score.ate_cm) for setting, score in scores.items()}
    finished = [places[setting] for setting, score in scores.items() if score.finished]
    stopped = [places[setting] for setting, score in scores.items() if not score.finished]
    axes.plot(*zip(*finished, strict=True), color=color, marker="o", ms=4, lw=1.2)
    axes.plot(*zip(*stopped, strict=True), color=color, **STOPPED_STYLE)
    if setting := best(scores):
        axes.plot(*places[setting], color=color, **BEST_STYLE)


def _draw_legend(axes: Axes) -> None:
    entries = [Line2D([], [], label="ssl_slam's odometry", **OUR_STYLE)]
    entries += [Line2D([], [], label=peer, color=c, marker="o", ms=4) for peer, c in COLORS.items()]
    entries += [Line2D([], [], label="its best setting", color="k", **BEST_STYLE)]
    entries += [Line2D([], [], label="stopped: its error is higher", color="k", **STOPPED_STYLE)]
    axes.legend(handles=entries, loc="center", frameon=False)


def _finish(axes: Axes, name: str) -> None:
    axes.set(title=name, xscale="log", yscale="log")
    axes.margins(0.14)
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        is_crowded = axis is axes.xaxis and high > 300 * low
        subs = (1,) if is_crowded else (1, 2, 5) if high < 100 * low else (1, 3)
        axis.set_major_locator(LogLocator(subs=subs))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.grid(color="#e6e9ed", lw=0.6)
    axes.spines[["top", "right"]].set_visible(False)
