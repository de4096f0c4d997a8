"""The shape of a feature, in a scan or in a map: a point with a direction."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ssl_slam.core.geometry.deskew import deskew
from ssl_slam.core.scan_motion import Motion
from ssl_slam.core.se3 import Pose, apply


@dataclass(frozen=True)
class Patches:
    """Small pieces of lines or of planes. Column-major arrays are the quickest to work on."""

    points: np.ndarray  # (n, 3)
    directions: np.ndarray  # (n, 3) unit vectors: along each line, or normal to each plane
    sigmas: np.ndarray  # (n,) how far each may be from the true line or plane, in metres
    times: np.ndarray | None = None  # (n,) seconds after the stamp, until they are deskewed
    origins: np.ndarray | None = None  # (n, 3) of the sensor that saw each, if there are several

    @classmethod
    def empty(cls) -> "Patches":
        """No patches."""
        return cls(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))

    @classmethod
    def joined(cls, parts: Iterable["Patches"]) -> "Patches":
        """Several sets as one."""
        columns = zip(
            *((p.points, p.directions, p.sigmas) for p in [cls.empty(), *parts]), strict=True
        )
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.points)

    def take(self, index: np.ndarray) -> "Patches":
        """The patches at some indices."""
        points, directions = self.points.T.take(index, 1).T, self.directions.T.take(index, 1).T
        times = None if self.times is None else self.times[index]
        origins = None if self.origins is None else self.origins.take(index, axis=0)
        return Patches(points, directions, self.sigmas[index], times, origins)

    def where(self, mask: np.ndarray) -> "Patches":
        """The patches of a mask."""
        return self.take(mask.nonzero()[0])

    def first(self, count: int) -> "Patches":
        """No more than so many."""
        times = None if self.times is None else self.times[:count]
        origins = None if self.origins is None else self.origins[:count]
        points, directions = self.points[:count], self.directions[:count]
        return Patches(points, directions, self.sigmas[:count], times, origins)

    def transformed(self, T: Pose) -> "Patches":
        """The same patches in another frame."""
        origins = None if self.origins is None else apply(T, self.origins)
        directions = (T[:3, :3] @ self.directions.T).T
        return Patches(apply(T, self.points), directions, self.sigmas, self.times, origins)

    def scaled(self, factor: float) -> "Patches":
        """The same patches in a world that is so many times as large."""
        origins = None if self.origins is None else factor * self.origins
        points, sigmas = factor * self.points, factor * self.sigmas
        return Patches(points, self.directions, sigmas, self.times, origins)

    def deskewed(self, motion: Motion, time: float) -> "Patches":
        """As they would all have been seen at one time, by a sensor in motion."""
        if self.times is None:
            return self
        points = deskew(self.points, self.times, motion, time)
        directions = deskew(self.directions, self.times, motion, time, moves=False)
        return Patches(points, directions, self.sigmas, None, self.origins)
