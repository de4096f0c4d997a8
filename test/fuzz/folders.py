"""Fuzz targets for folders and text files. Each damages a valid sample and reads it to the end."""

import json
import random
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from cloud_files import PCD_FORMATS, PLY_FORMATS, lzf, pcd, ply, view
from PIL import Image

from ssl_slam.cli.info import describe
from ssl_slam.config import load_config
from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import DepthImage
from ssl_slam.export import manifest
from ssl_slam.export.files import write_files
from ssl_slam.sources import open_recording
from ssl_slam.sources.folders.lzf import decompress

WORDS = b"""0 -1 1.5 nan inf 1e308 1e-320 4294967295 99999999999999999999 7999999 x list vertex
    null true [] {} " , ; # \\ .. / *a &a !!int !!bool !!timestamp !!set <<: ? \0 \xff""".split()
CAMERA = {"width": 8, "height": 6, "fx": 7.0, "fy": 7.5, "cx": 3.5, "cy": 2.5}
COLOR = CAMERA | {"T_color_depth": np.eye(4).ravel().tolist()}
POSES = "# poses\n100 0 0 0 0 0 0 1\n100.1 1 2 3 0 0.6 0 0.8\n"
TEXTS = {
    "depth.txt": "# depth maps\n100 d.png\n100.03 d.png\n100.06 d.png\n",
    "rgb.txt": "100.01 c.png\n100.04 c.png\n",
    "camera.json": json.dumps(CAMERA | {"depth_units_per_metre": 4000, "color": COLOR}),
    "groundtruth.txt": POSES,
    "wheel_odom.txt": POSES,
    "imu.txt": "100 0 0 0 0 -9.8 0\n100.01 0.1 0 0 0 -9.8 0\n100.02 0 0 0 0 -9.8 0\n",
}
CONFIG = b"""/**:
  ros__parameters: &a
    mapping: {resolution: 0.1}
    base_frame: base_link
    publish_odom_tf: true
    input.fx: 500
amcl:
  ros__parameters:
    alphas: [1, 2]
"""


def mutated(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        words = list(re.finditer(rb"[\w.]+", data[:600]))
        start, end = rng.choice(words).span() if words else (0, 0)
        swapped = data[:start] + rng.choice(WORDS) + data[end:]
        data = rng.choice(
            [
                *[swapped] * 3,
                data[:at],
                data[:at] + data[other:],
                data[:at] + rng.randbytes(size := rng.randint(1, 4)) + data[at + size :],
                data[:at] + rng.choice(WORDS) + data[at:],
            ]
        )
    return data


def _fresh(scratch: Path) -> Path:
    shutil.rmtree(folder := scratch / "sample", ignore_errors=True)
    folder.mkdir()
    return folder


def _read(folder: Path) -> None:
    with suppress(InputError):
        recording = open_recording(folder)
        for event in recording.events():
            if isinstance(event, DepthImage) and event.picture:
                event.picture.load()
        describe(recording)


def _images(names: list[str], scratch: Path, rng: random.Random) -> None:
    folder = _fresh(scratch)
    Image.fromarray(np.full((6, 8), 5000, np.uint16)).save(folder / "d.png")
    Image.new("RGB", (8, 6)).save(folder / "c.png", rng.choice(["PNG", "JPEG"]))
    for name, text in TEXTS.items():
        (folder / name).write_text(text, rng.choice(["utf-8"] * 5 + ["utf-16"]))
    victim = folder / rng.choice(names)
    victim.write_bytes(mutated(victim.read_bytes(), rng))
    _read(folder)


def _clouds(suffix: str, scratch: Path, rng: random.Random) -> None:
    folder, cloud = _fresh(scratch), view(0, 12)
    if suffix == "ply":
        data = ply(*cloud, rng.choice(list(PLY_FORMATS)), rng)
    else:
        pose = rng.choice([(0, 0, 0, 1, 0, 0, 0), (1, 2, 3, 0.8, 0, 0.6, 0)])
        data = pcd(*cloud, rng.choice(PCD_FORMATS), rng, pose, rng.choice([1, 3]))
    for number in range(2):
        (folder / f"{number}.{suffix}").write_bytes(mutated(data, rng))
    _read(folder)


def _lzf(_: Path, rng: random.Random) -> None:
    plain = bytes(rng.choices(b"aaab", k=200))
    with suppress(InputError):
        assert len(decompress(mutated(lzf(plain), rng), len(plain))) == len(plain)


def _config(scratch: Path, rng: random.Random) -> None:
    (path := scratch / "config.yaml").write_bytes(mutated(CONFIG, rng))
    with suppress(InputError):
        load_config(path)


def _manifest(scratch: Path, rng: random.Random) -> None:
    folder = _fresh(scratch)
    (folder / "a").write_bytes(b"old")
    listing = manifest.encode_manifest({"a": [manifest.digest(b"old")], "b/c": ["0"]})
    (folder / manifest.NAME).write_bytes(mutated(listing, rng))
    with suppress(InputError):
        write_files(folder, {"a": b"new"})


TARGETS: dict[str, Callable[[Path, random.Random], None]] = {
    "index": partial(_images, ["depth.txt", "rgb.txt"]),
    "tables": partial(_images, ["groundtruth.txt", "imu.txt", "wheel_odom.txt"]),
    "camera": partial(_images, ["camera.json"]),
    "images": partial(_images, ["d.png", "c.png"]),
    "ply": partial(_clouds, "ply"),
    "pcd": partial(_clouds, "pcd"),
    "lzf": _lzf,
    "config": _config,
    "manifest": _manifest,
}
