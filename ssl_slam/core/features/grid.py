"""The angular grid: a centroid for each cell, and how smooth the window around it is."""

import math
from dataclasses import dataclass

import numpy as np

from ssl_slam.core.features.samples import Samples

CELL = 4  # samples along a cell's side
REACH = 2  # the paper's λ: a window is 2λ + 1 cells wide
LEAST_FILLED = 0.7  # the share of a window that must hold readings


@dataclass(frozen=True)
class Grid:
    """M × N cells. Each window is fitted with a plane, w = a·u + b·v + c."""

    centroid: np.ndarray  # (3, M, N): u, v, w
    middle: np.ndarray  # (3, M, N): the same for the whole window
    plane: np.ndarray  # (3, M, N): a, b, c, which is also the plane's normal in optical axes
    sigma: np.ndarray  # (M, N): the fit's RMS error as a share of w; infinite in an empty window


def build_grid(samples: Samples) -> Grid:
    """Bin the samples into cells, and fit the window around each by least squares."""
    # Neighbouring rows share much of their noise, so every second one is enough.
    height = len(samples.w) // CELL * CELL
    u, v, w = (each[:height:2] for each in (samples.u, samples.v, samples.w))
    seen = (w > 0).astype(np.float32)
    count = _cell_sums(seen)
    sums = [_cell_sums(each) for each in (u * seen, v * seen, w)]
    centroid = np.array(sums) / np.maximum(count, 1)

    u, v, w = centroid
    moments = _window_sums(count > 0, u, v, w, u * u, u * v, v * v, u * w, v * w, w * w)
    filled = (count > 0) & (moments[0] > LEAST_FILLED * (2 * REACH + 1) ** 2)
    with np.errstate(all="ignore"):
        means = moments[1:] / moments[0]
        mu, mv, mw, uu, uv, vv, uw, vw, ww = means
        uu, uv, vv = uu - mu * mu, uv - mu * mv, vv - mv * mv
        uw, vw, ww = uw - mu * mw, vw - mv * mw, ww - mw * mw
        determinant = uu * vv - uv * uv
        a, b = (uw * vv - vw * uv) / determinant, (vw * uu - uw * uv) / determinant
        c = mw - a * mu - b * mv
        sigma = np.sqrt(np.abs(ww - a * uw - b * vw)) / w
    return Grid(centroid, means[:3], np.array([a, b, c]), np.where(filled, sigma, np.inf))


def _cell_sums(half_rows: np.ndarray) -> np.ndarray:
    M, N = len(half_rows) // 2, half_rows.shape[1] // CELL
    strips = half_rows[::2, : N * CELL] + half_rows[1::2, : N * CELL]
    # A product with ones is quicker than a sum along a short axis.
    return (strips.reshape(-1, CELL) @ np.ones(CELL, np.float32)).reshape(M, N)


def _window_sums(*layers: np.ndarray) -> np.ndarray:
    """For each layer of M × N cells, the sum over each cell's window."""
    M, N = layers[0].shape
    # With a margin of zeros, a neighbour is a plain step away through the flat array.
    shape = len(layers), M + REACH, N + REACH
    size = math.prod(shape)
    sums = np.zeros(size + 2 * REACH * (N + REACH + 1), np.float32)
    np.stack(layers, out=sums[:size].reshape(shape)[:, REACH:, REACH:])
    for step in (1, N + REACH):
        pairs, last = sums[:-step] + sums[step:], sums[4 * step :]
        sums = pairs[: -3 * step] + pairs[2 * step : -step]
        sums += last  # five in a row: two pairs and one more
    return sums.reshape(shape)[:, :M, :N]
