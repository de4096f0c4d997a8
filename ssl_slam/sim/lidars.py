"""Kinds of LiDAR: where each beam points, and what becomes of its echo."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ssl_slam.sim.raycast import Hits

RATE = 10.0  # sweeps a second
ECHO_SPREAD = 0.4  # the standard deviation of the logarithm of an echo's strength: its speckle
LEADING_EDGE = 0.25  # the share of an echo's stretch by which its front comes early

# From the beams' numbers in a sweep and their times in seconds, (3, n) unit vectors in body axes.
Pattern = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Lidar:
    """A sensor that fires its beams one after another, evenly over each sweep."""

    pattern: Pattern
    beams: int  # in a sweep
    ranges: tuple[float, float]  # m: the least and the greatest that it reports
    dark_range: float  # m, at which half the echoes of a 10% reflector are heard
    noise: float  # m: σ of the range, for a strong echo
    divergence: float  # rad: σ of the beam's profile
    pulse: float  # m: echoes that are closer than this merge into one
    walk: float  # m by which an echo that is ten times as strong comes early: range walk
    imu_at: tuple[float, float, float]  # m, in body axes

    def rays(self, axes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(3, 2, n): for each beam, two rays from its profile, on opposite sides of its axis."""
        aside = self.divergence * rng.standard_normal(axes.shape, np.float32)
        aside -= axes * (aside * axes).sum(axis=0)
        length = np.sqrt(1 + (aside * aside).sum(axis=0))
        return np.stack([axes + aside, axes - aside], axis=1) / length

    def measure(self, hits: Hits, rng: np.random.Generator) -> np.ndarray:
        """The range that each beam reports from the hits of its two rays, or zero for none.

        Echoes within a pulse of each other merge, which gives mixed returns at a silhouette, and
        noise and a short range on a grazing surface. Of two that are apart, the stronger counts.
        """
        ranges = np.minimum(hits.ranges, 2 * self.ranges[1])
        speckle, threshold, jitter = rng.standard_normal((3, ranges.shape[1]), np.float32)
        # The LiDAR equation for a matt surface, in units of the faintest echo that is heard.
        echoes = hits.albedo * (self.dark_range / ranges) ** 2 / (2 * 0.1)
        echoes *= np.exp(ECHO_SPREAD * np.array([speckle, -speckle]))
        stretch = np.abs(ranges[0] - ranges[1]) / 2
        is_merged = 2 * stretch < self.pulse
        echoes *= is_merged | (echoes == echoes.max(axis=0))
        strength = echoes.sum(axis=0) + 1e-9
        found = (echoes * ranges).sum(axis=0) / strength - LEADING_EDGE * stretch * is_merged
        found -= self.walk * np.log10(strength / 10)
        found += self.noise * np.sqrt(1 + 2 / strength) * jitter
        is_heard = strength > np.exp(ECHO_SPREAD * threshold)
        return found * (is_heard & (found > self.ranges[0]) & (found < self.ranges[1]))


def _mid360(beams: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Four lasers a degree apart spin quickly and nod slowly, at rates with no common multiple."""
    nod = 2 * np.abs(_fraction(9.73 * seconds) - 0.5)
    return _towards(_fraction(181.37 * seconds), -7 + 56 * nod + beams % 4)


def _e1r_grid() -> np.ndarray:
    """192 × 144 pixels of 0.625° behind an equidistant lens, which cuts off the corners."""
    up, left = np.radians(0.625) * (
        np.array([[71.5], [95.5]]) - np.indices((144, 192)).reshape(2, -1)
    )
    off_axis = np.hypot(up, left)
    grid = np.array([np.cos(off_axis), *(np.sinc(off_axis / np.pi) * [left, up])], np.float32)
    return grid[:, off_axis < np.radians(63)]


def _spinning(beams: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Sixteen rings, 2° apart, that turn clockwise once in a sweep."""
    return _towards(_fraction(-RATE * seconds), 2 * (beams % 16) - 15)


def _dome(beams: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Sixty-four rings from the horizon to the zenith."""
    return _towards(_fraction(-RATE * seconds), (beams % 64 + 0.5) * 90 / 64)


def _fraction(turns: np.ndarray) -> np.ndarray:
    return (turns - np.floor(turns)).astype(np.float32)


def _towards(turns: np.ndarray, degrees_up: np.ndarray) -> np.ndarray:
    azimuth, elevation = 2 * np.pi * turns, np.radians(degrees_up, dtype=np.float32)
    level = np.cos(elevation)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


E1R_GRID = _e1r_grid()
LIDARS = {
    "mid360": Lidar(
        _mid360,
        beams=20_000,
        ranges=(0.1, 100.0),
        dark_range=40.0,
        noise=0.02,
        divergence=0.0015,
        pulse=1.0,
        walk=0.003,
        imu_at=(0.011, 0.02329, -0.04412),
    ),
    "e1r": Lidar(
        lambda beams, _: E1R_GRID.take(beams, axis=1),
        beams=E1R_GRID.shape[1],
        ranges=(0.1, 75.0),
        dark_range=30.0,
        noise=0.01,
        divergence=0.003,
        pulse=0.6,
        walk=0.008,
        imu_at=(-0.02, 0.01, 0.005),
    ),
    "spinning": Lidar(
        _spinning,
        beams=16 * 1800,
        ranges=(0.4, 100.0),
        dark_range=50.0,
        noise=0.015,
        divergence=0.0008,
        pulse=1.0,
        walk=0.003,
        imu_at=(0.0, 0.0, -0.06),
    ),
    "dome": Lidar(
        _dome,
        beams=64 * 384,
        ranges=(0.3, 45.0),
        dark_range=20.0,
        noise=0.015,
        divergence=0.0025,
        pulse=0.6,
        walk=0.003,
        imu_at=(0.0, 0.01, -0.03),
    ),
}
