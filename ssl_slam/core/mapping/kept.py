"""The clouds that a map keeps, so that it can be drawn again."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssl_slam.core.geometry.keyframes import remoteness
from ssl_slam.core.se3 import Pose

KEPT_UNIT = 0.002  # m: kept clouds are 16-bit multiples of this
FARTHEST = 65.0  # m: what those can hold


@dataclass(frozen=True)
class Hook:
    """Where a cloud hangs on the graph."""

    keyframe: int
    T_keyframe_sensor: Pose


@dataclass(frozen=True)
class KeptCloud:
    """A thinned cloud, in its sensor's frame. With no hook, no correction moves it."""

    steps: np.ndarray  # (n, 3) int16, in KEPT_UNIT
    colors: np.ndarray | None
    hook: Hook | None = None
    is_update: bool = False  # whether its viewpoint had a cloud already

    @property
    def cloud(self) -> np.ndarray:
        """In metres."""
        return self.steps * np.float32(KEPT_UNIT)

    @cached_property
    def corners(self) -> np.ndarray:
        """(8, 4): those of a box round its points and the sensor, in homogeneous coordinates."""
        spans = [(each.min(initial=0), each.max(initial=0)) for each in self.steps.T]
        return np.column_stack([KEPT_UNIT * np.array(list(itertools.product(*spans))), np.ones(8)])

    def take(self, index: np.ndarray) -> "KeptCloud":
        """The points at some indices."""
        colors = None if self.colors is None else self.colors.take(index, axis=0)
        return replace(self, steps=self.steps.take(index, axis=0), colors=colors)


class KeptClouds:
    """A viewpoint keeps its first cloud and its latest news, so they grow with space, not time."""

    def __init__(self, distance: float, angle: float) -> None:
        self.poses = np.zeros((0, 4, 4))
        self.contents: list[KeptCloud] = []
        self._distance, self._angle = distance, angle

    def __len__(self) -> int:
        return len(self.contents)

    def __iter__(self) -> Iterator[tuple[Pose, KeptCloud]]:
        return zip(self.poses, self.contents, strict=True)

    def offer(self, pose: Pose, cloud: KeptCloud, is_news: bool) -> None:
        """Keep a cloud if its viewpoint is new, or if it shows what the map did not have."""
        twins = np.flatnonzero(remoteness(self.poses, pose, self._distance, self._angle) < 1)
        if len(twins) and not is_news:
            return
        if outdated := [i for i in twins if self.contents[i].is_update]:
            self.keep(np.arange(len(self)) != outdated[0])
        self.poses = np.concatenate([self.poses, pose[None]])
        self.contents.append(replace(cloud, is_update=bool(len(twins))))

    def keep(self, mask: np.ndarray) -> None:
        """Drop all others."""
        self.poses, self.contents = self.poses[mask], list(itertools.compress(self.contents, mask))

    def corners(self, poses: np.ndarray) -> np.ndarray:
        """(n, 8, 3): where their boxes would lie at some poses."""
        corners = np.reshape([each.corners for each in self.contents], (-1, 8, 4))
        return corners @ poses[:, :3].swapaxes(1, 2)
