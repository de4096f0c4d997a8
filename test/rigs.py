"""A robot with several sensors, each simulated by itself."""

from dataclasses import dataclass, replace

import numpy as np
from staging import held, staged

from ssl_slam.core import se3
from ssl_slam.core.scan import R_BODY_OPTICAL
from ssl_slam.sim import furniture, places
from ssl_slam.sim.rosette import rosette_clouds
from ssl_slam.sim.simulation import EPOCH

FRONT, REAR = held(0.25, 0, 0.9, pitch=0), held(-0.3, 0.05, 0.7, yaw=np.pi, pitch=0.15)


def bare_wall():
    """The office, with a bare wall in place of its east side."""
    return [*places.office(), furniture.box(1.3, 0, 0, (0.1, 4, 2.5), furniture.WHITE)]


def along_the_wall(t):
    """`T_world_base`: it faces the wall, slides to and fro along it, and turns a little."""
    x, y = 0.2 + 0.08 * (1 - np.cos(1.3 * t)), -0.45 * np.cos(1.1 * t)
    return held(x, y, 0, yaw=0.1 * (1 - np.cos(1.7 * t)) - 0.1, pitch=0)


@dataclass(frozen=True)
class Sensor:
    """A depth camera, or else a LiDAR at 10 Hz. Its first scan is at `start` seconds."""

    frame: str
    T_base_body: np.ndarray
    rate: float = 30.0
    start: float = 0.0
    is_lidar: bool = False

    @property
    def T_base_sensor(self):
        return self.T_base_body @ se3.pose(np.eye(3) if self.is_lidar else R_BODY_OPTICAL)

    def scans(self, shapes, path, until, seed=0, **options):
        def pose(t):
            return path(t + self.start) @ self.T_base_body

        seed = 2 * seed + (self.frame != "front")
        simulation = staged(shapes, pose, until - self.start, seed=seed, rate=self.rate, **options)
        scans = rosette_clouds(simulation) if self.is_lidar else simulation
        return [replace(s, stamp=s.stamp + self.start, frame=self.frame) for s in scans]

    def truth(self, path, stamp):
        """`T_world_sensor`."""
        return path(stamp - EPOCH) @ self.T_base_sensor


def arriving(*streams):
    """In the order in which they come: a LiDAR's cloud only after its last point."""
    scans = [scan for stream in streams for scan in stream]
    return sorted(scans, key=lambda s: s.stamp + 0.1 * (getattr(s, "times", None) is not None))
