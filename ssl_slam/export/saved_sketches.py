"""The sketches of a large map's regions as arrays of `map.npz`, as they are slow to make."""

from typing import Any

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.places.atlas import Atlas
from ssl_slam.core.places.keyframe import PROBES, room_scale, shrunk
from ssl_slam.core.places.sketch import Ring, Sketch
from ssl_slam.export.archive import Arrays, Layout, require

BYTES = Ring.shape[0], Ring.shape[1] // 8
SKETCH_LAYOUT: Layout = {
    "sketch_scale": ("<i8", ()),
    "sketch_nodes": ("<i8", ("g",)),
    "sketch_seals": ("<f8", ("g",)),
    "sketch_frames": ("<f8", ("g", 4, 4)),
    "sketch_bits": ("|u1", ("g", *BYTES)),
}


def sketch_values(graph: PoseGraph) -> dict[str, Any]:
    """For SKETCH_LAYOUT, at the scale at which most of the map is searched."""
    views = [graph[i] for i in range(len(graph))]
    scale = room_scale(views[:: len(views) // PROBES + 1])
    sketches = Atlas(shrunk(views, scale)).sketches() if views else []
    rows = [(node, seal, *grid) for node, seal, each in sketches for grid in each.grids]
    return {
        "sketch_scale": scale,
        "sketch_nodes": [node for node, *_ in rows],
        "sketch_seals": [seal for _, seal, *_ in rows],
        "sketch_frames": np.reshape([se3.pose(R) for *_, R, _ in rows], (-1, 4, 4)),
        "sketch_bits": np.reshape([bits for *_, bits in rows], (-1, *BYTES)),
    }


def adopt_sketches(graph: PoseGraph, arrays: Arrays) -> None:
    """Put them where an `Atlas` looks. Call it under `blaming`."""
    require((scale := int(arrays["sketch_scale"])) > 0, "a bad sketch_scale")
    columns = (arrays[f"sketch_{name}"] for name in ("nodes", "seals", "frames", "bits"))
    for node, seal, T, bits in zip(*columns, strict=True):
        known = graph.keyframes[node].shrunk(scale).sketches
        known.setdefault(seal, Sketch([])).grids.append((T[:3, :3], bits))
