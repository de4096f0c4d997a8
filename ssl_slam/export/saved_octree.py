"""A map's octree as arrays of `map.npz`. A site's has hundreds of megabytes of bricks."""

import threading
from typing import Any

import numpy as np

from ssl_slam.core.mapping.octree.octree import BRICK, Octree
from ssl_slam.export.archive import Arrays, Rows, blaming
from ssl_slam.export.stored_rows import StoredRows


def brick_values(octree: Octree) -> dict[str, Any]:
    """`brick_places` and `brick_steps`."""
    places, steps = octree.places(), (steps for _, steps in octree.batches())
    return {"brick_places": places, "brick_steps": Rows((len(places), BRICK**3), steps)}


def octree_in(arrays: Arrays, resolution: float) -> Octree:
    """The inverse of `brick_values`."""
    places, steps = arrays["brick_places"], arrays["brick_steps"]
    if isinstance(steps, StoredRows):
        return _UnreadOctree(resolution, places, steps)
    (octree := Octree(resolution)).assign(places, steps)
    return octree


class _UnreadOctree(Octree):
    """It is read from the file when it is first used, which localizing never does."""

    _reading = threading.Lock()

    def __init__(self, resolution: float, places: np.ndarray, steps: StoredRows) -> None:
        self.resolution, self._source = resolution, (places, steps)

    def __getattr__(self, name: str) -> Any:
        with self._reading:
            if source := vars(self).get("_source"):
                vars(self).update(vars(self._read(*source)), _source=None)
        return object.__getattribute__(self, name)

    def _read(self, places: np.ndarray, steps: StoredRows) -> Octree:
        octree = Octree(self.resolution)
        with blaming(steps.file.path):
            for chunk in steps.chunks():
                octree.assign(places[: len(chunk)], chunk)
                places = places[len(chunk) :]
        return octree
