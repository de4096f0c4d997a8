"""The back end, frame by frame: it picks keyframes for the graph, and corrects odometry by it."""

from dataclasses import replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking
from ssl_slam.core.features import Features
from ssl_slam.core.graph.factors import odometry_factor, prior_factor
from ssl_slam.core.graph.hint import Hint
from ssl_slam.core.graph.map_frame import OdomInMap, estimate_in_map
from ssl_slam.core.graph.pose_graph import PoseGraph, RelativePose
from ssl_slam.core.graph.slam import GraphParams, GraphSlam
from ssl_slam.core.graph.trajectory import PlacedFrame
from ssl_slam.core.odometry.readout import timed
from ssl_slam.core.odometry.rig import Rig, Sweep
from ssl_slam.core.places.keyframe import Keyframe, PosedKeyframe
from ssl_slam.core.registration.observability import widest_variance
from ssl_slam.core.registration.registration import BASIN, MIN_FEATURES
from ssl_slam.core.scan import optical_axes
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor import SensorModel
from ssl_slam.core.sensor.calibration import Calibration
from ssl_slam.core.small_matrices import positive_part

# A sensor at rest still gives keyframes, so many seconds apart: while a match or a closure awaits
# witnesses, and while the sensor is in a map of its own.
WITNESS_PERIOD, SEARCH_PERIOD = 0.15, 0.4


class BackEnd:
    """Keeps `odom` attached to a reference keyframe. With a `saved` graph, it localizes in that.

    A `local` estimate is odometry's own, whose map frame is only `odom` levelled.
    """

    def __init__(
        self, params: GraphParams, saved: PoseGraph | None = None, start: Calibration | None = None
    ) -> None:
        self._slam, self._has_saved = GraphSlam(params, saved, start), saved is not None
        self.odom: RelativePose | None = None  # where `odom` is; None before the first pose
        self._attached: Estimate | None = None  # odometry's estimate when that was last set
        self._last: Estimate | None = None  # and at the last keyframe
        self._T_level_odom = np.eye(4)  # odometry's levelling, as the graph has it
        self._hint: Hint | None = None
        self._sensor = SensorModel()
        self._rig = Rig(self._sensor)

    @property
    def odom_in_map(self) -> OdomInMap | None:
        """None before the first pose."""
        if self.odom is None or self._attached is None:
            return None
        slam, graph, reference = self._slam, self._slam.graph, self.odom.keyframe
        number = int(graph.assumed_maps[reference])
        return OdomInMap(
            self._attached.segment,
            number,
            graph.resolve(self.odom),
            slam.sees_saved,
            slam.has_rivals,
            is_assumed=number != int(graph.maps[reference]),
            was_contradicted=slam.was_contradicted,
        )

    @property
    def calibration(self) -> Calibration:
        """The best so far, which odometry should take."""
        return self._slam.graph.calibration

    def suggest(
        self, T_map_sensor: Pose, ahead: np.ndarray | None = None, is_trusted: bool = False
    ) -> None:
        """Search the saved map again, favouring this position and heading.

        The heading is that of the pose's axis `ahead`: by default, the sensor's optical axis.
        If it `is_trusted`, it gives weak poses at once, until scans bear it out or contradict it.
        """
        self._hint = Hint(T_map_sensor, ahead, is_trusted)

    def wants(self, local: Estimate) -> bool:
        """Whether a frame would be a keyframe. The features of any other are not read."""
        last, slam = self._last, self._slam
        if last is None or self.odom is None or self._must_restart or local.segment != last.segment:
            return True
        period = SEARCH_PERIOD if slam.graph.maps[self.odom.keyframe] else np.inf
        if abs(local.stamp - last.stamp) > (WITNESS_PERIOD if slam.awaits_witnesses else period):
            return True
        spacing = slam.graph.spacing(self.odom.keyframe)
        spacing = spacing.halved if slam.is_dense else spacing
        return spacing.separates(last.T_odom_sensor, local.T_odom_sensor)

    def step(self, features: Features | Sweep, local: Estimate) -> tuple[Estimate, PlacedFrame]:
        """From a frame's deskewed features and odometry's estimate, its estimate in the map.

        A sweep is taken as it was measured.
        """
        slam, T_level_odom = self._slam, local.verdict.T_map_odom
        if np.abs(T_level_odom - self._T_level_odom).max() > 1e-6:  # Odometry has found "up".
            T_new_old = T_level_odom @ se3.inverse(self._T_level_odom)
            if self._has_saved and self.odom:  # A hint may have put `odom` far from the origin.
                T_map_level = slam.graph.resolve(self.odom) @ se3.inverse(self._T_level_odom)
                T_new_old = T_map_level @ T_new_old @ se3.inverse(T_map_level)
            slam.transform(T_new_old)
            self._T_level_odom = T_level_odom
        if local.tracking is not Tracking.LOST and self.wants(local):
            self._add_keyframe(features, local)
            slam.calibrate()
        estimate = estimate_in_map(local, self.odom_in_map, self._has_saved)
        # A frame that is lost only for want of a place in the saved map gets its pose later.
        tracking = local.tracking if estimate.tracking is Tracking.LOST else estimate.tracking
        place = local.T_odom_sensor, self.odom, slam.session, slam.graph
        knows_up = local.verdict.knows_up
        return estimate, PlacedFrame(
            local.stamp, tracking, *place, knows_up, local.twist, local.verdict.readout
        )

    def settle(self) -> PoseGraph:
        """Refine the whole graph, as before it is saved."""
        return self._slam.settle()

    @property
    def _must_restart(self) -> bool:
        """Whether there is a hint, or views contradict a saved map that they long agreed with."""
        return self._hint is not None or any(each.is_refuted for each in self._slam.closures)

    def _add_keyframe(self, features: Features | Sweep, local: Estimate) -> None:
        """Give a frame to the graph, with a factor from the reference keyframe."""
        slam, odom, attached = self._slam, self.odom, self._attached
        if odom and local.tracking is Tracking.WEAK and len(features) < MIN_FEATURES:
            return  # An IMU has carried the pose through the dark.
        keyframe = Keyframe(self._corrected(features, local), local.verdict.up, local.twist)
        if odom is None or attached is None or self._must_restart:
            pose = self._restart(keyframe, local, features if isinstance(features, Sweep) else None)
        elif local.segment != attached.segment:
            # Tracking broke, so odometry's step is only a guess, and a worse one than it knows.
            step = odom.then(local.T_odom_sensor)
            prior = prior_factor(*step, _step_uncertainty(attached, local)[1] + BASIN**2)
            pose = slam.begin_session(keyframe, slam.graph.resolve(step), prior)
        elif len(keyframe.features.planes) >= MIN_FEATURES:
            step = odom.then(local.T_odom_sensor)
            pose = slam.add(keyframe, odometry_factor(*step, *_step_uncertainty(attached, local)))
        else:
            return
        self._last = local
        # Attach `odom` anew, unless nothing placed this frame: then odometry's step just goes on.
        if slam.is_placed:
            T_keyframe_odom = pose.T_keyframe_frame @ se3.inverse(local.T_odom_sensor)
            self.odom = RelativePose(pose.keyframe, se3.orthonormalised(T_keyframe_odom))
            self._attached = local

    def _corrected(self, features: Features | Sweep, local: Estimate) -> Features:
        """A keyframe's features: under their sensors' models, and with no image."""
        if isinstance(features, Features):
            if features.is_sparse and self._last is None:
                self._slam.keep_calibration()  # Its model is a camera's, and invents errors here.
            self._sensor.body.watch(features.points, local.T_map_sensor)
            own = Features(features.stamp, features.edges, features.planes)
            own = timed(own, local.verdict.readout).deskewed(local.motion)
            own = own.corrected(self._sensor).calibrated(self.calibration, local.twist)
            return replace(own, is_sparse=features.is_sparse)
        self._slam.mix()
        self._sensor.calibration = self.calibration
        self._rig.watch(features, local.T_map_sensor, local.twist)
        merged = self._rig.merged(features, local.twist).deskewed(local.motion)
        return Features(merged.stamp, merged.edges, merged.planes)

    def _restart(self, keyframe: Keyframe, local: Estimate, sweep: Sweep | None) -> RelativePose:
        """Begin a session that odometry ties to no earlier one, at the hint if there is one."""
        hint, self._hint, slam, odom = self._hint, None, self._slam, self.odom_in_map
        if hint is None or not slam.graph.fixed or not len(keyframe.features):
            return slam.begin_session(keyframe, local.T_map_sensor)
        ahead = (sweep.R_rig_optical if sweep else optical_axes(keyframe.features.points))[:, 2]
        level = PosedKeyframe(keyframe, local.T_map_sensor)
        T_map_sensor = hint.completed(level, ahead, slam.graph)
        # The keyframes of the search so far move along with the sensor.
        if odom and (odom.map or odom.is_assumed):
            slam.transform(T_map_sensor @ se3.inverse(odom.T_map_odom @ local.T_odom_sensor))
        return slam.begin_at(keyframe, T_map_sensor, hint.is_trusted)


def _step_uncertainty(before: Estimate, now: Estimate) -> tuple[np.ndarray, float]:
    """A step's covariance, Σ_now − Ad Σ_before Adᵀ, and its variance for the search radius."""
    A = se3.adjoint(se3.inverse(now.T_odom_sensor) @ before.T_odom_sensor)
    change = now.pose_covariance - A @ before.pose_covariance @ A.T
    covariance = positive_part(change)
    # Degenerate steps in a row share one error of velocity. So Σ grows faster than one step errs,
    # and then collapses, which leaks into other directions. Both are scaled down to one step.
    variance, collapse = widest_variance(covariance), widest_variance(covariance - change)
    one_step = widest_variance(now.twist_covariance) * (now.stamp - before.stamp) ** 2
    return covariance * min(one_step / (max(variance, collapse) + 1e-12), 1), variance
