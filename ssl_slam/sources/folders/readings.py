"""A folder's `imu.txt` and `wheel_odom.txt`. They are optional, so damage only earns a warning."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample, Reading, WheelSample
from ssl_slam.sources.folders.tables import POSE_ROW, seconds
from ssl_slam.sources.ordering import merged
from ssl_slam.sources.recording import Recording
from ssl_slam.text import content_lines, read_text, split_row

Note = Callable[[str], None]


def add_readings(recording: Recording, folder: Path) -> Recording:
    """Have the recording's events include whichever of the two files there are."""
    imu, wheels = folder / "imu.txt", folder / "wheel_odom.txt"
    recording.arrange = lambda scans: merged(
        scans,
        _read(imu, "stamp wx wy wz ax ay az", _imu_sample, recording.note),
        _read(wheels, POSE_ROW, _wheel_sample, recording.note),
    )
    for label, path in ("IMU", imu), ("wheels", wheels):
        recording.facts[label] = path.name if path.exists() else "none"
    return recording


def _imu_sample(row: np.ndarray) -> ImuSample:
    if not np.isfinite(row[:4]).all() or np.isinf(row).any():
        raise ValueError
    return ImuSample(float(row[0]), row[1:4], row[4:])


def _wheel_sample(row: np.ndarray) -> WheelSample:
    if not np.isfinite(row).all() or abs(math.hypot(*row[4:]) - 1) > 0.1:
        raise ValueError
    return WheelSample(float(row[0]), se3.pose(Rotation.from_quat(row[4:]).as_matrix(), row[1:4]))


def _read(
    path: Path, form: str, convert: Callable[[np.ndarray], Reading], note: Note
) -> Iterator[Reading]:
    held, latest, first_bad = None, -math.inf, None
    # A row waits for the next, since one wild stamp would hold up all the rows behind it.
    for reading in _parse(path, form, convert, note):
        if held and held.stamp <= reading.stamp:
            yield held
            latest = held.stamp
        elif held:
            first_bad = first_bad or reading
            note(f"Skipping rows of {path} that are out of order, near stamp {first_bad.stamp}.")
            if reading.stamp < latest:
                reading, latest = held, -math.inf
        held = reading
    if held:
        yield held


def _parse(
    path: Path, form: str, convert: Callable[[np.ndarray], Reading], note: Note
) -> Iterator[Reading]:
    try:
        text = read_text(path) if path.exists() else ""
    except InputError as error:
        note(f"Going on without {path.name}. {error}")
        return
    first_bad, count = None, 0
    for number, line in content_lines(text):
        try:
            stamp, *values = split_row(line, len(form.split()))[0]
            yield convert(np.array([seconds(stamp), *values]))
            count += 1
        except ValueError:
            first_bad = first_bad or number
            note(f"Skipping rows of {path} that are not `{form}`, from line {first_bad}.")
    if text and not (count or first_bad):
        note(f"Going on without {path}, which has no row of `{form}`.")
