"""A drawing as a PNG file. Pillow tries five filters on each row, which gains a drawing nothing."""

import struct
import zlib

import numpy as np

SIGNATURE = b"\x89PNG\r\n\x1a\n"
RGBA = 6  # the colour type


def encode_png(pixels: np.ndarray) -> bytes:
    """From (height, width, 4) uint8. Each row begins with a zero, which stands for no filter."""
    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), [(0, 0), (1, 0)])
    header = struct.pack(">2I5B", width, height, 8, RGBA, 0, 0, 0)
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows.data, 3), b"IEND"
    return SIGNATURE + b"".join(
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each))
        for each in chunks
    )
