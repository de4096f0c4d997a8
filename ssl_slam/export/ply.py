"""Points and meshes in the binary PLY format."""

from collections.abc import Callable, Iterable
from typing import IO

import numpy as np

from ssl_slam.core.sensor.colors import ColoredPoints
from ssl_slam.export.precision import is_far


def encode_ply(
    points: np.ndarray,
    colors: np.ndarray | None = None,
    triangles: np.ndarray | None = None,
    times: np.ndarray | None = None,
) -> bytes:
    """The file for (n, 3) points, with any (n, 3) uint8 RGB, (m, 3) corners and (n,) times."""
    is_wide = is_far(points)
    header = _header(len(points), is_wide, colors is not None)
    vertices, faces = _vertices(points, colors, is_wide), b""
    if times is not None:
        header.append("property float time")
        vertices = np.hstack([vertices, _bytes(times[:, None], "<f4")])
    if triangles is not None:
        header += [f"element face {len(triangles)}", "property list uchar int vertex_indices"]
        faces = np.insert(_bytes(triangles, "<i4"), 0, 3, axis=1).tobytes()
    return "\n".join([*header, "end_header\n"]).encode() + vertices.tobytes() + faces


def write_ply(file: IO[bytes], parts: Callable[[], Iterable[ColoredPoints]]) -> None:
    """The same for points that come in parts. They are asked for twice: first for the header."""
    count, is_wide, is_colored = 0, False, False
    for each in parts():
        count, is_wide = count + len(each.points), is_wide or is_far(each.points)
        is_colored |= each.colors is not None and bool(each.colors.any())
    file.write("\n".join([*_header(count, is_wide, is_colored), "end_header\n"]).encode())
    for each in parts():
        colors = np.zeros(each.points.shape, np.uint8) if each.colors is None else each.colors
        file.write(_vertices(each.points, colors if is_colored else None, is_wide).tobytes())


def _header(count: int, is_wide: bool, is_colored: bool) -> list[str]:
    return [
        *("ply", "format binary_little_endian 1.0", f"element vertex {count}"),
        *(f"property {'double' if is_wide else 'float'} {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue") if is_colored),
    ]


def _vertices(points: np.ndarray, colors: np.ndarray | None, is_wide: bool) -> np.ndarray:
    vertices = _bytes(points, "<f8" if is_wide else "<f4")
    return vertices if colors is None else np.hstack([vertices, _bytes(colors, "u1")])


def _bytes(rows: np.ndarray, dtype: str) -> np.ndarray:
    return np.ascontiguousarray(rows, dtype).view(np.uint8)
