"""People who walk to and fro, with swinging limbs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose
from ssl_slam.sim import furniture as f
from ssl_slam.sim.shapes import Colour, Shape

STRIDE = 1.3  # metres for two steps
HIP, SHOULDER = 0.88, 1.48  # metres above the floor
SLOW = 0.4  # m/s, below which a walker is turning round


def person(x: float, stops: Sequence[tuple[float, float]], shirt: Colour) -> list[Shape]:
    """Someone who walks along y between (time, y) stops, and faces −x while turning at each."""
    times, places = np.array(stops).T
    # Repeating the first and the last stop brings the speed there to zero.
    way = PchipInterpolator(np.r_[times[0] - 1, times, times[-1] + 1], np.pad(places, 1, "edge"))

    @lru_cache(maxsize=1)  # every part asks for the same instant
    def gait(t: float) -> tuple[Pose, float]:
        """The body's pose, and the phase of its swing from −1 to 1."""
        t = np.clip(t, times[0], times[-1])
        y, pace = float(way(t)), np.tanh(way(t, 1) / SLOW)
        return f.at(x, y, yaw=180 - 90 * pace), pace * np.sin(2 * np.pi * y / STRIDE)

    def hinged(part: Shape, height: float = 0.0, degrees: float = 0.0) -> Shape:
        def motion(t: float) -> Pose:
            T_world_body, phase = gait(t)
            swing = se3.exp(np.array([0, 0, 0, 0, np.radians(degrees) * phase, 0]))
            return T_world_body @ f.at(0, 0, height) @ swing @ f.at(0, 0, -height)

        return replace(part, motion=motion)

    return [
        hinged(f.box(0, 0, HIP, (0.24, 0.42, SHOULDER + 0.03 - HIP), shirt)),
        hinged(f.ball(0, 0, SHOULDER + 0.04, 0.22, f.CARDBOARD)),
        *(hinged(f.post(0, 0.11 * s, 0, 0.17, HIP, f.BLUE), HIP, 22 * s) for s in (-1, 1)),
        *(hinged(f.post(0, 0.26 * s, 0.8, 0.1, 0.68, shirt), SHOULDER, -25 * s) for s in (-1, 1)),
    ]
