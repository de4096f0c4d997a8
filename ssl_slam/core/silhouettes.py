"""Depth jumps. Only the near side of one is a real edge, and a mixed pixel is on neither side."""

from dataclasses import dataclass

import numpy as np

JUMP = 0.04  # the share by which inverse depth changes between neighbours, at the least


@dataclass(frozen=True)
class Silhouettes:
    """Masks over the samples."""

    rim: np.ndarray  # the last sample of a near surface, with something farther beside it
    broken: np.ndarray  # any sample beside a jump, which may hang in mid-air


def find_silhouettes(w: np.ndarray) -> Silhouettes:
    """Look for jumps in an image of inverse depth, along its rows and along its columns."""
    flat, lowered = w.ravel(), w.ravel() * np.float32(1 - JUMP)
    seen = flat > 0
    rim, broken = np.zeros((2, flat.size), bool)
    for step in (1, w.shape[1]):
        both = seen[:-step] & seen[step:]
        if step == 1:
            both[w.shape[1] - 1 :: w.shape[1]] = False  # a row's end is not beside the next row
        falls = both & (flat[step:] < lowered[:-step])
        rises = both & (flat[:-step] < lowered[step:])
        jumps = falls | rises
        smooth = both & ~jumps
        rim[step:-step] |= (smooth[:-step] & falls[step:]) | (rises[:-step] & smooth[step:])
        broken[step:] |= jumps
        broken[:-step] |= jumps
    return Silhouettes(rim.reshape(w.shape), broken.reshape(w.shape))
