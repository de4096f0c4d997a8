"""Folders in the layout of the TUM RGB-D benchmark."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import DepthImage, Picture
from ssl_slam.limits import InputParams
from ssl_slam.sources.folders.camera import Calibration, calibrate
from ssl_slam.sources.folders.images import image_size, read_color, read_depth
from ssl_slam.sources.folders.readings import add_readings
from ssl_slam.sources.folders.tables import Entry, read_index, read_truth
from ssl_slam.sources.recording import Recording, Unreadable

COLOR_REACH = 0.05  # seconds between a depth image and its colour
SIZE_VOTES = 9  # the first image may be the odd one out


def open_folder(folder: Path, params: InputParams) -> Recording:
    """Read the indexes, the camera and the ground truth now, and the rest later."""
    notes: list[str] = []
    index = read_index(folder / "depth.txt", notes)
    entries = [each for each in index if isinstance(each, Entry)]
    calibration = calibrate(folder, params, partial(_usual_size, entries), notes)
    colors = _color_index(folder / "rgb.txt", notes)
    color_stamps = np.array([each.stamp for each in colors])

    def picture(stamp: float) -> Picture | None:
        after = int(np.searchsorted(color_stamps, stamp))
        around = colors[max(after - 1, 0) : after + 1]
        nearest = min(around, key=lambda each: abs(each.stamp - stamp), default=None)
        if nearest is None or abs(nearest.stamp - stamp) > COLOR_REACH:
            return None
        load = partial(read_color, nearest.path, calibration.color)
        return Picture(load, calibration.color, calibration.T_color_depth)

    def read() -> Iterator[DepthImage | Unreadable]:
        for each in index:
            yield _scan(each, calibration, picture) if isinstance(each, Entry) else each

    truth = read_truth(folder, notes)
    facts = {
        "format": "a folder of depth images",
        "duration": f"{entries[-1].stamp - entries[0].stamp:.1f} s",
        "calibration": calibration.origin,
        "colour": f"{len(colors)} images in rgb.txt" if colors else "none",
    }
    name = folder.resolve().name
    return add_readings(Recording(name, len(index), read, truth, facts=facts, notes=notes), folder)


def _scan(
    entry: Entry, calibration: Calibration, picture: Callable[[float], Picture | None]
) -> DepthImage | Unreadable:
    camera, unit = calibration.camera, calibration.metres_per_unit
    depth = read_depth(entry.path, camera)
    if isinstance(depth, Unreadable):
        return depth
    return DepthImage(entry.stamp, depth, unit, camera, picture=picture(entry.stamp))


def _usual_size(entries: list[Entry]) -> tuple[int, int]:
    sizes = filter(None, (image_size(each.path) for each in entries))
    if votes := Counter(islice(sizes, SIZE_VOTES)):
        return votes.most_common(1)[0][0]
    raise InputError(
        "Every image in depth.txt is missing, damaged or over the limit on size. "
        f"Check the first, {entries[0].path}."
    )


def _color_index(path: Path, notes: list[str]) -> list[Entry]:
    try:
        index = read_index(path, notes) if path.exists() else []
    except InputError as error:
        notes.append(f"Going on without colour. {error}")
        return []
    return sorted(each for each in index if isinstance(each, Entry))
