"""A map's octree as arrays of `map.npz`. A site's has hundreds of megabytes of bricks."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssl_slam.core.mapping.octree.octree import BRICK, Octree
from ssl_slam.export.archive import Arrays, Rows, blaming, stacked
from ssl_slam.export.stored_rows import StoredRows

VIEWPOINTS = 512  # The bricks around so many are copied at a time.


def brick_values(octree: Octree, viewpoints: np.ndarray) -> dict[str, Any]:
    """`brick_places` and `brick_steps`."""
    side = BRICK * octree.resolution
    boxes = list(_boxes(viewpoints[:, :3, 3] // side, np.outer([-1, 1], [np.inf] * 3)))

    def bricks_in(box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, last = side * (box + 0.5)  # the centres of its corner bricks
        return octree.bricks(lambda low, high: ((first < high) & (low < last)).all(axis=1))

    places = stacked([bricks_in(each)[0] for each in boxes], 3)
    steps = Rows((len(places), BRICK**3), (bricks_in(each)[1] for each in boxes))
    return {"brick_places": places, "brick_steps": steps}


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


def _boxes(places: np.ndarray, box: np.ndarray) -> Iterator[np.ndarray]:
    """A (2, 3) box of whole coordinates, ends included, halved until each has few of the places."""
    if len(places) <= VIEWPOINTS or not (spans := np.ptp(places, axis=0)).any():
        yield box
        return
    axis, lower, upper = spans.argmax(), box.copy(), box.copy()
    cut = places[:, axis].min() + spans[axis] // 2
    lower[1, axis], upper[0, axis] = cut, cut + 1
    yield from _boxes(places[places[:, axis] <= cut], lower)
    yield from _boxes(places[places[:, axis] > cut], upper)
