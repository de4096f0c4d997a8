"""Depth jumps. Only the near side of one is a real edge, and a mixed pixel is on neither side."""

from dataclasses import dataclass

import numpy as np

JUMP = 0.04  # the share by which inverse depth falls between neighbours, at the least
GAP = 2  # missing samples that may lie in a jump: sensors often drop their mixed pixels


@dataclass(frozen=True)
class Silhouettes:
    """Masks over the samples."""

    rim: np.ndarray  # the last sample of a near surface, with something farther beside it
    broken: np.ndarray  # any sample beside a jump, which may hang in mid-air


def find_silhouettes(image: np.ndarray) -> Silhouettes:
    """Look for jumps in an image of inverse depth, in each of the four directions."""
    # A border of no readings lets a neighbour be found by a plain step through the flat array.
    inner = (slice(GAP + 1, -GAP - 1),) * 2
    padded = np.zeros(np.add(image.shape, 2 * GAP + 2), image.dtype)
    padded[inner] = image
    w, width = padded.ravel(), padded.shape[1]
    lowered = w * np.float32(1 - JUMP)
    rim, broken = np.zeros((2, w.size), bool)
    for step in (1, -1, width, -width):
        beside = w[width + step : w.size - width + step]
        near = width + np.flatnonzero(beside < lowered[width:-width])
        far = near + step
        jumps = near[w[far] > 0]
        broken[jumps] = broken[jumps + step] = True
        for _ in range(GAP):
            far += step * (w[far] == 0)
        # A grazing floor falls away just as fast on both sides, and so does a mixed pixel.
        slope = np.abs(w[near - step] - w[near]) * ((far - near) // step + 2)
        rim[near[(w[far] > 0) & (w[far] < lowered[near] - slope)]] = True
    return Silhouettes(*(each.reshape(padded.shape)[inner] for each in (rim, broken)))
