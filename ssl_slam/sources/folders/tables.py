"""A folder's indexes and ground truth."""

import math
import os
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.sources.recording import Unreadable
from ssl_slam.text import content_lines, read_text, split_row

POSE_ROW = "stamp tx ty tz qx qy qz qw"
MOST_ROWS = 1_000_000  # nine hours of frames
UNIX_TIMES = (9e8, 4.2e9)  # seconds: from 1998 to 2103


class Entry(NamedTuple):
    """One file of a recording."""

    stamp: float
    path: Path


def seconds(stamp: float) -> float:
    """A Unix time in milli-, micro- or nanoseconds shows by its size. Any other is in seconds."""
    low, high = UNIX_TIMES
    return next((stamp / per for per in (1e3, 1e6, 1e9) if low < stamp / per < high), stamp)


def read_index(path: Path, notes: list[str]) -> list[Entry | Unreadable]:
    """One item a row. A damaged row costs only its frame."""
    index: list[Entry | Unreadable] = []
    rescaled = False
    for number, line in _lines(path):
        try:
            (stamp,), name = split_row(line, 1, with_path=True)
        except ValueError:
            stamp, name = math.nan, ""
        if math.isfinite(stamp) and name:
            index.append(Entry(seconds(stamp), _located(path.parent, name)))
            rescaled |= seconds(stamp) != stamp
        else:
            reason = f"line {number} of {path} is not `stamp relative/path`."
            index.append(Unreadable(reason, "badly listed"))
    if not any(isinstance(each, Entry) for each in index):
        if index and _is_swapped(_lines(path)[0][1]):
            raise InputError(f"{path} has the path before the stamp. Swap its two columns.")
        state = "has no usable row" if index else "is empty"
        raise InputError(f"{path} {state}. List `stamp relative/path` in it.")
    if rescaled:
        notes.append(f"The stamps in {path.name} are Unix times in ms, µs or ns. Using seconds.")
    return index


def read_truth(folder: Path, notes: list[str]) -> np.ndarray | None:
    """The sound rows of `groundtruth.txt`, in order. It is optional, so damage stops nothing."""
    path = folder / "groundtruth.txt"
    if not path.exists():
        return None
    try:
        poses = {number: _pose_row(line) for number, line in _lines(path)}
    except InputError as error:
        notes.append(f"Going on without ground truth. {error}")
        return None
    rows = sorted(filter(None, poses.values()))
    if not rows:
        notes.append(f"Going on without ground truth: {path} has no row of `{POSE_ROW}`.")
    elif damaged := [number for number, row in poses.items() if not row]:
        notes.append(f"Skipping rows of {path} that are not `{POSE_ROW}`, from line {damaged[0]}.")
    return np.array(rows) if rows else None


def _lines(path: Path) -> list[tuple[int, str]]:
    text = read_text(path)
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path} is over the limit of {MOST_ROWS:,} lines. Split the recording.")
    return list(content_lines(text))


def _is_swapped(line: str) -> bool:
    return bool(re.fullmatch(r".*[a-zA-Z].*[\s,;][\"']?\d[\d.,eE+]*[\"']?", line))


def _pose_row(line: str) -> list[float] | None:
    try:
        stamp, *pose = split_row(line, 8)[0]
    except ValueError:
        return None
    sound = math.isfinite(stamp) and all(abs(value) < 1e9 for value in pose)
    return [seconds(stamp), *pose] if sound and abs(math.hypot(*pose[3:]) - 1) < 0.1 else None


def _located(folder: Path, name: str) -> Path:
    """macOS and other systems spell an accent differently, and an archive keeps the spelling."""
    if name.isascii():
        return folder / name
    spellings = [name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))]
    # By way of bytes, since under an ASCII locale Python could not name the file otherwise.
    paths = [folder / os.fsdecode(each.encode()) for each in spellings]
    return next(filter(os.path.exists, paths), paths[0])
