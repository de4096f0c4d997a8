"""The angular grid: a centroid for each cell, and a plane fitted to the window around it."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core.sensor.range_image import RangeImage

MIN_SPREAD = 0.4  # of a full window's variance, which its readings must have along every direction


@dataclass(frozen=True)
class Fits:
    """For each of k cells, the plane w = a·u + b·v + c through its window."""

    middle: np.ndarray  # (3, k): the window's mean u, v and w; and its time, if there are times
    plane: np.ndarray  # (3, k): a, b, c, which is also the plane's normal in optical axes
    sigma: np.ndarray  # the RMS error as a share of w; infinite if the readings span no plane


class Grid:
    """M × N cells in a flat array. With an empty margin, a neighbour is a plain step away."""

    def __init__(self, samples: RangeImage) -> None:
        sums = samples.cell_sums()
        M, N = sums[0].shape
        self.width, self._area = N + 1, samples.cell_angle**2

        moments = np.zeros((6 + len(sums), M + 3, self.width), np.float32)
        inner = moments[:, 2:-1, :N]
        inner[0] = sums[0] > 0
        np.divide(sums[1:], np.maximum(sums[0], 1), out=inner[7:])
        # Its rows are 1, uu, uv, vv, uw, vw, ww, and then the centroid.
        self._moments = moments[:-1].reshape(len(moments) - 1, -1)
        self._squares = moments[-1].ravel()  # the mean w² within each cell
        self.centroid = self._moments[7:]  # u, v, w; and the time, if there are times
        u, v, w = self.centroid[:3]
        self._moments[1:7] = u * u, u * v, v * v, u * w, v * w, w * w
        self.filled = self._moments[0].nonzero()[0]

    def fit(self, cells: np.ndarray) -> Fits:
        """Minimise Σ (w − a·u − b·v − c)² over the 3 × 3 cells around each of some cells.

        The sums come from box filters, so all windows are fitted at once, in closed form.
        """
        sums = self._box_filtered().take(cells - self.width - 1, 1)
        means = sums[1:] / sums[0]
        uu, uv, vv, uw, vw, ww, mu, mv, mw = means[:9]
        uu, uv, vv = uu - mu * mu, uv - mu * mv, vv - mv * mv
        uw, vw, ww = uw - mu * mw, vw - mv * mw, ww - mw * mw
        determinant = uu * vv - uv * uv
        # Any plane passes through one row of readings, and nearly any through a handful.
        spread = MIN_SPREAD * self._area / 3
        spans = (sums[0] > 5) & (determinant > spread * (uu + vv))
        determinant[~spans] = 1
        a, b = (uw * vv - vw * uv) / determinant, (vw * uu - uw * uv) / determinant
        # Three degrees of freedom went into the plane.
        sigma = np.sqrt(np.abs(ww - a * uw - b * vw) * sums[0] / np.maximum(sums[0] - 3, 1)) / mw
        plane = np.array([a, b, mw - a * mu - b * mv])
        return Fits(means[6:], plane, np.where(spans, sigma, np.inf))

    def steps(self, cells: np.ndarray, fits: Fits) -> np.ndarray:
        """The scatter within each cell that its plane's slope cannot explain, as a share of w."""
        (a, b, _), w = fits.plane, self.centroid[2].take(cells)
        excess = self._squares.take(cells) - (a * a + b * b) * (self._area / 6)
        return np.sqrt(np.maximum(excess / (w * w) - 1, 0))

    def _box_filtered(self) -> np.ndarray:
        """The sums of the moments over each window, by its first corner."""
        sums = self._moments.ravel()
        for step in (1, self.width):
            total = np.zeros_like(sums)
            inner = np.add(sums[: -2 * step], sums[step:-step], out=total[: -2 * step])
            inner += sums[2 * step :]
            sums = total
        return sums.reshape(self._moments.shape)
