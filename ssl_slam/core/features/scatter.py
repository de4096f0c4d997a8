"""A cloud's readings as directions and inverse depths, in cells that fit how many there are."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssl_slam.core.features.samples import CELL, Samples, remove_strays
from ssl_slam.core.scan import WIDEST_TANGENT, Cloud, optical_axes

POINTS_IN_A_CELL = 5  # Cells widen until a sparse cloud has this many in each.


@dataclass(frozen=True)
class Scatter:
    """Samples in no order. A sparse cloud stays so, as an image of it would be mostly gaps."""

    u: np.ndarray  # (n,) float32, as are v and w
    v: np.ndarray
    w: np.ndarray
    spacing: float  # rad: a quarter of a cell
    R_sensor_optical: np.ndarray
    source: np.ndarray  # which point of the cloud each is
    times: np.ndarray | None  # of the whole cloud

    @property
    def cell_angle(self) -> float:
        """The width of a cell at the middle of the view."""
        return CELL * self.spacing

    @cached_property
    def crowd(self) -> float:
        """The mean count of the cells that have any, so that holes and the outline do not count."""
        return len(self.w) / np.count_nonzero(self._counts)

    @property
    def is_dense(self) -> bool:
        """Whether a missing sample is a hole, and not a gap in the scan pattern."""
        return self.crowd > 2 * POINTS_IN_A_CELL

    @cached_property
    def image(self) -> Samples:
        """With one of the readings in each square."""
        square, shape = self._binned(self.spacing)
        chosen = np.full(shape, -1)
        chosen.ravel()[square] = np.arange(len(square))
        w, source = (chosen >= 0) * self.w[chosen], self.source[chosen]
        remove_strays(w)
        times = None if self.times is None else self.times.take(source).astype(np.float32)
        pitch, R = (self.spacing, self.spacing), self.R_sensor_optical
        return Samples(self.u[chosen], self.v[chosen], w, pitch, R, self.is_dense, source, times)

    def cell_sums(self) -> np.ndarray:
        """As an image's."""
        (cell, shape), counts = self._cells, self._counts
        times = [] if self.times is None else [self.times.take(self.source)]
        values = [self.u, self.v, self.w, *times, self.w * self.w]
        sums = [counts, *(np.bincount(cell, each, len(counts)) for each in values)]
        return np.array(sums, np.float32).reshape(-1, *shape)

    @cached_property
    def _cells(self) -> tuple[np.ndarray, tuple[int, int]]:
        return self._binned(self.cell_angle)

    @cached_property
    def _counts(self) -> np.ndarray:
        cell, (M, N) = self._cells
        return np.bincount(cell, minlength=M * N)

    def _binned(self, size: float) -> tuple[np.ndarray, tuple[int, int]]:
        """The flat index of each reading's square, and how many squares there are each way."""
        row, column = (np.floor((x - x.min()) * np.float32(1 / size)) for x in (self.v, self.u))
        M, N = int(row.max()) + 1, int(column.max()) + 1
        return (row * N + column).astype(np.intp), (M, N)


def from_cloud(
    cloud: Cloud, spacing: float, near: float, far: float, widen: bool
) -> Samples | Scatter:
    """The readings between two depths. With `widen`, a sparse cloud gets wider cells."""
    points = cloud.points.reshape(-1, 3)
    R = optical_axes(points)
    axes = np.abs(R).argmax(axis=0)
    with np.errstate(all="ignore"):
        x, y, z = (
            np.multiply(points[:, axes[i]], R[axes[i], i], dtype=np.float32) for i in range(3)
        )
        u, v = x / z, y / z
    seen = (z > near) & (z < far) & (np.maximum(np.abs(u), np.abs(v)) < WIDEST_TANGENT)
    source = seen.nonzero()[0]
    if not len(source):
        nothing = np.zeros((1, 1), np.float32)
        return Samples(nothing, nothing, nothing, (spacing, spacing), R)

    scatter = Scatter(u[source], v[source], 1 / z[source], spacing, R, source, cloud.times)
    for _ in range(3):
        if widen and scatter.crowd < 0.9 * POINTS_IN_A_CELL:
            spacing *= (POINTS_IN_A_CELL / scatter.crowd) ** 0.6
            scatter = replace(scatter, spacing=spacing)
    return scatter.image if scatter.is_dense else scatter
