"""A folder's `imu.txt` and `wheel_odom.txt`. They are optional, so damage only earns a warning."""

import logging
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.readings import ImuSample, Reading, WheelSample
from ssl_slam.sources.recording import WarnOnce

log = logging.getLogger(__name__)


def read_imu(folder: Path) -> Iterator[Reading]:
    """The rows of `imu.txt`, if there is one."""
    return _read(folder / "imu.txt", "stamp wx wy wz ax ay az", _imu_sample)


def read_wheels(folder: Path) -> Iterator[Reading]:
    """The rows of `wheel_odom.txt`, if there is one."""
    return _read(folder / "wheel_odom.txt", "stamp tx ty tz qx qy qz qw", _wheel_sample)


def _imu_sample(row: np.ndarray) -> ImuSample:
    if len(row) != 7 or not np.isfinite(row[:4]).all() or np.isinf(row).any():
        raise ValueError
    return ImuSample(float(row[0]), row[1:4], row[4:])


def _wheel_sample(row: np.ndarray) -> WheelSample:
    if len(row) != 8 or not np.isfinite(row).all():
        raise ValueError
    return WheelSample(float(row[0]), se3.pose(Rotation.from_quat(row[4:]).as_matrix(), row[1:4]))


def _read(path: Path, form: str, convert: Callable[[np.ndarray], Reading]) -> Iterator[Reading]:
    warn = WarnOnce(log)
    held, latest = None, -math.inf
    # A row waits for the next, since one wild stamp would hold up all the rows behind it.
    for reading in _parse(path, form, convert, warn):
        if held and held.stamp <= reading.stamp:
            yield held
            latest = held.stamp
        elif held:
            warn(
                f"Skipping rows of {path} that are out of order, near stamp {reading.stamp}.", path
            )
            if reading.stamp < latest:
                reading, latest = held, -math.inf
        held = reading
    if held:
        yield held


def _parse(
    path: Path, form: str, convert: Callable[[np.ndarray], Reading], warn: WarnOnce
) -> Iterator[Reading]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as lines:
            for number, line in enumerate(lines, start=1):
                try:
                    if words := line.partition("#")[0].split():
                        yield convert(np.array(words, float))
                except ValueError:
                    warn(
                        f"Skipping rows of {path} that are not `{form}`, from line {number}.", path
                    )
    except FileNotFoundError:
        return
    except OSError as error:
        warn(f"Cannot read {path}: {error.strerror}. Going on without it.", path)
