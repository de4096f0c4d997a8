"""What tracking learns of a sensor from some of its scans, in words."""

import math
from collections.abc import Iterable

import numpy as np

from ssl_slam.config import Config
from ssl_slam.core.features import extract
from ssl_slam.core.odometry import Odometry
from ssl_slam.core.scan import Scan, optical_axes
from ssl_slam.core.sensor.field_of_view import Reach
from ssl_slam.core.sensor.noise import TYPICAL_RANGE, RangeNoise
from ssl_slam.core.sensor.range_image import RangeImage
from ssl_slam.core.sensor.sparse_scan import SparseScan


def sensor_facts(scans: Iterable[Scan], config: Config) -> dict[str, str]:
    """By the very steps that `run` takes."""
    odometry, sampled = Odometry(config.odometry), []
    for scan in scans:
        extraction = extract(scan, config.features)
        odometry.step(extraction.features)
        sampled += [extraction.readings] if len(extraction.cloud) else []
    if not sampled:
        return {}
    seen = [_in_optical_axes(each) for each in sampled]
    fullest = sampled[np.argmax([len(points) for points in seen])]
    if isinstance(fullest, RangeImage):
        kind, angle = "dense: rims are used", math.degrees(fullest.cell_angle)
    else:
        fitted = math.degrees(fullest.cell_angle(config.features.planes))
        kind, angle = "sparse: planes alone are used", config.features.cell_angle or fitted
    origin = "as set" if config.features.cell_angle else "to fit it"
    across, down = np.max([_field_of_view(points) for points in seen], axis=0)
    return {
        "density": f"{kind}, in cells of {angle:.1f}° {origin}",
        "field of view": f"{across:.0f}° × {down:.0f}°",
        "reach": f"{max(_reach(each) for each in sampled):.1f} m so far",
        "error": _error(odometry.sensor.noise),
        "point times": _times(fullest),
    }


def _in_optical_axes(readings: RangeImage | SparseScan) -> np.ndarray:
    if isinstance(readings, SparseScan):
        return readings.points @ optical_axes(readings.points).astype(np.float32)
    return readings.points(np.flatnonzero(readings.w))


def _field_of_view(points: np.ndarray) -> list[float]:
    """The spans of azimuth and of elevation. The first is a whole turn, less its widest gap."""
    x, y, z = points.T
    azimuths = np.sort(np.arctan2(x, z))
    gap = np.diff(azimuths, append=azimuths[0] + math.tau).max()
    return [math.degrees(math.tau - gap), math.degrees(np.ptp(np.arctan2(y, np.hypot(x, z))))]


def _reach(readings: RangeImage | SparseScan) -> float:
    return (readings.reach if isinstance(readings, RangeImage) else Reach.of(readings.points)).range


def _error(noise: RangeNoise) -> str:
    law = (
        f"{1000 * noise.sigma:.1f} mm at {TYPICAL_RANGE:g} m, growing as range^{noise.exponent:.1f}"
    )
    return law if noise.evidence.any() else f"taken as {law}, until the sensor has moved"


def _times(readings: RangeImage | SparseScan) -> str:
    if (times := readings.times) is None:
        return "none are used"
    if isinstance(readings, RangeImage):
        times = times[readings.w > 0]
    return f"over {1000 * np.ptp(times):.0f} ms, by which scans are deskewed"
