"""MCAP: records of an opcode, a length and a body, most of them inside chunks."""

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from ssl_slam.sources.bags.records import Damage, Entry, Salvage, take, unpack

MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, DATA_END = 2, 3, 4, 5, 6, 15


def entries(path: Path) -> Iterator[Entry | Damage]:
    """Every message, in the order of the file."""
    channels, salvage = _Channels(), Salvage()
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        for opcode, body in _records(file):
            if opcode in (DATA_END, FOOTER):
                return
            if opcode == CHUNK:
                yield from salvage.chunk(_chunk(body, channels))
            else:
                yield from channels.entry(opcode, body)
    raise Damage("it has no footer")


class _Channels:
    """Remembers what each channel carries."""

    def __init__(self) -> None:
        self._kinds = {b"\0\0": ""}  # Schema 0 is none.
        self._channels: dict[bytes, tuple[str, str, str]] = {}

    def entry(self, opcode: int, body: BinaryIO) -> Iterator[Entry]:
        if opcode == SCHEMA:
            schema, name = take(body, 2), _text(body)
            self._kinds[schema] = name if "/msg/" in name else name.replace("/", "/msg/")
        elif opcode == CHANNEL:
            channel, schema = take(body, 2), take(body, 2)
            self._channels[channel] = _text(body), self._kinds[schema], _text(body)
        elif opcode == MESSAGE:
            channel, _, time, _ = struct.unpack("<2sIQQ", take(body, 22))
            yield Entry(*self._channels[channel], time, body.read())


def _chunk(body: BinaryIO, channels: _Channels) -> Iterator[Entry]:
    _, _, size, checksum = struct.unpack("<QQQI", take(body, 28))
    compression = _text(body)
    (length,) = struct.unpack("<Q", take(body, 8))
    data = unpack(take(body, length, partly=True), compression)
    if checksum and len(data) == size and zlib.crc32(data) != checksum:
        raise Damage("a chunk fails its checksum")
    for opcode, record in _records(BytesIO(data)):
        yield from channels.entry(opcode, record)
    if len(data) != size:
        raise Damage("a chunk is incomplete")


def _records(stream: BinaryIO) -> Iterator[tuple[int, BinaryIO]]:
    while start := stream.read(9):
        opcode, length = struct.unpack("<BQ", start)
        if not opcode:
            raise Damage("it goes on in zeros")
        yield opcode, BytesIO(take(stream, length, partly=opcode == CHUNK))


def _text(stream: BinaryIO) -> str:
    return take(stream, *struct.unpack("<I", take(stream, 4))).decode()
