"""What real sensors do to a depth image, beyond the L515's noise. Each can be had by its name."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from ssl_slam.core.scan import Camera
from ssl_slam.sim.chance import Chance
from ssl_slam.sim.render import View, pixel_rays

RIM_HOLE = 0.035  # rad
SHORT_RANGE = 3.5  # m
STRAY_SHARE = 0.02
STEREO_NOISE = 0.005  # 1/m: σ over the depth squared
STEREO_GRAIN = 0.02  # rad: the σ of the blur that makes that noise smooth


@dataclass(frozen=True)
class Frame:
    """What a fault may know of the image that it spoils."""

    view: View
    camera: Camera
    seconds: float
    rng: np.random.Generator
    chance: Chance

    def ranges(self, depth: np.ndarray) -> np.ndarray:
        """Along each ray."""
        x, y = pixel_rays(self.camera)
        return depth * np.sqrt(1 + x * x + y * y)


def rim_holes(depth: np.ndarray, frame: Frame) -> np.ndarray:
    """No reading within 2° behind any silhouette, as from stereo or time of flight."""
    w = frame.view.inverse_depth
    return depth * (maximum_filter(w, 2 * round(RIM_HOLE * frame.camera.fx) + 1) < 1.2 * w)


def dark(depth: np.ndarray, frame: Frame) -> np.ndarray:
    """Every third thing gives no reading."""
    return depth * (frame.view.shape_index % 3 != 2)


def short_range(depth: np.ndarray, frame: Frame) -> np.ndarray:
    """Nothing is seen past 3.5 m."""
    return depth * (frame.ranges(depth) < SHORT_RANGE)


def glare(depth: np.ndarray, frame: Frame) -> np.ndarray:
    """Every 3 s the range sinks from 6 m to 2.5 m and recovers, and up to 30% of pixels fail."""
    sun = np.sin(np.pi * frame.seconds / 3) ** 2
    heard = frame.rng.random(depth.shape, np.float32) > 0.3 * sun
    return depth * (heard & (frame.ranges(depth) < 6 - 3.5 * sun))


def strays(depth: np.ndarray, frame: Frame) -> np.ndarray:
    """One pixel in fifty has any depth at all."""
    is_stray = frame.rng.random(depth.shape, np.float32) < STRAY_SHARE
    return np.where(is_stray, frame.rng.uniform(0.25, 9, depth.shape), depth)


def miscalibrated(depth: np.ndarray, frame: Frame) -> np.ndarray:
    """Depth is true in the middle, and too long by up to 1% toward the corners."""
    x, y = pixel_rays(frame.camera)
    radii2 = x * x + y * y
    return depth * (1 + 0.01 * radii2 / radii2.max())


def stereo_noise(depth: np.ndarray, frame: Frame) -> np.ndarray:
    """Smooth lumps, new in every frame, whose σ is 2 cm at 2 m and 8 cm at 4 m."""
    x, y = pixel_rays(frame.camera)
    across, down = _blurring(x[0]), _blurring(y[:, 0])
    lumps = down @ frame.rng.standard_normal((down.shape[1], across.shape[1])) @ across.T
    return depth * (1 + STEREO_NOISE * depth * lumps)


def _blurring(pixels: np.ndarray) -> np.ndarray:
    """Gaussian weights that spread a coarse row of noise over pixels, and keep its variance."""
    knots = np.arange(pixels[0] - STEREO_GRAIN, pixels[-1] + 2 * STEREO_GRAIN, STEREO_GRAIN)
    weights = np.exp(-0.5 * ((pixels[:, None] - knots) / STEREO_GRAIN).clip(-8, 8) ** 2)
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


def far_clip(depth: np.ndarray, frame: Frame) -> np.ndarray:
    """The driver reports its greatest depth for all that is farther, or that gave no reading."""
    limit = clip_limit(frame.chance)
    return np.where((depth == 0) | (depth > limit), limit, depth)


def clip_limit(chance: Chance) -> float:
    """That of `far_clip`, in metres."""
    return round(chance.rng("far_clip").uniform(3, 4), 1)


def blackout(depth: np.ndarray, frame: Frame) -> np.ndarray:
    """For a while there is no reading at all, as with a covered lens."""
    return depth * (frame.seconds not in frame.chance.spell("blackout"))


FAULTS: dict[str, Callable[[np.ndarray, Frame], np.ndarray]] = {
    each.__name__: each for each in (rim_holes, dark, short_range, glare, strays, miscalibrated)
}
# These act on what all other faults of depth have left.
LAST_FAULTS = {each.__name__: each for each in (stereo_noise, far_clip, blackout)}
