"""Axes and a legend on a canvas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ssl_slam.export.canvas import FAINT, INK, WHITE, Box, Canvas, Color

Range = tuple[float, float]

TICK = 7  # pixels


@dataclass(frozen=True)
class Pen:
    """How one thing is drawn, both on the axes and in the legend."""

    label: str
    color: Color = INK
    width: float = 1.6
    style: Literal["solid", "dashed", "ring", "square"] = "solid"  # the last two mark one place

    def draw(self, canvas: Canvas, xy: np.ndarray) -> None:
        """Draw through (n, 2) pixels."""
        if self.style == "ring":
            canvas.line(xy[:1], self.color, self.width)
            canvas.line(xy[:1], WHITE, self.width - 6)
        elif self.style == "square":
            x, y, half = int(xy[0, 0]), int(xy[0, 1]), int(self.width / 2)
            canvas.rectangle((x - half, y - half, x + half, y + half), self.color, WHITE)
        else:
            canvas.line(xy, self.color, self.width, self.style == "dashed")


@dataclass(frozen=True)
class Axes:
    """A box of the canvas that shows a range of x, rightward, and of y, upward."""

    canvas: Canvas
    box: Box
    x: Range
    y: Range

    def pixels(self, xy: np.ndarray) -> np.ndarray:
        """Where (n, 2) values fall."""
        left, top, right, bottom = self.box
        low, high = np.transpose([self.x, self.y])
        return (xy - low) / (high - low) * [right - left, top - bottom] + [left, bottom]

    def plot(self, xy: np.ndarray, pen: Pen) -> None:
        """Draw (n, 2) values."""
        pen.draw(self.canvas, self.pixels(xy))

    def frame(self) -> None:
        """Outline the box."""
        self.canvas.rectangle(self.box, outline=FAINT)

    def x_axis(self, label: str) -> None:
        """Ticks and a label under the box."""
        left, _, right, bottom = self.box
        for value, text in _ticks(self.x, (right - left) / 130):
            x = round(np.interp(value, self.x, (left, right)))
            self.canvas.rectangle((x, bottom, x, bottom + TICK), FAINT)
            self.canvas.text(x, bottom + 22, text)
        self.canvas.text((left + right) / 2, bottom + 48, label)

    def y_axis(
        self, label: str, ticks: Sequence[tuple[float, str]] = (), on_right: bool = False
    ) -> None:
        """Ticks and a label beside the box."""
        left, top, right, bottom = self.box
        edge, outward = (right, 1) if on_right else (left, -1)
        start, end = sorted([edge, edge + outward * TICK])
        for value, text in ticks or _ticks(self.y, max((bottom - top) / 70, 4)):
            y = round(np.interp(value, self.y, (bottom, top)))
            self.canvas.rectangle((start, y, end, y), FAINT)
            self.canvas.text(edge + outward * 2 * TICK, y, text, align=not on_right)
        self.canvas.upright_text(edge + outward * 82, (top + bottom) / 2, label)


def equal_axes(canvas: Canvas, box: Box, xy: np.ndarray) -> Axes:
    """Axes that hold (n, 2) values, with the same scale both ways."""
    low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
    size = np.array([box[2] - box[0], box[3] - box[1]])
    half = 0.52 * size * (np.maximum(high - low, 0.1) / size).max()
    x, y = zip((low + high) / 2 - half, (low + high) / 2 + half, strict=True)
    return Axes(canvas, box, x, y)


def legend(canvas: Canvas, right: float, y: float, pens: Sequence[Pen]) -> None:
    """A row of samples and their labels, which ends at `right`."""
    for pen in reversed(pens):
        end = canvas.text(right, y, pen.label, align=1) - 10
        start = end - (10 if pen.style in ("ring", "square") else 30)
        pen.draw(canvas, np.array([[start, y + 0.5], [end, y + 0.5]]))
        right = end - 46


def _ticks(limits: Range, most: float) -> list[tuple[float, str]]:
    """Round values within the limits, and their labels."""
    low, high = limits
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(each * power for each in (1, 2, 5, 10) if each * power * most >= high - low)
    digits = max(-math.floor(math.log10(step) + 1e-9), 0)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(n * step, f"{n * step:.{digits}f}".replace("-", "−")) for n in counts]
