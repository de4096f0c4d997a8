"""Depth jumps. Only the near side of one is a real edge, and a mixed pixel is on neither side.

Each function looks along the rows of an image of inverse depth. For its columns, transpose it.
"""

from typing import NamedTuple

import numpy as np

JUMP = 0.04  # the share by which inverse depth falls between neighbours, at the least
GAP = 2  # missing samples that may lie in a jump: sensors often drop their mixed pixels
BORDER = GAP + 1


class Rims(NamedTuple):
    """The last samples of surfaces, and where the true rim should lie from each."""

    rows: np.ndarray
    columns: np.ndarray
    shift: np.ndarray  # in columns
    w: np.ndarray  # the surface's inverse depth there


def find_rims(image: np.ndarray) -> Rims:
    """Where a surface ends before another."""
    w, near, step = _falls(image)
    far, span = near + step, np.ones(len(near), np.float32)
    for _ in range(GAP):
        missing = w[far] == 0
        far, span = far + step * missing, span + missing
    # A grazing floor falls away just as fast on both sides, and so does a mixed pixel.
    here, beyond = w[near], w[far]
    slope = here - w[near - step]
    lowest = np.float32(1 - JUMP) * here - np.abs(slope) * (span + 2)
    rim = ((beyond > 0) & (beyond < lowest)).nonzero()[0]

    # The last whole reading lies inside the rim, and farther inside if mixed ones were dropped.
    shift = 0.5 + span[rim] / 4
    rows, columns = np.divmod(near[rim], image.shape[1] + 2 * BORDER)
    return Rims(rows, columns - BORDER, shift * step[rim], here[rim] + shift * slope[rim])


def is_sound(image: np.ndarray) -> np.ndarray:
    """A mask of the readings that are not beside a jump, where they may hang in mid-air."""
    w, near, step = _falls(image)
    sound, far = w > 0, near + step
    jumps = sound[far]
    sound[near[jumps]] = sound[far[jumps]] = False
    return sound.reshape(-1, image.shape[1] + 2 * BORDER)[:, BORDER:-BORDER]


def _falls(image: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The image as a flat array, and each index and step (±1) at which it falls steeply."""
    # A border of no readings keeps the rows apart.
    padded = np.zeros((len(image), image.shape[1] + 2 * BORDER), image.dtype)
    padded[:, BORDER:-BORDER] = image
    w = padded.ravel()
    lowered = w * np.float32(1 - JUMP)
    right, left = (w[1:] < lowered[:-1]).nonzero()[0], (w[:-1] < lowered[1:]).nonzero()[0] + 1
    step = np.ones(len(right) + len(left), int)
    step[len(right) :] = -1
    return w, np.concatenate([right, left]), step
