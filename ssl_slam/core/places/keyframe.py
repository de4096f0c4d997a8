"""The keyframe record, and how two keyframes are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.features.features import FEW_EDGES, FEW_PLANES
from ssl_slam.core.geometry.floor import Floor, FloorFinder
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot, unit
from ssl_slam.core.geometry.visibility import View
from ssl_slam.core.paging import Page, Paged, with_cached
from ssl_slam.core.registration.registration import Alignment, Guess, align
from ssl_slam.core.registration.target import Target
from ssl_slam.core.scan import optical_axes
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.calibration import Calibration, Viewing
from ssl_slam.core.sensor.field_of_view import view_cone

PROBES = 32  # plane features that stand for a view when its overlap with others is estimated
MIN_OVERLAP = 0.3  # the share of a view that another must have too, for the two to be registered


@dataclass(frozen=True)
class Keyframe:
    """A frame's stamp and features, in its sensor's frame. Its pose is the graph's to keep."""

    features: Paged[Features] = Paged()
    up: np.ndarray | None = None  # against gravity, if an IMU felt it
    twist: np.ndarray = field(default_factory=lambda: np.zeros(6))  # the sensor's, at the time

    @cached_property
    def cone(self) -> np.ndarray:
        """The space that it sees, roughly, as a VIEW_CONE."""
        return view_cone(self.features.planes.points)

    @features.derived
    def view(self) -> View:
        """For visibility tests of points in its own frame."""
        return self.features.view(np.eye(4))

    @features.derived
    def floor_finder(self) -> FloorFinder:
        """Gives its floor, once told roughly which way is up."""
        return FloorFinder(self.features.planes)

    @cached_property
    def viewing(self) -> Viewing:
        """What a calibration must know of it."""
        return Viewing(optical_axes(self.features.planes.points), self.twist)

    def shrunk(self, scale: int) -> "Keyframe":
        """The same in a world that is so many times smaller. Its features are made when read."""
        if scale == 1:
            return self
        if scale not in (known := self._shrunk):
            page, cone = vars(self)["features"], self.cone.copy()
            cone["length"] /= scale
            smaller = Page.on_demand(lambda: page.held()[0].changed(lambda p: p.scaled(1 / scale)))
            known[scale] = with_cached("cone", Keyframe(smaller), cone)
        return known[scale]

    @cached_property
    def _shrunk(self) -> dict[int, "Keyframe"]:
        return {}

    @cached_property
    def sketches(self) -> dict[float, Any]:
        """Where an `Atlas` keeps the sketch of a region, by the sum of its keyframes' poses."""
        return {}

    def recalibrated(self, new: Calibration, old: Calibration) -> "Keyframe":
        """With its features corrected by one calibration in place of another."""
        return replace(self, features=self.features.calibrated(new, self.twist, old))

    def register(self, other: "Keyframe", guess: Guess) -> Alignment | None:
        """Align the part of another keyframe that this one sees, as the target. None if none is."""
        shared = self.shared(other, guess.T_target_sensor)
        return align(shared, self.target, guess) if len(shared.planes) else None

    def shared(self, other: "Keyframe", T_this_other: Pose, scale: int = 1) -> Features:
        """Another's first few features in this one's view cone, or `scale` times as many."""

        def in_cone(patches: Patches, count: int) -> Patches:
            points, cone = se3.apply(T_this_other, patches.points), self.cone
            ranges = np.sqrt(dot(points, points))
            is_inside = points @ cone["axis"] > cone["cosine"] * ranges
            return patches.take((is_inside & (ranges < cone["length"])).nonzero()[0][:count])

        its = other.features
        edges, planes = (
            in_cone(its.edges, scale * FEW_EDGES),
            in_cone(its.planes, scale * FEW_PLANES),
        )
        return Features(its.stamp, edges, planes)

    @features.derived
    def target(self) -> Target:
        """For others to be registered to."""
        return Target.of(self.features.edges, self.features.planes)


class PosedKeyframe(NamedTuple):
    """A keyframe at the graph's pose for it, or at one that is being tried."""

    keyframe: Keyframe
    T_map_sensor: Pose

    @property
    def floor(self) -> Floor | None:
        """The floor that it sees, in its own frame."""
        return self.keyframe.floor_finder.under(self.T_map_sensor[2, :3])

    def overlaps(
        self, poses: np.ndarray, cones: np.ndarray, radii: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """The share of this view in each of k view cones, whose poses may be `radii` metres off."""
        shares, near = np.zeros(len(poses)), self.is_in_reach(poses, cones, radii)
        poses, cones, radii = poses[near], cones[near], np.broadcast_to(radii, len(poses))[near]
        probes = self.keyframe.features.planes.first(PROBES).transformed(self.T_map_sensor)
        offsets = probes.points - poses[:, None, :3, 3]
        axes = np.einsum("kij,kj->ki", poses[:, :3, :3], cones["axis"])
        ranges = np.sqrt(np.einsum("kni,kni->kn", offsets, offsets))
        ahead = np.einsum("kni,ki->kn", offsets, axes)
        aside = np.sqrt(np.abs(ranges**2 - ahead**2))
        radii, cosine, length = np.reshape(radii, (-1, 1)), cones["cosine"], cones["length"]
        sees = aside * cosine[:, None] - ahead * np.sqrt(np.abs(1 - cosine**2))[:, None] < radii
        sees &= (ranges - radii < length[:, None]) & (length[:, None] > 0)
        sees &= np.einsum("kni,ni->kn", offsets, probes.directions) < radii  # from the front
        shares[near] = np.count_nonzero(sees, axis=1) / PROBES
        return shares

    def is_in_reach(
        self, poses: np.ndarray, cones: np.ndarray, radii: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """A mask of those cones that are near enough for `overlaps` to find anything."""
        probes = self.keyframe.features.planes.points[:PROBES]
        reach = np.sqrt(dot(probes, probes).max(initial=0)) + cones["length"] + radii
        offsets = poses[:, :3, 3] - self.T_map_sensor[:3, 3]
        return dot(offsets, offsets) <= reach**2

    def share_seen_by(self, other: "PosedKeyframe") -> float:
        """The share of this view that lies where another has readings. Slower than `overlaps`."""
        T_other_this = se3.inverse(other.T_map_sensor) @ self.T_map_sensor
        probes = se3.apply(T_other_this, self.keyframe.features.planes.points[:FEW_PLANES])
        return float(other.keyframe.view.count_violations(probes)[1] / max(len(probes), 1))

    def violation(self, others: Sequence["PosedKeyframe"], with_grazing: bool = True) -> float:
        """Of the planes that it and the others should both show, the share seen through."""
        counts = np.array([0, PROBES])  # as if some planes had agreed, so that a few prove nothing
        for a, b in [pair for other in others for pair in [(self, other), (other, self)]]:
            T_a_b = se3.inverse(a.T_map_sensor) @ b.T_map_sensor
            planes = b.keyframe.features.thinned().planes.transformed(T_a_b)
            points = planes.points if with_grazing else planes.points[~is_grazing(planes)]
            counts += a.keyframe.view.count_violations(points)
        return float(counts[0] / counts[1])


def room_scale(views: Sequence[PosedKeyframe]) -> int:
    """The power of two by which to shrink their scene to the size of a room.

    Places are compared at that size, so that one set of voxels and tolerances serves outdoors too.
    """
    scale = np.median([each.features.scale for each, _ in views] or [1])
    return 1 << int(np.log2(1.25 * scale))


def shrunk(views: Sequence[PosedKeyframe], scale: int) -> list[PosedKeyframe]:
    """The same keyframes and poses in a world that is so many times smaller."""
    return [PosedKeyframe(each.shrunk(scale), se3.scaled(T, 1 / scale)) for each, T in views]


def is_grazing(planes: Patches) -> np.ndarray:
    """A mask of those that a sensor at the origin sees at under 20°.

    They may give no reading, and then seem to be empty space.
    """
    return np.abs(dot(unit(planes.points), planes.directions)) < 1 / 3
