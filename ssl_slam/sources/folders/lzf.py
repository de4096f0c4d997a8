"""LZF, the compression of PCD files. Each step depends on the last, so it has to be a loop."""

from ssl_slam.core.errors import InputError


def decompress(data: bytes, size: int) -> bytearray:
    """The `size` bytes that were packed as runs of literals and copies of earlier output."""
    out, at, end = bytearray(), 0, len(data)
    while at + 1 < end and len(out) < size:
        length, low_bits = divmod(data[at], 32)
        if not length:
            out += data[at + 1 : (at := at + low_bits + 2)]
            continue
        if length == 7 and at + 2 < end:
            length += data[at := at + 1]
        length, distance, at = length + 2, 256 * low_bits + data[at + 1] + 1, at + 2
        if (start := len(out) - distance) < 0:
            break
        if length <= distance:
            out += out[start : start + length]
        else:  # The copy runs into its own output, and so repeats.
            out += (out[start:] * (length // distance + 1))[:length]
    if len(out) != size or at != end:
        raise InputError("Its compressed data is damaged.")
    return out
