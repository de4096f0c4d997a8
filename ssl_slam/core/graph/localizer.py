"""From odometry's frames to the graph's views, and back to a pose in the map."""

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.keyframes import KeyframeRule
from ssl_slam.core.geometry.own_body import OwnBody
from ssl_slam.core.graph.edges import from_guess, from_step, widest
from ssl_slam.core.graph.fix import Fix, corrected
from ssl_slam.core.graph.graph import GraphParams, Hold, KeyframeGraph
from ssl_slam.core.graph.pose_graph import ANGLE, DISTANCE
from ssl_slam.core.graph.saved import skeleton_of
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.skeleton import Anchor, Layout, Placement
from ssl_slam.core.odometry.odometry import LEAST_FEATURES
from ssl_slam.core.scan import optical_axes
from ssl_slam.core.se3 import Pose

# A sensor at rest still gives views, so many seconds apart, while its place is open.
IN_DOUBT, WHILE_APART = 0.15, 0.4
BREAK_SIGMA = 0.3  # m: tracking broke, so its guess was worse than it knew
HINT_SIGMA = 0.9  # m: a click lands on z = 0, far from the floor that was aimed at


class Localizer:
    """Keeps odometry anchored to a keyframe. With a `saved` map, poses are in that or are lost."""

    def __init__(self, params: GraphParams, saved: Mapping | None = None) -> None:
        self._graph = KeyframeGraph(params, skeleton_of(saved) if saved else None)
        self._has_saved, self._spacing = saved is not None, KeyframeRule(DISTANCE, ANGLE)
        self.anchor: Anchor | None = None
        self._held: Estimate | None = None  # odometry's, for the view that set the anchor
        self._T_level_odom, self._viewed = np.eye(4), -np.inf
        self._suggestion: Pose | None = None
        self._body = OwnBody()

    @property
    def fix(self) -> Fix | None:
        """None until odometry has given a pose."""
        if (anchor := self.anchor) is None or self._held is None:
            return None
        return Fix(self._held.segment, anchor.map, anchor.T_map_odom, self._graph.sees_saved)

    def suggest(self, T_map_sensor: Pose) -> None:
        """Search the saved map again, favouring this position and heading."""
        self._suggestion = T_map_sensor

    def wants(self, local: Estimate) -> bool:
        """Whether a frame's features would be looked at. Those of few are."""
        anchor, held = self.anchor, self._held
        if anchor is None or held is None or self._must_begin or local.segment != held.segment:
            return True
        return self._body.wants(local.T_map_sensor) or self._is_due(local, anchor)

    def step(self, features: Features, local: Estimate) -> tuple[Estimate, Placement]:
        """Take a frame's deskewed features and odometry's estimate. Correct that, and place it."""
        if np.abs(local.verdict.T_map_odom - self._T_level_odom).max() > 1e-6:
            self._graph.turn(local.verdict.T_map_odom @ se3.inverse(self._T_level_odom))
            self._T_level_odom = local.verdict.T_map_odom
            self._refresh()
        if local.tracking is not Tracking.LOST and self.wants(local):
            self._follow(features, local)
        estimate = corrected(local, self.fix, self._has_saved)
        # A frame whose place is not known yet gets its pose once it is.
        tracking = local.tracking if estimate.tracking is Tracking.LOST else estimate.tracking
        place = local.T_odom_sensor, self.anchor, self._graph.layout
        return estimate, Placement(local.stamp, tracking, *place, local.verdict.knows_up)

    def settle(self) -> Layout:
        """Solve the whole graph, as before it is saved."""
        layout = self._graph.settle()
        self._refresh()
        return layout

    def _follow(self, features: Features, local: Estimate) -> None:
        anchor, held, graph = self.anchor, self._held, self._graph
        T_odom_sensor = local.T_odom_sensor
        self._body.watch(features.points, local.T_map_sensor)
        features = features.outside(self._body)
        if anchor is None or held is None or self._must_begin:
            hold = self._begin(features, local)
        elif local.segment != held.segment:
            step = _step(anchor, held, local)
            # It is only a guess, so it moves nothing and just says where to look.
            step["information"], step["variance"] = 0, step["variance"] + BREAK_SIGMA**2
            hold = graph.begin(features, anchor.T_map_odom @ T_odom_sensor, step)
        elif self._is_due(local, anchor) and len(features.planes) >= LEAST_FEATURES:
            hold = graph.add(features, _step(anchor, held, local))
        else:
            return
        self._spacing.mark(local.stamp, T_odom_sensor)
        self._viewed = local.stamp
        if hold.is_firm:
            self._held = local
            self._set_anchor(hold.keyframe, hold.T_keyframe_view @ se3.inverse(T_odom_sensor))

    @property
    def _must_begin(self) -> bool:
        return self._suggestion is not None or self._graph.is_astray

    def _is_due(self, local: Estimate, anchor: Anchor) -> bool:
        period = IN_DOUBT if self._graph.is_in_doubt else WHILE_APART if anchor.map else np.inf
        is_late = abs(local.stamp - self._viewed) > period
        return is_late or self._spacing.is_due(local.stamp, local.T_odom_sensor)

    def _begin(self, features: Features, local: Estimate) -> Hold:
        """With no step from any keyframe. A suggestion stands in for one."""
        suggestion, self._suggestion, graph = self._suggestion, None, self._graph
        saved = graph.keyframes.poses[: graph.keyframes.fixed]
        if suggestion is None or not len(saved) or not len(features):
            return graph.begin(features, local.T_map_sensor)
        T_map_sensor = _placed_like(local.T_map_sensor, suggestion, features, saved[:, :3, 3])
        if self.anchor and self.anchor.map:  # The search so far comes along.
            graph.turn(T_map_sensor @ se3.inverse(self.anchor.T_map_odom @ local.T_odom_sensor))
        return graph.begin(features, T_map_sensor, from_guess(0, np.eye(4), HINT_SIGMA**2))

    def _refresh(self) -> None:
        if self.anchor:
            self._set_anchor(self.anchor.keyframe, self.anchor.T_keyframe_odom)

    def _set_anchor(self, keyframe: int, T_keyframe_odom: Pose) -> None:
        graph, T_keyframe_odom = self._graph.keyframes, se3.orthonormalised(T_keyframe_odom)
        T_map_odom, number = graph.poses[keyframe] @ T_keyframe_odom, int(graph.maps[keyframe])
        self.anchor = Anchor(keyframe, T_keyframe_odom, self._graph.stretch, T_map_odom, number)


def _step(anchor: Anchor, before: Estimate, now: Estimate) -> np.ndarray:
    """Its covariance is what odometry's has grown by."""
    A = se3.adjoint(se3.inverse(now.T_odom_sensor) @ before.T_odom_sensor)
    growth, axes = np.linalg.eigh(now.pose_covariance - A @ before.pose_covariance @ A.T)
    covariance = axes * growth.clip(min=0) @ axes.T
    # Unseen steps share one error of velocity. Each by itself is no less sure than that allows.
    variance = widest(covariance)
    most = widest(now.twist_covariance) * (now.stamp - before.stamp) ** 2
    covariance *= min(most / (variance + 1e-12), 1)
    T_keyframe_view = anchor.T_keyframe_odom @ now.T_odom_sensor
    return from_step(anchor.keyframe, T_keyframe_view, covariance, variance)


def _placed_like(
    T_level_sensor: Pose, suggestion: Pose, features: Features, positions: np.ndarray
) -> Pose:
    """The sensor's own tilt, with a suggested x, y and heading, and the height of a position.

    A click in RViz has no height, and a map's floor may lie anywhere.
    """
    ahead = optical_axes(features.points)[:, 2]
    (x, y), (x_wanted, y_wanted) = (T[:2, :3] @ ahead for T in (T_level_sensor, suggestion))
    T = se3.exp(np.array([0, 0, 0, 0, 0, np.arctan2(y_wanted, x_wanted) - np.arctan2(y, x)]))
    z = positions[np.linalg.norm(positions[:, :2] - suggestion[:2, 3], axis=1).argmin(), 2]
    return se3.pose(T[:3, :3] @ T_level_sensor[:3, :3], np.append(suggestion[:2, 3], z))
