"""A map's octree as arrays of `map.npz`. A site's has hundreds of megabytes of bricks."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ssl_slam.core.mapping.octree.octree import BRICK, Octree
from ssl_slam.export.archive import Arrays, Rows, blaming_late
from ssl_slam.export.stored_rows import StoredRows


def brick_values(octree: Octree) -> dict[str, Any]:
    """`brick_places` and `brick_steps`."""
    places, steps = octree.places(), (steps for _, steps in octree.batches())
    return {"brick_places": places, "brick_steps": Rows((len(places), BRICK**3), steps)}


def octree_in(arrays: Arrays, resolution: float, may_wait: bool) -> Octree:
    """The inverse of `brick_values`. If it `may_wait`, bricks in the file are read when needed."""
    read = partial(_read, resolution, arrays["brick_places"], steps := arrays["brick_steps"])
    return _UnreadOctree(resolution, read) if may_wait and isinstance(steps, StoredRows) else read()


class _UnreadOctree(Octree):
    """It has no state until that is first asked for, which finding a pose never does."""

    _reading = threading.Lock()

    def __init__(self, resolution: float, read: Callable[[], Octree]) -> None:
        self.resolution, self._read = resolution, read

    def __getattr__(self, name: str) -> Any:
        with self._reading:
            if read := vars(self).get("_read"):
                vars(self).update(vars(read()), _read=None)
        return object.__getattribute__(self, name)


def _read(resolution: float, places: np.ndarray, steps: np.ndarray | StoredRows) -> Octree:
    octree = Octree(resolution)
    if not isinstance(steps, StoredRows):
        octree.assign(places, steps)
        return octree
    with blaming_late(steps.file):
        for chunk in steps.chunks():
            octree.assign(places[: len(chunk)], chunk)
            places = places[len(chunk) :]
    return octree
