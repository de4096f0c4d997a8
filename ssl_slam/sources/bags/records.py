"""What the readers of containers share: their record, and bytes within limits."""

import bz2
import struct
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import lz4.frame

from ssl_slam.core.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

LARGEST = 300_000_000  # bytes in a message or a chunk: the largest cloud, at 32 bytes a point
STEP = 1 << 22  # bytes unpacked at a time
MOST_DAMAGED = 5  # chunks passed over before a file is given up

DECOMPRESSORS: dict[str, Any] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


@dataclass(frozen=True)
class Entry:
    """A message as it is stored."""

    topic: str
    kind: str  # such as sensor_msgs/msg/Image
    encoding: str  # ros1 or cdr
    time: int  # when it was recorded, in nanoseconds
    data: bytes


class Damage(Exception):
    """The bytes are not what the format promises."""


# What damage surfaces as while bytes are taken apart.
MALFORMED = Damage, struct.error, KeyError, UnicodeDecodeError


def take(stream: BinaryIO, count: int, partly: bool = False) -> bytes:
    """The next bytes. With `partly`, those that are left will do."""
    if count > LARGEST:
        raise Damage(f"a record claims {count:,} bytes, over the limit of {LARGEST:,}")
    data = stream.read(count)
    if len(data) < count and not partly:
        raise Damage("it stops inside a record")
    return data


def unpack(data: bytes, compression: str) -> bytes:
    """As much as the data gives, which is the start of the whole if it was cut short."""
    if compression in ("", "none"):
        return data
    if compression not in DECOMPRESSORS:
        raise Damage(f"its compression, {compression[:20]!r}, is unknown")
    decompressor, whole = DECOMPRESSORS[compression](), bytearray()
    try:
        while not decompressor.eof and (piece := decompressor.decompress(data, STEP)):
            whole += piece
            data = b""
            if len(whole) > LARGEST:
                raise InputError(
                    f"A chunk of the bag unpacks to over the limit of {LARGEST:,} bytes. "
                    "Record single scans, in smaller chunks."
                )
    except (OSError, RuntimeError, zstd.ZstdError) as error:
        raise Damage(f"its {compression} data is corrupt") from error
    return bytes(whole)


class Salvage:
    """Lets a damaged chunk cost only itself."""

    def __init__(self) -> None:
        self._count = 0

    def chunk(self, entries: Iterable[Entry]) -> Iterator[Entry | Damage]:
        """The entries up to any damage, then that damage."""
        try:
            yield from entries
        except MALFORMED as error:
            self._count += 1
            if self._count > MOST_DAMAGED:
                raise Damage("too many chunks are damaged") from error
            yield as_damage(error)


def as_damage(error: Exception) -> Damage:
    """In words for the user."""
    return error if isinstance(error, Damage) else Damage("a record is malformed")
