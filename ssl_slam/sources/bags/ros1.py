"""ROS 1's bag format 2.0: records of a header and data, most of them inside chunks."""

import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from ssl_slam.sources.bags.records import LARGEST, Damage, Entry, Salvage, take, unpack

MAGIC = b"#ROSBAG V2.0\n"
MESSAGE, BAG_HEADER, CHUNK, CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"

Fields = dict[bytes, bytes]
Connections = dict[bytes, tuple[str, str]]  # topic and kind


def entries(path: Path) -> Iterator[Entry | Damage]:
    """Every message, in the order of the file."""
    connections: Connections = {}
    salvage, index_at = Salvage(), 0
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        for header, data in _records(file):
            if header[b"op"] == BAG_HEADER:
                (index_at,) = struct.unpack("<Q", header[b"index_pos"])
            elif header[b"op"] == CHUNK:
                compression = header[b"compression"].decode()
                # A chunk's length stays zero until it is closed. Plain records just follow it.
                if not data and compression != "none":
                    data = take(file, LARGEST, partly=True)
                yield from salvage.chunk(_chunk(data, compression, connections))
            else:
                yield from _entry(header, data, connections)
        if not 0 < index_at <= file.tell():
            raise Damage("it has no index")


def _chunk(data: bytes, compression: str, connections: Connections) -> Iterator[Entry]:
    for header, body in _records(BytesIO(unpack(data, compression))):
        yield from _entry(header, body, connections)


def _entry(header: Fields, data: bytes, connections: Connections) -> Iterator[Entry]:
    if header[b"op"] == CONNECTION:
        kind = _fields(data)[b"type"].decode().replace("/", "/msg/")
        connections[header[b"conn"]] = header[b"topic"].decode(), kind
    elif header[b"op"] == MESSAGE:
        seconds, nanoseconds = struct.unpack("<II", header[b"time"])
        yield Entry(*connections[header[b"conn"]], "ros1", seconds * 10**9 + nanoseconds, data)


def _records(stream: BinaryIO) -> Iterator[tuple[Fields, bytes]]:
    while start := stream.read(4):
        header = _fields(take(stream, *struct.unpack("<I", start)))
        (length,) = struct.unpack("<I", take(stream, 4))
        yield header, take(stream, length, partly=header[b"op"] == CHUNK)


def _fields(data: bytes) -> Fields:
    fields, stream = {}, BytesIO(data)
    while start := stream.read(4):
        name, equals, value = take(stream, *struct.unpack("<I", start)).partition(b"=")
        if not equals:
            raise Damage("a record's header is malformed")
        fields[name] = value
    return fields
