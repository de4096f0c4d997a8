"""A run's maps, kept at the graph's poses and under its calibration."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ssl_slam.core.geometry.deskew import deskew
from ssl_slam.core.geometry.vectors import unit
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.pruning import graph_to_save
from ssl_slam.core.graph.trajectory import Frames, PlacedFrame, Trajectory
from ssl_slam.core.mapping.mapping import Mapping, MappingParams
from ssl_slam.core.odometry.rig import Placement
from ssl_slam.core.sensor.calibration import Calibration


class LazyCloud(Protocol):
    """A scan's thinned cloud, which may be worked out only when it is read."""

    @property
    def cloud(self) -> np.ndarray:
        """(n, 3), in the sensor's frame."""

    def paint(self) -> np.ndarray | None:
        """Its (n, 3) uint8 colours, if the scan has any."""


class MapBuilder:
    """One `Mapping` for each map of the graph, and the trajectory.

    When localizing in a `saved` map, frames are added to it only if `params.extend` says so.
    """

    def __init__(self, params: MappingParams, saved: Mapping | None = None) -> None:
        self.maps = {0: saved or Mapping(params)}
        self.trajectory = Trajectory(first_map_only=saved is not None)
        self.is_mapping = saved is None or params.extend
        self.revision = 0  # that of the graph which the maps have caught up with
        self._params, self._has_saved = params, saved is not None
        graph = saved.graph if saved and saved.graph is not None else PoseGraph()
        self._saved_calibration = graph.calibration
        self._number = self._retractions = 0
        self._position = np.zeros(3)  # the sensor's
        self._calibration: Calibration | None = None  # that the clouds were last compared with
        if saved and params.extend:  # Its clouds may still refer to an earlier run's graph.
            saved.clouds.contents = [
                replace(each, pose=None, viewing=None, correction=None)
                for each in saved.clouds.contents
            ]
            saved.begin_visit()

    @property
    def current(self) -> Mapping:
        """The saved map, or else the one that the latest pose is in."""
        return self.maps.get(0 if self._has_saved else self._number) or self.maps[0]

    @property
    def is_lagging(self) -> bool:
        """Whether far parts of that map are still to follow a correction."""
        return bool(self.current.backlog.regions)

    def frames(self) -> Frames:
        """The frames so far, with every correction."""
        return self.trajectory.corrected()

    def add(self, frame: PlacedFrame, scan: LazyCloud) -> None:
        """Append a frame to the trajectory, and draw it."""
        self.trajectory.add(frame)
        self.draw(frame, scan)

    def draw(self, frame: PlacedFrame, scan: LazyCloud, place: Placement | None = None) -> None:
        """Map a frame, unless it is lost. Its cloud is read only if it is due to be mapped.

        If the frame is a rig's, `place` says where and when the cloud was taken.
        """
        self.catch_up(frame.graph)
        if not (self.is_mapping and frame.is_posed and frame.odom):
            return
        T_odom_sensor, twist, name = frame.T_odom_sensor, frame.twist, ""
        if place:
            T_odom_sensor, twist = place.pose(T_odom_sensor, twist), place.twist(twist)
            name = place.sensor
        pose = frame.odom.then(T_odom_sensor)
        self._number = int(frame.graph.maps[pose.keyframe])
        mapping, T_map_sensor = self._map(self._number), frame.graph.resolve(pose)
        mapping.knows_up |= frame.knows_up
        self._position = T_map_sensor[:3, 3]
        mapping.redraw_more(self._position)
        if mapping.wants(frame.stamp, T_map_sensor, name):
            sensor = frame.graph.calibration, twist, name
            cloud = scan.cloud
            if frame.readout is not None:
                cloud = deskew(cloud, unit(cloud) @ frame.readout, twist).astype(np.float32)
            mapping.step(frame.stamp, cloud, T_map_sensor, scan.paint, pose, *sensor)

    def catch_up(self, graph: PoseGraph) -> None:
        """After a revision, move every cloud to where its keyframe now is, in whichever map.

        This run's clouds also take the graph's calibration, unless that would hardly change them.
        A large map is redrawn at once only around the sensor. `draw` and `settle` do the rest.
        """
        if self._calibration is None:
            self._calibration = graph.calibration
        if not self.is_mapping or graph.revision == self.revision:
            return
        # Under a false loop closure, rays cleared real things. Those must come back.
        restore = graph.retractions != self._retractions
        self.revision, self._retractions = graph.revision, graph.retractions
        is_recalibrated = graph.calibration != self._calibration
        self._calibration = graph.calibration
        for number, mapping in sorted(self.maps.items()):
            poses, homes = mapping.viewpoints.copy(), np.full(len(mapping.viewpoints), number)
            for i, stored in enumerate(mapping.clouds.contents):
                if stored.pose:
                    poses[i] = graph.resolve(stored.pose)
                    homes[i] = graph.maps[stored.pose.keyframe]
            clouds = mapping.clouds.contents
            if is_recalibrated:
                clouds = mapping.clouds.calibrated(graph.calibration, mapping.fused.voxel / 4)
            for home in np.unique(homes[homes != number]).tolist():
                leaving = np.flatnonzero(homes == home)
                self._map(home).take_over(mapping, poses, leaving, restore, clouds)
            if number == 0 or number in graph.maps:
                mapping.move(poses, homes == number, restore, clouds, may_lag=True)
            else:
                del self.maps[number]

    def redraw_ahead(self) -> None:
        """Draw the next part of the backlog now. That takes a second or two."""
        self.current.redraw_more(self._position, is_hurried=True)

    def settle(self, graph: PoseGraph) -> None:
        """Catch up with a fully optimised graph, and give each map its part of that to save.

        A saved map that was extended then sheds what this visit has superseded.
        """
        self.catch_up(graph)
        for number, mapping in self.maps.items() if self.is_mapping else ():
            mapping.finish_redrawing()
            if is_extended := self._has_saved and not number:
                mapping.end_visit()
            part = graph_to_save(graph, number, mapping.is_gone)
            if any(len(each.features) for each in part.keyframes):
                mapping.graph = part
                if is_extended and part.calibration != self._saved_calibration:
                    mapping.graph = replace(part, is_mixed=True)
            elif mapping.graph is None and graph.calibration:  # as with another's odometry
                mapping.graph = PoseGraph(calibration=graph.calibration)

    def _map(self, number: int) -> Mapping:
        if number not in self.maps:
            self.maps[number] = Mapping(self._params)
        return self.maps[number]
