"""All that a run has found: each frame's fate, and maps that follow the graph."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ssl_slam.core.mapping.kept import Hook
from ssl_slam.core.mapping.mapping import Mapping, MappingParams
from ssl_slam.core.mapping.skeleton import Layout, Placement
from ssl_slam.core.mapping.trajectory import Frames, Trajectory


class LazyCloud(Protocol):
    """A scan's thinned cloud, which may be worked out only when it is read."""

    @property
    def cloud(self) -> np.ndarray:
        """(n, 3), in the sensor's frame."""

    def paint(self) -> np.ndarray | None:
        """Its (n, 3) uint8 colours, if the scan has any."""


class MapBuilder:
    """A lost frame enters no map, and a segment enters only its own until it is merged.

    When localizing in a `saved` map, frames are added to it only if `params.extend` says so.
    """

    def __init__(self, params: MappingParams, saved: Mapping | None = None) -> None:
        self.maps = {0: saved or Mapping(params)}
        self.trajectory = Trajectory(first_map_only=saved is not None)
        self.is_mapping = saved is None or params.extend
        self._params, self._has_saved, self._number = params, saved is not None, 0
        self._drawn = self.trajectory.layout
        if saved and params.extend:  # Any hooks are those of another graph.
            kept = saved.keyframes
            kept.contents = [replace(each, hook=None) for each in kept.contents]

    @property
    def current(self) -> Mapping:
        """The saved map, or else the one that the latest pose is in."""
        return self.maps.get(0 if self._has_saved else self._number) or self.maps[0]

    @property
    def revision(self) -> int:
        """That of the graph which the maps have caught up with."""
        return self._drawn.revision

    def frames(self) -> Frames:
        """The frames so far, with every correction."""
        return self.trajectory.corrected()

    def add(self, frame: Placement, scan: LazyCloud) -> None:
        """Note a frame, and draw it."""
        self.trajectory.add(frame)
        self.draw(frame, scan)

    def draw(self, frame: Placement, scan: LazyCloud) -> None:
        """Map a frame, unless it is lost. Only a keyframe is asked for its cloud."""
        self.catch_up(frame.layout)
        if not (self.is_mapping and frame.is_posed and (anchor := frame.anchor)):
            return
        self._number, mapping = anchor.map, self._map(anchor.map)
        T_map_sensor = anchor.T_map_odom @ frame.T_odom_sensor
        mapping.knows_up |= frame.knows_up
        if mapping.wants(frame.stamp, T_map_sensor):
            hook = Hook(anchor.keyframe, anchor.T_keyframe_odom @ frame.T_odom_sensor)
            mapping.step(frame.stamp, scan.cloud, T_map_sensor, scan.paint, hook)

    def catch_up(self, layout: Layout) -> None:
        """Move every cloud to where its keyframe now is, in whichever map."""
        if not self.is_mapping or layout.revision == self._drawn.revision:
            return
        # Under a wrong match, rays went through real things. Those must come back.
        trust, self._drawn = layout.retractions == self._drawn.retractions, layout
        for number in sorted(self.maps):
            self._move(number, layout, trust)
        for number, skeleton in layout.skeletons.items():
            if number in self.maps and any(map(len, skeleton.features)):
                self.maps[number].skeleton = skeleton

    def _move(self, number: int, layout: Layout, trust: bool) -> None:
        mapping = self.maps[number]
        poses, homes = mapping.viewpoints.copy(), np.full(len(mapping.viewpoints), number)
        for i, kept in enumerate(mapping.keyframes.contents):
            if hook := kept.hook:
                poses[i] = layout.poses[hook.keyframe] @ hook.T_keyframe_sensor
                homes[i] = layout.maps[hook.keyframe]
        for home in np.unique(homes[homes != number]).tolist():
            self._map(home).take_over(mapping, poses, np.flatnonzero(homes == home), trust)
        if number == 0 or number in layout.maps:
            mapping.move(poses, homes == number, trust)
        else:
            del self.maps[number]

    def _map(self, number: int) -> Mapping:
        if number not in self.maps:
            self.maps[number] = Mapping(self._params)
        return self.maps[number]
