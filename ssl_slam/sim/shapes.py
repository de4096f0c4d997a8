"""The solids that scenes are made of. Each meets a camera's rays and measures distance exactly.

Rays are answered in inverse depth: it is linear in the image across a plane, and zero for a miss.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose

Colour = tuple[float, float, float]  # red, green and blue, from 0 to 1
Size = tuple[float, float, float]  # metres
Motion = Callable[[float], Pose]  # a pose for every time in seconds


@dataclass(frozen=True)
class Rays:
    """The rays (x, y, 1) of a rectangle of pixels, as a shape's own frame sees them."""

    T_shape_optical: Pose  # under a rolling shutter, one for each row: (rows, 4, 4)
    x: np.ndarray  # (1, columns)
    y: np.ndarray  # (rows, 1)

    @property
    def is_rolling(self) -> bool:
        return self.T_shape_optical.ndim == 3

    @property
    def origin(self) -> list[Any]:
        return self._numbers(self.T_shape_optical[..., :3, 3])

    def along(self, axis: int) -> np.ndarray:
        """One component of every ray's direction."""
        a, b, c = self._numbers(self.T_shape_optical[..., axis, :3])
        return a * self.x + (b * self.y + c)

    def _numbers(self, vector: np.ndarray) -> list[Any]:
        """Three floats, or three columns of them. A float64 of numpy's would widen the images."""
        return list(vector.T[..., None].astype(np.float32)) if self.is_rolling else vector.tolist()


@dataclass(frozen=True, eq=False)
class Shape(ABC):
    """A convex solid, centred on its own frame."""

    pose: Pose  # T_world_shape
    size: Size  # of the box around it
    colour: Colour
    motion: Motion | None = None  # applied on top of `pose`, so the parts of a body can share one

    @property
    def reflectivity(self) -> float:
        """In the laser's near infrared, where most dyes are lighter than they look."""
        return (max(self.colour) + sum(self.colour) / 3) / 2

    def pose_at(self, t: float) -> Pose:
        """`T_world_shape` at a time."""
        return self.motion(t) @ self.pose if self.motion else self.pose

    def moved(self, T: Pose) -> "Shape":
        """A copy, carried by a transform."""
        return replace(self, pose=T @ self.pose)

    def signed_distance(self, points: np.ndarray, t: float = 0.0) -> np.ndarray:
        """From (n, 3) world points to the surface; negative inside."""
        excess = self._excess(se3.apply(se3.inverse(self.pose_at(t)), points).T)
        outside = np.sqrt(sum(np.maximum(e, 0) ** 2 for e in excess))
        return outside + np.minimum(np.maximum.reduce(excess), 0)

    def distance(self, points: np.ndarray, t: float = 0.0) -> np.ndarray:
        """From (n, 3) world points to the surface."""
        return np.abs(self.signed_distance(points, t))

    @abstractmethod
    def inverse_depth(self, rays: Rays) -> np.ndarray:
        """Where the rays enter the shape from outside; zero or less where they miss."""

    @abstractmethod
    def _excess(self, xyz: np.ndarray) -> list[np.ndarray]:
        """How far (3, n) local points stand out of the shape, in perpendicular directions."""


class Box(Shape):
    """A box in any orientation."""

    def inverse_depth(self, rays: Rays) -> np.ndarray:
        if rays.is_rolling:  # The rows may differ in which faces are at the front.
            spans = [_flat_span(rays, axis, side / 2) for axis, side in enumerate(self.size)]
            return _first_inside(spans)
        entries: list[np.ndarray] = []
        exits: list[np.ndarray] = []
        for axis, (start, side) in enumerate(zip(rays.origin, self.size, strict=True)):
            direction = rays.along(axis)
            for outward in (-1, 1):
                clearance = outward * start - side / 2 or 1e-9
                (entries if clearance > 0 else exits).append(direction * (-outward / clearance))
        if not entries:
            return np.zeros_like(direction)
        # A ray is inside once it has crossed every front face, unless it has left by a back one.
        entry = reduce(np.minimum, entries)
        return entry * (entry >= reduce(np.maximum, exits))

    def _excess(self, xyz: np.ndarray) -> list[np.ndarray]:
        return [np.abs(v) - side / 2 for v, side in zip(xyz, self.size, strict=True)]


class Cylinder(Shape):
    """A cylinder along its own z axis, of size (diameter, diameter, height)."""

    def inverse_depth(self, rays: Rays) -> np.ndarray:
        tube = _round_span(rays, (0, 1), self.size[0] / 2)
        return _first_inside([tube, _flat_span(rays, 2, self.size[2] / 2)])

    def _excess(self, xyz: np.ndarray) -> list[np.ndarray]:
        return [np.hypot(xyz[0], xyz[1]) - self.size[0] / 2, np.abs(xyz[2]) - self.size[2] / 2]


class Sphere(Shape):
    """A sphere, whose size is its diameter three times."""

    def inverse_depth(self, rays: Rays) -> np.ndarray:
        return _first_inside([_round_span(rays, (0, 1, 2), self.size[0] / 2)])

    def _excess(self, xyz: np.ndarray) -> list[np.ndarray]:
        return [np.linalg.norm(xyz, axis=0) - self.size[0] / 2]


@dataclass(frozen=True, eq=False)
class Foliage(Sphere):
    """A ball of leaves. A LiDAR's beam goes some way in, or through; a camera sees it as solid."""

    free_path: float = 1.0  # metres that a ray goes, on average, before it meets a leaf


def _first_inside(spans: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The inverse of the least depth that is within all spans, or zero if none is."""
    nears, fars = zip(*spans, strict=True)
    near, far = reduce(np.maximum, nears), reduce(np.minimum, fars)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(near < far, 1 / near, 0)


def _flat_span(rays: Rays, axis: int, half: float) -> tuple[np.ndarray, np.ndarray]:
    """The depths between which rays are within a distance of zero along one axis."""
    start = rays.origin[axis]
    with np.errstate(divide="ignore", invalid="ignore"):
        run = 1 / rays.along(axis)
        low, high = (-half - start) * run, (half - start) * run
        return np.minimum(low, high), np.maximum(low, high)


def _round_span(rays: Rays, axes: tuple[int, ...], radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The depths between which rays are within a radius, over some axes; equal for a miss."""
    components = [(rays.origin[axis], rays.along(axis)) for axis in axes]
    a = reduce(np.add, (d * d for _, d in components)) + 1e-12
    middle = reduce(np.add, (-o * d for o, d in components)) / a
    c = sum(o * o for o, _ in components) - radius**2
    half = np.sqrt(np.maximum(middle * middle - c / a, 0))
    return middle - half, middle + half
