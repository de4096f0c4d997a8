"""A map's lasting edits as arrays of `map.npz`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssl_slam.core.mapping.editing.edits import Edit, Edits, Kind
from ssl_slam.core.mapping.editing.prism import Prism
from ssl_slam.export.archive import Layout, require, split, stacked

EDIT_LAYOUT: Layout = {
    "edit_kinds": ("|S8", ("x",)),
    "edit_sizes": ("<i8", ("x",)),
    "edit_corners": ("<f8", ("y", 2)),
    "edit_floors": ("<f8", ("x",)),
    "edit_heights": ("<f8", ("x", 2)),
}
NO_LIMIT = 1e9  # m: stands for an infinite height, as the file holds only finite numbers


def edit_values(edits: Edits) -> dict[str, Any]:
    """For EDIT_LAYOUT."""
    return {
        "edit_kinds": [kind.value for kind, _ in edits],
        "edit_sizes": [len(prism.corners) for _, prism in edits],
        "edit_corners": stacked([prism.corners for _, prism in edits], 2),
        "edit_floors": [prism.floor for _, prism in edits],
        "edit_heights": np.clip([prism.heights for _, prism in edits], -NO_LIMIT, NO_LIMIT),
    }


def edits_in(arrays: Mapping[str, np.ndarray]) -> Edits:
    """The inverse of `edit_values`. Call it under `blaming`."""
    if "edit_kinds" not in arrays:
        return Edits()
    names = [each.decode("ascii", "replace") for each in arrays["edit_kinds"]]
    corners, floors, heights = (arrays[f"edit_{n}"] for n in ("corners", "floors", "heights"))
    require({kind.value for kind in Kind} >= set(names), "an edit is of no known kind")
    require((heights[:, 0] < heights[:, 1]).all(), "an edit's heights are out of order")
    require(np.abs(np.append(corners, floors)).max(initial=0) < NO_LIMIT, "an edit is too far away")
    heights = np.where(np.abs(heights) < NO_LIMIT, heights, np.copysign(np.inf, heights))
    outlines = split(corners, arrays["edit_sizes"], least=3)
    prisms = map(Prism, outlines, map(tuple, heights.tolist()), floors.tolist())
    return Edits(tuple(map(Edit, map(Kind, names), prisms)))
