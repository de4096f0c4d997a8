"""Fuzz targets for bags and messages. Each spoils a valid sample and reads it to the end."""

import random
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from recordings import ROS1, Messages, png, small_scans, write_bag, write_scans

from ssl_slam.core.errors import InputError
from ssl_slam.sources import open_recording
from ssl_slam.sources.messages import arrays as messages

EXTREMES = [b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0\0\0\x10", b"\x01\0\x80\x7f"]


def spoil(sample: bytes, rng: random.Random) -> bytes:
    data = bytearray(sample)
    # Most of a small bag is padding and message definitions.
    dense = [
        i for i in range(0, len(data), 16) if min(data[i : i + 16]) < 9 < max(data[i : i + 16])
    ]
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.choice(dense or [0]) + rng.randrange(16)
        patch = rng.choice([rng.randbytes(1), rng.randbytes(4), rng.choice(EXTREMES)])
        data[at : at + (len(patch) if rng.random() < 0.95 else rng.randrange(40))] = patch
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.2 else data)


def sdk_entries():
    """The topics of a RealSense Viewer recording."""
    build, root = Messages(ROS1), "/device_0/sensor_"
    vector, turn = build.make("geometry_msgs/Vector3", 1, 2, 3), build.pose(0, 0).pose.orientation
    zeros = np.zeros(9)
    imu = build.make("sensor_msgs/Imu", build.header(), turn, zeros, vector, zeros, vector, zeros)
    entries = [(f"{root}0/option/Depth Units/value", build.make("std_msgs/Float32", 0.00025))]
    for stream in ("0/Depth_0", "1/Color_0", "2/Gyro_0", "2/Accel_0"):
        entries += [(f"{root}{stream}/tf/0", build.make("geometry_msgs/Transform", vector, turn))]
    for stream in ("0/Depth_0", "1/Color_0"):
        entries += [(f"{root}{stream}/info/camera_info", build.info())]
    depth = small_scans(1)[0].depth
    return [
        *entries,
        (f"{root}0/Depth_0/image/data", build.image(depth, "mono16")),
        (f"{root}1/Color_0/image/data", build.image(depth, "YUYV")),
        (f"{root}2/Gyro_0/imu/data", imu),
        (f"{root}2/Accel_0/imu/data", imu),
    ]


@cache
def _sample(kind: str, form: str) -> tuple[str, bytes]:
    with TemporaryDirectory() as folder:
        if kind == "sdk":
            path = write_bag(Path(folder, "bag"), "ros1", sdk_entries())
        else:
            path = write_scans(Path(folder, "bag"), small_scans(4), kind, form)
        file = next(path.glob("bag*")) if path.is_dir() else path
        return file.name, file.read_bytes()


def _bag(kinds: list[str], scratch: Path, rng: random.Random) -> None:
    form = rng.choice(["16UC1", "32FC1 rvl", "16UC1 png", "reordered"])
    name, data = _sample(rng.choice(kinds), form)
    (scratch / name).write_bytes(spoil(data, rng))
    with suppress(InputError):
        for event in open_recording(scratch / name).events():
            if picture := getattr(event, "picture", None):
                picture.load()


def _compressed(forms: list[str], scratch: Path, rng: random.Random) -> None:
    image = Messages().depth(small_scans(1)[0].depth / 1000, rng.choice(forms))
    image.data = spoil(image.data.tobytes(), rng)
    with suppress(InputError):
        messages.depth_values(image)


def _picture(scratch: Path, rng: random.Random) -> None:
    build = Messages()
    image = build.compressed("png", spoil(png(np.zeros((6, 8, 3), np.uint8)), rng))
    camera = messages.camera_from_message(build.info())
    messages.picture_from_message(image, camera, np.eye(4)).load()


TARGETS: dict[str, Callable[[Path, random.Random], None]] = {
    "ros1": partial(_bag, ["ros1", "ros1", "ros1 bz2", "ros1 lz4"]),
    "realsense": partial(_bag, ["sdk"]),
    "mcap": partial(_bag, ["mcap", "mcap", "mcap storage", "mcap file", "mcap message"]),
    "db3": partial(_bag, ["sqlite3", "sqlite3", "sqlite3 file", "sqlite3 message"]),
    "rvl": partial(_compressed, ["16UC1 rvl", "32FC1 rvl"]),
    "compressed_depth": partial(_compressed, ["16UC1 png", "32FC1 png"]),
    "compressed_colour": _picture,
}
