"""Folders in the layout of the TUM RGB-D benchmark, with a `camera.json` added."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Camera, DepthImage
from ssl_slam.sources.folder_readings import read_imu, read_wheels
from ssl_slam.sources.ordering import Event, merged
from ssl_slam.sources.recording import Recording, Unreadable

CAMERA_KEYS = ("width", "height", "fx", "fy", "cx", "cy", "depth_units_per_metre")


@dataclass(frozen=True)
class _Calibration:
    camera: Camera
    metres_per_unit: float


@dataclass(frozen=True)
class _Row:
    numbers: list[float]
    rest: str


def open_folder(folder: Path) -> Recording:
    """Read the index, the camera and the ground truth now, and the rest later."""
    calibration = _read_calibration(folder / "camera.json")
    index = _read_table(folder / "depth.txt", 1, "stamp relative/path")
    if not index:
        raise InputError(f"{folder / 'depth.txt'} is empty. List `stamp relative/path` in it.")

    def read() -> Iterator[DepthImage | Unreadable]:
        for row in index:
            yield _read_image(folder / row.rest, row.numbers[0], calibration)

    def with_readings(scans: Iterator[Event]) -> Iterator[Event]:
        return merged(scans, read_imu(folder), read_wheels(folder))

    return Recording(folder.resolve().name, len(index), read, _read_truth(folder), with_readings)


def _read_image(path: Path, stamp: float, calibration: _Calibration) -> DepthImage | Unreadable:
    camera = calibration.camera
    try:
        with Image.open(path) as image:
            if image.size != (camera.width, camera.height):
                size, wanted = f"{image.width}×{image.height}", f"{camera.width}×{camera.height}"
                return Unreadable(f"{path} is {size}, but camera.json says {wanted}.")
            # Before version 10.3, Pillow widens a 16-bit PNG to the 32 bits of mode I.
            if not image.mode.startswith("I"):
                return Unreadable(f"{path} is not a 16-bit depth image.")
            image.load()  # Old numpy would swallow the error of a file that is cut short.
            depth = np.asarray(image).astype(np.uint16, copy=False)
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        return Unreadable(f"{path}: {getattr(error, 'strerror', None) or error}.")
    return DepthImage(stamp, depth, calibration.metres_per_unit, camera)


def _read_calibration(path: Path) -> _Calibration:
    remedy = f"Write a JSON object there with the numbers {', '.join(CAMERA_KEYS)}."
    try:
        entries = json.loads(path.read_bytes())
        width, height, fx, fy, cx, cy, units = (float(entries[key]) for key in CAMERA_KEYS)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from error
    except KeyError as error:
        raise InputError(f"{path} lacks {error}. {remedy}") from error
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is malformed. {remedy}") from error
    positive = all(0 < value < math.inf for value in (width, height, fx, fy, units))
    if not positive or not math.isfinite(cx + cy):
        raise InputError(f"{path} is no camera. Make all finite, and all but cx and cy positive.")
    return _Calibration(Camera(int(width), int(height), fx, fy, cx, cy), 1 / units)


def _read_truth(folder: Path) -> np.ndarray | None:
    path = folder / "groundtruth.txt"
    rows = _read_table(path, 8, "stamp tx ty tz qx qy qz qw") if path.exists() else []
    return np.array([row.numbers for row in rows]) if rows else None


def _read_table(path: Path, numbers: int, form: str) -> list[_Row]:
    """Lines of the given form, each of which starts with so many numbers."""
    try:
        lines = path.read_text("utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file.") from error
    rows = []
    for number, line in enumerate(lines, start=1):
        if words := line.partition("#")[0].strip().split(maxsplit=numbers):
            values = [_number(word) for word in words[:numbers]]
            if len(words) != len(form.split()) or not all(map(math.isfinite, values)):
                raise InputError(f"Line {number} of {path} is not `{form}`. Mend or remove it.")
            rows.append(_Row(values, "".join(words[numbers:])))
    return rows


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
