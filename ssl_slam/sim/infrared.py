"""The infrared image: the strength of the laser's own echo, and what can spoil any such image."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from ssl_slam.sim import l515
from ssl_slam.sim.faults import Frame
from ssl_slam.sim.render import pixel_rays

GAIN, NOISE = 400.0, 2.0  # counts: for a white wall at 1 m, and their standard deviation
DOTS, DOT_SIZE = 2500, 0.003  # in the whole view, and the σ of each in radians
HIGHLIGHT = 0.06  # rad: its σ


def photograph(
    frame: Frame,
    reflectivity: np.ndarray,
    faults: Sequence[Callable[[np.ndarray, Frame], np.ndarray]],
) -> np.ndarray:
    """The (height, width) uint8 image, pixel for pixel with the depth."""
    echo = l515.echoes(frame.view.inverse_depth, reflectivity, frame.camera)
    for fault in faults:
        echo = fault(echo, frame)
    counts = gaussian_filter(GAIN * echo, 0.6) + NOISE * frame.rng.standard_normal(echo.shape)
    return np.rint(counts).clip(0, 255).astype(np.uint8)


def dots(echo: np.ndarray, frame: Frame) -> np.ndarray:
    """A projector's pattern, which stays in the same pixels and is thrice as bright as the rest."""
    pattern, sigma = np.zeros(echo.shape), DOT_SIZE * frame.camera.fx
    pattern.flat[np.random.default_rng(0).choice(pattern.size, DOTS, replace=False)] = 1
    return echo * (0.5 + 3 * np.pi * sigma**2 * gaussian_filter(pattern, sigma))


def highlight(echo: np.ndarray, frame: Frame) -> np.ndarray:
    """A gloss that saturates the image wherever a surface faces the sensor."""
    x, y = pixel_rays(frame.camera)
    ranges = np.sqrt(1 + x * x + y * y) / np.maximum(frame.view.inverse_depth, 1e-3)
    cosines = 1 / (ranges * l515.plane_nearness(frame.view.inverse_depth, frame.camera) + 1e-9)
    return echo * (1 + 5 * np.exp((cosines.clip(max=1) - 1) / HIGHLIGHT**2))


def exposure(echo: np.ndarray, frame: Frame) -> np.ndarray:
    """It wanders by 30%, and jumps by as much every 0.7 s."""
    return echo * (1 + 0.3 * np.sin(2 * frame.seconds)) * (1 - 0.3 * (frame.seconds // 0.7 % 2))


FAULTS = {each.__name__: each for each in (dots, highlight, exposure)}
