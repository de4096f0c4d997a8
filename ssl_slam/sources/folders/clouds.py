"""Folders of PLY or PCD files, one scan each."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Cloud
from ssl_slam.sources.folders import cloud_axes
from ssl_slam.sources.folders.cloud_file import CloudFile, CutOffError, check_bytes
from ssl_slam.sources.folders.pcd import read_pcd
from ssl_slam.sources.folders.ply import read_ply
from ssl_slam.sources.folders.readings import add_readings
from ssl_slam.sources.folders.tables import UNIX_TIMES, Entry, read_truth, seconds
from ssl_slam.sources.point_times import seconds_after
from ssl_slam.sources.recording import Recording, Unreadable

READERS = {".ply": read_ply, ".pcd": read_pcd}
RATE = 30  # Hz, when the names give no times
USUAL_STEPS = (0.002, 5.0)  # seconds between scans
SAMPLES = 5  # files by which the frame of all is judged


def cloud_files(folder: Path) -> list[Path]:
    """The scans in natural order, with 2 before 10. A map.ply is a result, and not one of them."""
    files = [
        each
        for each in folder.iterdir()
        if each.suffix.lower() in READERS and each.name != "map.ply" and each.name[0] != "."
    ]
    return sorted(files, key=_natural)


def open_clouds(folder: Path) -> Recording:
    """Settle the stamps and the axes now, and read the scans later."""
    files = cloud_files(folder)
    if len({each.suffix.lower() for each in files}) > 1:
        raise InputError(f"{folder} holds both PLY and PCD files. Move one kind elsewhere.")
    timed, notes = _timed(files), list[str]()
    entries = timed or [Entry(number / RATE, path) for number, path in enumerate(files)]
    if not timed:
        notes.append(f"The file names are not times, so taking the scans to be {RATE} Hz.")
    steps = _steps_into_sensor_frame([each.path for each in entries], notes)

    def read() -> Iterator[Cloud | Unreadable]:
        for stamp, path in entries:
            if isinstance(cloud := _read(path), Unreadable):
                yield cloud
                continue
            for step in steps:
                cloud = step(cloud)
            times = seconds_after(stamp, cloud.times, cloud.points)
            yield Cloud(stamp, cloud.points, "", cloud.colors, times, cloud.intensity)

    facts = {
        "format": f"a folder of {files[0].suffix[1:].upper()} scans",
        "files": f"{entries[0].path.name} to {entries[-1].path.name}",
        "stamps": "from the file names" if timed else f"{RATE} Hz, from 0",
        "duration": f"{entries[-1].stamp - entries[0].stamp:.1f} s",
    }
    name, truth = folder.resolve().name, read_truth(folder, notes)
    return add_readings(Recording(name, len(files), read, truth, facts=facts, notes=notes), folder)


def _natural(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path.stem.lower())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name


def _timed(files: list[Path]) -> list[Entry] | None:
    """The files by the times in their names, if all have one and they step as a sensor's would."""
    entries = []
    for path in files:
        stem = re.sub(r"(?<![0-9])([0-9]{10})[_-]([0-9]{9})(?![0-9])", r"\1.\2", path.stem)
        word = max(re.findall(r"[0-9]+(?:\.[0-9]+)?", stem), key=len, default="0")
        stamp = seconds(float(word))
        # A counter has no fraction, and a date or a time of day has more than one dot.
        if not (UNIX_TIMES[0] < stamp < UNIX_TIMES[1] or ("." in word and stem.count(".") == 1)):
            return None
        entries.append(Entry(stamp, path))
    entries.sort()
    steps = np.diff([each.stamp for each in entries])
    return entries if len(steps) and USUAL_STEPS[0] <= np.median(steps) <= USUAL_STEPS[1] else None


def _steps_into_sensor_frame(
    files: list[Path], notes: list[str]
) -> list[Callable[[CloudFile], CloudFile]]:
    """One choice for the whole folder, since a choice for each file could flicker."""
    picks = np.unique(np.linspace(0, len(files) - 1, SAMPLES).astype(int))
    samples = [each for i in picks if isinstance(each := _read(files[i]), CloudFile)]
    steps: list[Callable[[CloudFile], CloudFile]] = []
    if cloud_axes.are_in_world_frame(samples):
        notes.append("The points are in a world frame, so moving each scan to its VIEWPOINT.")
        steps.append(cloud_axes.seen_from_viewpoint)
        samples = [cloud_axes.seen_from_viewpoint(each) for each in samples]
    elif any(each.viewpoint is not None for each in samples):
        notes.append("Taking the points to be in the sensor's frame, and not using VIEWPOINT.")
    if cloud_axes.look_backward(samples):
        notes.append("The scans look along −z, as RealSense exports do. Poses are in optical axes.")
        steps.append(cloud_axes.turned_over)
    return steps


def _read(path: Path) -> CloudFile | Unreadable:
    try:
        if not path.is_file():
            return Unreadable(f"{path} is not a file.", "missing")
        check_bytes(size := path.stat().st_size)
        with path.open("rb") as file:
            cloud = READERS[path.suffix.lower()](file) if size else None
    except OSError as error:
        return Unreadable(f"{path}: {error.strerror}.")
    except InputError as error:
        kind = "cut-off" if isinstance(error, CutOffError) else "unreadable"
        return Unreadable(f"{path}: {error}", kind)
    return cloud if cloud and cloud.points.size else Unreadable(f"{path} has no points.", "empty")
