"""Livox's CustomMsg, read from its bytes as the PointCloud2 that it amounts to.

Its points are an array of records of one size, so they need no message objects and no definition.
"""

import re
import struct
from types import SimpleNamespace
from typing import Any

import numpy as np

from ssl_slam.core.errors import InputError

# Of livox_ros_driver, livox_ros_driver2 and livox_interfaces, whose fields are the same.
CUSTOM_MSG = re.compile(r"livox\w*/msg/CustomMsg")
# A CustomPoint's fields: their offsets, and their types as PointField numbers them.
FIELDS = [
    SimpleNamespace(name=name, offset=offset, datatype=datatype)
    for name, offset, datatype in [
        *[("offset_time", 0, 6), ("x", 4, 7), ("y", 8, 7), ("z", 12, 7)],
        *[("reflectivity", 16, 2), ("tag", 17, 2), ("line", 18, 2)],
    ]
]
POINT_SIZE = 19


def read_custom(data: bytes, is_ros1: bool = False) -> Any:
    """With the attributes of a PointCloud2. ROS 1 packs its fields, and CDR aligns them."""
    order = "<" if is_ros1 or data[1:2] != b"\0" else ">"
    try:
        # The first four bytes are ROS 1's sequence number, or CDR's byte order.
        sec, nanosec, length = struct.unpack_from(f"{order}4xiII", data)
        frame, at = data[16 : 16 + length].rstrip(b"\0").decode(errors="replace"), 16 + length
        at += 0 if is_ros1 else (4 - at) % 8
        # After timebase, point_num, lidar_id and rsvd comes the length of the array.
        (count,) = struct.unpack_from(f"{order}16xI", data, at)
    except struct.error:
        count, at = 0, len(data)
    step, records = POINT_SIZE + (not is_ros1), memoryview(data)[at + 20 :]
    if at + 20 > len(data) or not -1 <= len(records) - count * step < 4:
        raise InputError(f"Its {len(data)} bytes are not a whole Livox CustomMsg.")
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame),
        height=1,
        width=count,
        fields=FIELDS,
        is_bigendian=order == ">",
        point_step=step,
        row_step=count * step,
        data=b"".join([records, b"\0"]),  # CDR does not pad the last record.
    )


def is_noise(tags: np.ndarray) -> np.ndarray:
    """A mask of the points that the sensor itself doubts.

    Bits 0–1 of a tag mark points strung between two objects, and bits 2–3 dust, rain and fog. On
    every model 1 and 2 are degrees of doubt, though not in the same order; 3 is slight or unused.
    """
    return (tags ^ tags >> 1) & 0b0101 > 0
