"""The user's word on where the sensor is in a saved map: a rough hint, or a trusted start pose."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.places.keyframe import PROBES, PosedKeyframe
from ssl_slam.core.se3 import Pose


@dataclass(frozen=True)
class Hint:
    """A position and a heading. If it `is_trusted`, it is the pose until scans decide."""

    T_map_sensor: Pose
    ahead: np.ndarray | None  # the axis that gives its heading; None for the optical axis
    is_trusted: bool

    def completed(self, level: PosedKeyframe, optical_axis: np.ndarray, graph: PoseGraph) -> Pose:
        """`T_map_sensor`, with the tilt of a view that odometry has levelled.

        It is as high over the saved map's floor as over its own. If either floor is unknown, it is
        as high as the nearest saved keyframe.
        """
        x, y = level.T_map_sensor[:2, :3] @ optical_axis
        heading = self.T_map_sensor[:2, :3] @ (optical_axis if self.ahead is None else self.ahead)
        turn = se3.exp(np.array([0, 0, 0, 0, 0, np.arctan2(*heading[::-1]) - np.arctan2(y, x)]))

        # A click in RViz lands on z = 0, whichever storey it was aimed at.
        position = self.T_map_sensor[:3, 3].copy()
        offsets = (graph.poses[: graph.fixed, :3, 3] - position)[:, : 2 + self.is_trusted]
        nearest = np.linalg.norm(offsets, axis=1).argsort()[:PROBES].tolist()
        position[2] = graph.poses[nearest[0], 2, 3]
        floors = (f.transformed(graph.poses[i]) for i in nearest if (f := graph[i].floor))
        if (own := level.floor) and (theirs := next(floors, None)):
            position[2] = theirs.centre[2] - own.normal @ own.centre
        return se3.pose(turn[:3, :3] @ level.T_map_sensor[:3, :3], position)
