"""Whether a scan can be what a depth sensor saw."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.features import FeatureParams
from ssl_slam.core.scan import Camera, DepthImage, Scan
from ssl_slam.core.sensor.lens import MODELS
from ssl_slam.core.sensor.range_image import NO_READING_16_BIT
from ssl_slam.limits import InputParams, check_image_size, check_point_count

PROBES = 2000
FARTHEST = 1e5  # coordinates past this are a survey's, even if they are millimetres
CAMERA_RANGE, LIDAR_RANGE = 9.5, 150.0  # m: most of an image, and of a cloud, should be nearer
WIDEST = 5.7  # focal lengths from the principal point: 80° off the axis of a pinhole


def with_unit(scan: Scan, params: InputParams) -> Scan:
    """The scan in the unit that the user has set, if any."""
    if not params.depth_unit:
        return scan
    if isinstance(scan, DepthImage):
        return replace(scan, metres_per_unit=params.depth_unit)
    return replace(scan, points=scan.points * np.float32(params.depth_unit))


def probe_depths(scan: Scan) -> np.ndarray:
    """Some of an image's depths, or a cloud's ranges, in metres. An impossible scan is refused."""
    if isinstance(scan, DepthImage):
        check_camera(scan.camera)
        values = _probes(scan.depth).astype(float)
        values = values[np.isfinite(values) & (values > 0) & (values != NO_READING_16_BIT)]
        return values * scan.metres_per_unit

    check_point_count(scan.points.size // 3)
    with np.errstate(invalid="ignore"):
        columns = _probes(scan.points, 3).T.astype(float, order="C")
    columns = columns.compress(np.isfinite(columns).all(axis=0) & columns.any(axis=0), axis=1)
    sizes = np.abs(columns).max(axis=0)
    if sizes.max(initial=0) > FARTHEST and np.median(sizes) > FARTHEST:
        raise InputError(
            f"The cloud's coordinates are past the limit of {FARTHEST:g}. "
            "Give it in the sensor's own frame, in metres."
        )
    return np.linalg.norm(columns, axis=0)


def unit_complaint(scan: Scan, depths: np.ndarray, ranges: tuple[float, float]) -> str | None:
    """What to say if the scene lies outside the usual range, or a longer one that the user set."""
    near, far = ranges[0], CAMERA_RANGE if isinstance(scan, DepthImage) else LIDAR_RANGE
    if ranges[1] != FeatureParams.max_range:
        far = max(far, ranges[1])
    if (depths < near).mean() < 0.7 and (depths > far).mean() < 0.3:
        return None
    return (
        f"The scene's median depth is {np.median(depths):.3g} m, and much of it is outside the "
        f"sensor's range of {near:g} to {far:g} m. If the unit is wrong, set input.depth_unit "
        "(0.001 for millimetres, 0.00025 for a raw L515, 0.0002 for TUM)."
    )


@lru_cache(maxsize=8)
def check_camera(camera: Camera) -> None:
    """Refuse an impossible one."""
    check_image_size(camera.width, camera.height)
    if camera.model not in MODELS or not np.isfinite(camera.distortion).all():
        raise InputError(
            f"The lens model is {camera.model!r} with {camera.distortion}. Give rectified images, "
            f"or numbers for one of: {', '.join(MODELS)}."
        )
    across = max(abs(camera.cx), abs(camera.width - camera.cx)) < WIDEST * abs(camera.fx)
    down = max(abs(camera.cy), abs(camera.height - camera.cy)) < WIDEST * abs(camera.fy)
    if not (across and down and max(abs(camera.fx), abs(camera.fy)) < 1e5):
        raise InputError(
            f"fx {camera.fx:g}, fy {camera.fy:g}, cx {camera.cx:g} and cy {camera.cy:g} do not fit "
            f"a {camera.width}×{camera.height} camera that sees under 160°. Give them in pixels, "
            "with input.fx if need be."
        )


def _probes(values: np.ndarray, width: int = 1) -> np.ndarray:
    """Scattered pixels or points, without copying the rest."""
    shape = values.shape[:-1] if width > 1 else values.shape
    count = int(np.prod(shape))
    return (
        values[np.unravel_index(np.arange(0, count, count // PROBES | 1), shape)]
        if count
        else values.reshape(0, *values.shape[len(shape) :])
    )
