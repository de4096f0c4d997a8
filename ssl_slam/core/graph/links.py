"""Tying the newest keyframe to older ones that see the same things."""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.graph.edges import NO_EDGES, from_fit
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.places.keyframe import Placed
from ssl_slam.core.registration.noise import Noise
from ssl_slam.core.registration.observability import LEVER, displacement
from ssl_slam.core.registration.registration import Guess

NEAR = 0.3  # m of doubt: a keyframe within it needs no search
LINKS = 4
LEAST_OVERLAP, LEAST_INLIERS = 0.3, 0.3
SLACK, SLACK_SHARE = 0.005, 0.1  # a fit starts with a σ of so many metres, and of the doubt
LEAST_DOUBT = 0.03  # m: a fit that moves further than its doubt has found something else


class Linker:
    """It learns the sensor's error from its fits, as odometry does."""

    def __init__(self, graph: PoseGraph) -> None:
        self._graph, self.noise = graph, Noise()

    def partners(self, view: Placed, among: np.ndarray, count: int = LINKS) -> np.ndarray:
        """A few of some keyframes that overlap a view, from the oldest to the newest."""
        graph = self._graph
        among = among[view.overlaps(graph.poses[among], graph.cones[among]) > LEAST_OVERLAP]
        count = min(count, len(among))
        return among[np.linspace(0, len(among) - 1, count).round().astype(int)]

    def link(self, view: Placed, partners: np.ndarray, doubts: np.ndarray) -> np.ndarray:
        """An edge to each partner that the view fits, within its doubt."""
        edges = NO_EDGES
        for partner, doubt in zip(partners, doubts, strict=True):
            keyframe, T_map_partner = self._graph[partner]
            covariance = np.diag(((SLACK + SLACK_SHARE * doubt) / LEVER) ** 2)
            guess = Guess(se3.inverse(T_map_partner) @ view.T_map_sensor, covariance)
            fit = keyframe.fit(view.keyframe, guess)
            if not fit or not len(fit.seen) or fit.inliers < LEAST_INLIERS:
                continue
            if displacement(fit.twist) < LEAST_DOUBT + doubt:
                if not len(edges):
                    self.noise = self.noise.updated(fit.plane_points, fit.plane_residuals)
                edges = np.append(edges, from_fit(partner, fit))
        edges["newer"] = len(self._graph) - 1
        return edges
