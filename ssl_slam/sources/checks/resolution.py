"""What a camera's principal point says of the resolution that its intrinsics were made for."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ssl_slam.core.scan import WIDEST_TANGENT, Camera

# Each is a ratio between the size that the principal point is the middle of, and another size.
OFF_CENTRE = 1.22  # past any real sensor's
USUAL_MISFIT = 1.08  # an L515's is 1.07
EXACT_MISFIT = 1.01

NARROWEST_TANGENT = 0.35  # 19° off the axis: under any depth camera's half width
COMMON_SIZES = np.array(
    [
        *[(160, 120), (256, 192), (320, 240), (640, 480), (1024, 768), (1280, 960), (1920, 1440)],
        *[(320, 180), (424, 240), (480, 270), (640, 360), (848, 480), (1280, 720), (1920, 1080)],
    ]
)
SIMPLE_FACTORS = np.array([1.25, 4 / 3, 1.5, 2, 2.5, 3, 4, 5, 6, 8])


@dataclass(frozen=True)
class CroppedCamera(Camera):
    """One whose CameraInfo has a region of interest, so its principal point may be anywhere."""

    offset: tuple[int, int] = (0, 0)  # of the first pixel in the whole image
    whole_size: tuple[int, int] = (0, 0)


@lru_cache(maxsize=8)
def is_off_centre(camera: Camera) -> bool:
    """Whether the principal point is farther from the middle than a whole image's can be."""
    ratios = _size_ratios(camera)
    return not isinstance(camera, CroppedCamera) and bool(
        ratios.max() > OFF_CENTRE or ratios.min() < 1 / OFF_CENTRE
    )


def stale_factor(camera: Camera) -> float | None:
    """How many times the image's size the intrinsics are for, if one factor explains cx and cy.

    A real principal point is some percent off the middle, and the focal length must not inherit
    that. So the factor is a simple one or leads to a common size, which is the likelier of the two.
    """
    ratios = _size_ratios(camera)
    if not is_off_centre(camera) or not (ratios > 0).all():
        return None
    across, down = (COMMON_SIZES / [camera.width, camera.height]).T
    common = across[np.abs(across / down - 1) < 0.01]
    simple = np.r_[SIMPLE_FACTORS, 1 / SIMPLE_FACTORS]
    for limit, factors in (
        (EXACT_MISFIT, np.r_[common, simple]),
        (USUAL_MISFIT, common),
        (USUAL_MISFIT, simple),
    ):
        misfits = np.abs(np.log(ratios / factors[:, None])).max(axis=1)
        if misfits.min(initial=np.inf) < np.log(limit):
            factor = float(factors[misfits.argmin()])
            focal = abs(camera.fx) / factor
            fits = NARROWEST_TANGENT * focal < camera.width / 2 < WIDEST_TANGENT * focal
            return factor if fits else None
    return None


def divided(camera: Camera, factor: float) -> Camera:
    """With the intrinsics of an image so many times smaller, whose corner is still (−½, −½)."""
    cx, cy = ((each + 0.5) / factor - 0.5 for each in (camera.cx, camera.cy))
    return replace(camera, fx=camera.fx / factor, fy=camera.fy / factor, cx=cx, cy=cy)


def _size_ratios(camera: Camera) -> np.ndarray:
    """The size that the principal point is the middle of, over the image's: across and down."""
    return (2 * np.array([camera.cx, camera.cy]) + 1) / np.maximum([camera.width, camera.height], 1)
