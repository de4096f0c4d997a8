"""Points in the binary PLY format."""

import numpy as np


def encode_ply(points: np.ndarray) -> bytes:
    """The file for (n, 3) points."""
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {len(points)}",
        *(f"property float {axis}" for axis in "xyz"),
        "end_header\n",
    ]
    return "\n".join(header).encode() + points.astype("<f4", copy=False).tobytes()
