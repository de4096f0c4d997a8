"""A folder's `imu.txt` and `wheel_odom.txt`. They are optional, so damage only earns a warning."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuBurst, ImuSample, Reading, WheelSample
from ssl_slam.sources.folders.tables import POSE_ROW, seconds
from ssl_slam.sources.ordering import Event, merged
from ssl_slam.sources.recording import Recording
from ssl_slam.text import content_lines, read_text, split_row

Note = Callable[[str], None]

IMU_ROW = "stamp wx wy wz ax ay az"
BURST = 32  # samples


def add_readings(recording: Recording, folder: Path) -> Recording:
    """Have the recording's events include whichever of the two files there are."""
    imu, wheels = folder / "imu.txt", folder / "wheel_odom.txt"

    def arrange(scans: Iterator[Event], in_bulk: bool = False) -> Iterator[Event]:
        note = recording.note
        rolled = _in_order(
            wheels, _rows(wheels, _text(wheels, note), POSE_ROW, _wheel_sample, note), note
        )
        return merged(scans, _imu(imu, in_bulk, note), rolled)

    recording.arrange, recording.arrange_in_bulk = arrange, partial(arrange, in_bulk=True)
    for label, path in ("IMU", imu), ("wheels", wheels):
        recording.facts[label] = path.name if path.exists() else "none"
    return recording


def _imu(path: Path, in_bulk: bool, note: Note) -> Iterator[Reading]:
    text = _text(path, note)
    if (table := _plain_table(text or "")) is None:
        return _in_order(path, _rows(path, text, IMU_ROW, _imu_sample, note), note)
    steps = np.diff(table[:, 0], append=np.inf)
    if in_bulk and (steps >= 0).all():
        table = table[steps > 0]
        return (ImuBurst(table[i, 0], table[i : i + BURST]) for i in range(0, len(table), BURST))
    return _in_order(path, map(ImuSample, table[:, 0].tolist(), table[:, 1:4], table[:, 4:]), note)


def _imu_sample(row: np.ndarray) -> ImuSample:
    if not np.isfinite(row[:4]).all() or np.isinf(row).any():
        raise ValueError
    return ImuSample(float(row[0]), row[1:4], row[4:])


def _wheel_sample(row: np.ndarray) -> WheelSample:
    if not np.isfinite(row).all() or abs(math.hypot(*row[4:]) - 1) > 0.1:
        raise ValueError
    return WheelSample(float(row[0]), se3.pose(Rotation.from_quat(row[4:]).as_matrix(), row[1:4]))


def _in_order(path: Path, readings: Iterator[Reading], note: Note) -> Iterator[Reading]:
    held, latest, first_bad = None, -math.inf, None
    # A row waits for the next, since one wild stamp would hold up all the rows behind it.
    for reading in readings:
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


def _text(path: Path, note: Note) -> str | None:
    try:
        return read_text(path) if path.exists() else None
    except InputError as error:
        note(f"Going on without {path.name}. {error}")
        return None


def _rows(
    path: Path, text: str | None, form: str, convert: Callable[[np.ndarray], Reading], note: Note
) -> Iterator[Reading]:
    first_bad, count = None, 0
    for number, line in content_lines(text or ""):
        try:
            stamp, *values = split_row(line, len(form.split()))[0]
            yield convert(np.array([seconds(stamp), *values]))
            count += 1
        except ValueError:
            first_bad = first_bad or number
            note(f"Skipping rows of {path} that are not `{form}`, from line {first_bad}.")
    if text is not None and not (count or first_bad):
        note(f"Going on without {path}, which has no row of `{form}`.")


def _plain_table(text: str) -> np.ndarray | None:
    """An IMU's rows all at once, if they are sound. An hour has over a million."""
    if (first := next(content_lines(text), None)) is None:
        return None
    number, line = first
    separator = next((each for each in ";," if line.count(each) == 6), None)
    try:
        table = np.loadtxt(text.split("\n"), delimiter=separator, skiprows=number - 1, ndmin=2)
    except ValueError:
        return None
    if table.shape[1] != 7 or not np.isfinite(table[:, :4]).all() or np.isinf(table).any():
        return None
    ends = {seconds(each) / each for each in (table[:, 0].min(), table[:, 0].max()) if each}
    if ends and max(ends) > 2 * min(ends):  # They are not all in one unit.
        return None
    table[:, 0] /= round(1 / max(ends, default=1))
    return table
