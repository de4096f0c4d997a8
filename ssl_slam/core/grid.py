"""The angular grid: a centroid for each cell, and how smooth the window around it is."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core.samples import Samples

CELL = 4  # samples along a cell's side
REACH = 2  # the paper's λ: a window is 2λ + 1 cells wide
LEAST_FILLED = 0.7  # the share of a window that must hold readings


@dataclass(frozen=True)
class Grid:
    """M × N cells. Each window is fitted with a plane, w = a·u + b·v + c."""

    centroid: np.ndarray  # (3, M, N): u, v, w
    plane: np.ndarray  # (3, M, N): a, b, c, which is also the plane's normal in optical axes
    sigma: np.ndarray  # (M, N): the fit's RMS error as a share of w; infinite in an empty window


def build_grid(samples: Samples) -> Grid:
    """Bin the samples into cells, and fit the window around each by least squares."""
    seen = (samples.w > 0).astype(np.float32)
    count = _cell_sums(seen)
    sums = [_cell_sums(each) for each in (samples.u * seen, samples.v * seen, samples.w)]
    centroid = np.array(sums, dtype=float) / np.maximum(count, 1)

    u, v, w = centroid
    moments = _window_sums(np.array([count > 0, u, v, w, u * u, u * v, v * v, u * w, v * w, w * w]))
    filled = (count > 0) & (moments[0] > LEAST_FILLED * (2 * REACH + 1) ** 2)
    with np.errstate(all="ignore"):
        mu, mv, mw, uu, uv, vv, uw, vw, ww = moments[1:] / moments[0]
        uu, uv, vv = uu - mu * mu, uv - mu * mv, vv - mv * mv
        uw, vw, ww = uw - mu * mw, vw - mv * mw, ww - mw * mw
        determinant = uu * vv - uv * uv
        a, b = (uw * vv - vw * uv) / determinant, (vw * uu - uw * uv) / determinant
        c = mw - a * mu - b * mv
        sigma = np.sqrt(np.abs(ww - a * uw - b * vw)) / w
    return Grid(centroid, np.array([a, b, c]), np.where(filled, sigma, np.inf))


def _cell_sums(image: np.ndarray) -> np.ndarray:
    M, N = image.shape[0] // CELL, image.shape[1] // CELL
    strips = image[: M * CELL, : N * CELL].reshape(M, CELL, N * CELL).sum(axis=1)
    return (strips.reshape(-1, CELL) @ np.ones(CELL, image.dtype)).reshape(M, N)


def _window_sums(layers: np.ndarray) -> np.ndarray:
    def band(size: int) -> np.ndarray:
        return np.tri(size, k=REACH) - np.tri(size, k=-REACH - 1)

    return band(layers.shape[1]) @ layers @ band(layers.shape[2])
