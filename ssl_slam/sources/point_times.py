"""A cloud's times and intensities. Every driver has its own name, unit and origin for those."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

# Ouster has `t` in ns and Velodyne `time` in s, both from the stamp. RoboSense and Hesai have
# `timestamp` in s since 1970, and Livox has it in ns, or else `offset_time`.
TIME_FIELDS = ("time", "t", "timestamp", "offset_time", "time_stamp")
INTENSITY_FIELDS = ("intensity", "reflectivity", "scalar_intensity")
UNITS = (1.0, 1e-3, 1e-6, 1e-9)
LONGEST_SCAN = 0.6  # s: a thousandth of this is shorter than any scan, so only one unit fits

Field = TypeVar("Field")


def time_field(fields: Mapping[str, Field]) -> Field | None:
    """The one that says when each point was seen, if there is one."""
    return next((fields[name] for name in TIME_FIELDS if name in fields), None)


def intensity_field(fields: Mapping[str, Field]) -> Field | None:
    """The one that says how strong each echo was, if there is one."""
    return next((fields[name] for name in fields if name.lower() in INTENSITY_FIELDS), None)


def seconds_after(stamp: float, values: np.ndarray | None, points: np.ndarray) -> np.ndarray | None:
    """A time field as seconds after the stamp, in the points' shape. None if it tells nothing."""
    if values is None:
        return None
    with np.errstate(invalid="ignore"):
        times = values.astype(float).reshape(points.shape[:-1])
        x, y, z = np.moveaxis(points, -1, 0)
        is_reading = (np.abs(x) + np.abs(y) + np.abs(z) > 0) & np.isfinite(times)
    if not is_reading.any():
        return None
    first, last = times[is_reading].min(), times[is_reading].max()
    unit = next((each for each in UNITS if (last - first) * each <= LONGEST_SCAN), None)
    # A date in a float32 is rounded to minutes.
    finest = np.spacing(values.dtype.type(abs(last))) if values.dtype.kind == "f" else 1
    if unit is None or last - first < 4 * finest:
        return None
    # They count from the stamp, or on its clock. On any other, the stamp is the first point's.
    origins = (each for each in (0.0, stamp) if abs(first * unit - each) <= LONGEST_SCAN)
    origin = next(origins, first * unit)
    return (np.where(is_reading, times, first) * unit - origin).astype(np.float32)
