"""Choosing the few features that say most."""

import math
from functools import cache

import numpy as np

from ssl_slam.core.geometry.patches import Patches

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# The share of all the worth that is added to each way's own. Without it, a few stray patches that
# face a way of their own would all be kept, however poor.
RAREST = 0.1
_DIGITS = np.array([1.0, 5.0, 25.0])  # A direction is rounded to one of 5 × 5 × 5 ways.


def thin(patches: Patches, errors: np.ndarray, budget: int) -> Patches:
    """Share a budget evenly among the ways that patches face, so that the floor outvotes nothing.

    Within one way, the smaller a patch's error, the likelier it is to be kept. They come out in
    that order, so the first few are a fair choice too.
    """
    way = (_DIGITS @ np.rint(2 * patches.directions.T + 2)).astype(int)
    worth = np.bincount(way, 1 / errors)
    rank = (
        _draws(len(way).bit_length())[: len(way)]
        * errors
        * (worth + RAREST * worth.sum()).take(way)
    )
    return patches.take(rank.argsort()[:budget])


@cache
def _draws(bits: int) -> np.ndarray:
    """2^bits numbers from 0 to 1, evenly spread, and the same in every run."""
    return np.arange(1 << bits) * GOLDEN_RATIO % 1
