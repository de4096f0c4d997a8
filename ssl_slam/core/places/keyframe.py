"""One view as the graph keeps it, and how it bears on another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.vectors import dot, unit
from ssl_slam.core.geometry.view import View
from ssl_slam.core.registration.local_map import GHOST
from ssl_slam.core.registration.registration import Alignment, Guess, align
from ssl_slam.core.registration.target import Target
from ssl_slam.core.se3 import Pose

PROBES = 32  # planes that stand for a view when overlap is judged
FEW_EDGES, FEW_PLANES = 100, 300  # of a view, for each keyframe that it is aligned to
CONE = np.dtype([("axis", "f8", 3), ("cosine", "f8"), ("reach", "f8")])


@dataclass(frozen=True)
class Keyframe:
    """Features in their sensor's frame. All else is worked out when it is first needed."""

    features: Features

    @cached_property
    def cone(self) -> np.ndarray:
        """About the space that it sees, as a CONE."""
        points = self.features.planes.points
        if not len(points):
            return np.zeros((), CONE)
        rays = unit(points)
        axis, tenth = unit(rays.sum(axis=0, keepdims=True))[0], len(points) // 10
        cosine, reach = np.partition([rays @ axis, -dot(points, rays)], tenth)[:, tenth]
        return np.array((axis, cosine, -1.2 * reach), CONE)

    def fit(self, other: "Keyframe", guess: Guess) -> Alignment | None:
        """Align the part of another view that this one sees. The guess is in this one's frame."""
        edges, planes = (
            each.take(self._holds(se3.apply(guess.T_map_sensor, each.points)).nonzero()[0][:most])
            for each, most in [
                (other.features.edges, FEW_EDGES),
                (other.features.planes, FEW_PLANES),
            ]
        )
        return align(Features(0.0, edges, planes), self._target, guess) if len(planes) else None

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """How far points of its own frame stand in front of what it saw. NaN is out of view."""
        return self._view.clearance(points)

    def _holds(self, points: np.ndarray) -> np.ndarray:
        ranges = np.sqrt(dot(points, points))
        return (points @ self.cone["axis"] > self.cone["cosine"] * ranges) & (
            ranges < self.cone["reach"]
        )

    @cached_property
    def _target(self) -> Target:
        return Target.of(self.features)

    @cached_property
    def _view(self) -> View:
        return View(self.features.points, np.eye(4))


class Placed(NamedTuple):
    """A keyframe at a pose."""

    keyframe: Keyframe
    T_map_sensor: Pose

    def overlaps(
        self, poses: np.ndarray, cones: np.ndarray, slack: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """The share of this view that each of k others sees, if they may be `slack` metres off."""
        probes = self.keyframe.features.planes.first(PROBES).transformed(self.T_map_sensor)
        offsets = probes.points - poses[:, None, :3, 3]
        ranges = np.sqrt(np.einsum("kni,kni->kn", offsets, offsets))
        ahead = np.einsum(
            "kni,ki->kn", offsets, np.einsum("kij,kj->ki", poses[:, :3, :3], cones["axis"])
        )
        slack, cosine = np.reshape(slack, (-1, 1)), cones["cosine"][:, None]
        aside = np.sqrt(np.abs(ranges**2 - ahead**2))
        sees = aside * cosine - ahead * np.sqrt(np.abs(1 - cosine**2)) < slack
        sees &= ranges - slack < cones["reach"][:, None]
        sees &= np.einsum("kni,ni->kn", offsets, probes.directions) < slack  # from the front
        return np.count_nonzero(sees & (cones["reach"][:, None] > 0), axis=1) / PROBES

    def conflict(self, others: Sequence["Placed"]) -> float:
        """Of what it and the others should both show, the share that one sees straight through."""
        clearances = [np.zeros(0)]
        for a, b in [pair for other in others for pair in [(self, other), (other, self)]]:
            T_a_b = se3.inverse(a.T_map_sensor) @ b.T_map_sensor
            points = b.keyframe.features.planes.points[:FEW_PLANES]
            clearances.append(a.keyframe.clearance(se3.apply(T_a_b, points)))
        clearance = np.concatenate(clearances)
        shared = np.count_nonzero(clearance > -2 * GHOST)
        return np.count_nonzero(clearance > GHOST) / (shared + PROBES)
