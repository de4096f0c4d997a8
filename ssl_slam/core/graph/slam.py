"""Incremental pose-graph SLAM: each keyframe is registered, searched for, and kept if it is new."""

from dataclasses import dataclass, replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.graph.covisibility import NEIGHBOURS, completed, covisible, register
from ssl_slam.core.graph.factors import NO_FACTORS, fixes_pose, hint_factor, is_measured
from ssl_slam.core.graph.loop_closure import (
    WITNESSES,
    Closure,
    Match,
    close,
    is_contradicted,
    retract,
)
from ssl_slam.core.graph.loop_detection import QUERY_SIZE, LoopDetector, newest_keyframes
from ssl_slam.core.graph.pose_graph import PoseGraph, RelativePose
from ssl_slam.core.graph.refinement import DENSE, calibrated, refined
from ssl_slam.core.graph.world import with_world
from ssl_slam.core.params import Params, param
from ssl_slam.core.places.comparison import contradicts, moved
from ssl_slam.core.places.keyframe import Keyframe, PosedKeyframe
from ssl_slam.core.places.place import PosePrior
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.calibration import Calibration


@dataclass(frozen=True)
class GraphParams(Params):
    """The graph of keyframes."""

    close_loops: bool = param(True, "", None, "correct drift where a place is met again")
    calibrate: bool = param(True, "", None, "learn the sensor's own error, and correct it")
    calibration_file: str = param(
        "", "", None, "an earlier run's `calibration.yaml`, to start from"
    )


class GraphSlam:
    """Grows `graph`. Rejoining a map after a break, and localizing, are loop closures too.

    It `is_live` unless a saved graph is played to it, to be merged.
    """

    def __init__(
        self,
        params: GraphParams,
        saved: PoseGraph | None,
        start: Calibration | None = None,
        is_live: bool = True,
    ) -> None:
        self.graph = replace(saved or PoseGraph(), calibration=start or Calibration())
        self._start = self.graph.calibration if params.calibrate else None
        self._due = QUERY_SIZE  # the count of keyframes at which to calibrate next
        self.session = -1 if saved is None else 0
        self.closures: list[Closure] = []  # those of this session that are still watched
        self.sees_saved = False  # whether the last keyframe was registered to the saved map
        self.is_placed = True  # False if it was dropped, and no registration fixed its pose
        self.was_contradicted = False  # a trusted pose, until another is past its probation
        self._is_live = is_live
        self._new_detector = lambda: LoopDetector(params.close_loops, is_live)
        self._detector = self._new_detector()
        self._match: Match | None = None  # that is being verified
        self._doubts = 0  # keyframes in a row that have contradicted a trusted pose

    @property
    def awaits_witnesses(self) -> bool:
        """Whether more keyframes would verify a match, or settle whether a closure is false."""
        return bool(self._match) or any(each.awaits_witnesses for each in self.closures)

    @property
    def has_rivals(self) -> bool:
        """Whether the newest keyframes fit several places of the first map, and none has failed."""
        return 0 in self._detector.rivals

    @property
    def is_dense(self) -> bool:
        """Whether keyframes are wanted at half the spacing, and all kept, to calibrate by."""
        return self._start is not None and self.session == 0 and len(self.graph) < DENSE

    def keep_calibration(self) -> None:
        """Learn no other than the one that is in use."""
        self._start = None

    def mix(self) -> None:
        """Keyframes now hold several sensors' features, so the calibration stays as it is."""
        self._start, self.graph = None, replace(self.graph, is_mixed=True)

    def calibrate(self) -> None:
        """Estimate the calibration each time that the graph has doubled, so at linear cost.

        Until an error is found it is tried more often, since drift is building up. A large graph is
        slow to correct, so there a new one must beat the one that is in use. A site's would take
        minutes, with no more evidence, and is left to `settle`.
        """
        count = len(self.graph) - self.graph.fixed
        is_due = self._due <= count <= 16 * DENSE
        if self._start is not None and is_due and not self.awaits_witnesses:
            start = self._start if count < 4 * DENSE else self.graph.calibration
            graph = calibrated(self.graph, start)
            if graph.revision != self.graph.revision:
                rivals = self._detector.rivals
                self._revise(graph)
                self._detector.rivals = rivals  # Each map has kept its frame.
            self.graph = graph
            self._due = count * 3 // 2 if graph.calibration == self._start else 2 * count

    def begin_session(
        self, keyframe: Keyframe, T_map_sensor: Pose, prior: np.ndarray = NO_FACTORS
    ) -> RelativePose:
        """Add a keyframe that no odometry leads to. It is a map of its own until a loop closes."""
        self.session += 1
        self.closures, self.is_placed, self.sees_saved = [], True, False
        self._revise(self.graph)
        newest = self._append(PosedKeyframe(keyframe, T_map_sensor), self.session, prior)
        self._close_loop(self.graph.search_radii())
        return RelativePose(newest, np.eye(4))

    def begin_at(self, keyframe: Keyframe, T_map_sensor: Pose, is_trusted: bool) -> RelativePose:
        """Begin a session where the user says that it is in the saved map."""
        self._distrust()
        self.graph = replace(self.graph, assumed=len(self.graph) if is_trusted else None)
        self._doubts, self.was_contradicted = 0, False
        return self.begin_session(keyframe, T_map_sensor, hint_factor(is_trusted))

    def add(self, keyframe: Keyframe, odometry: np.ndarray) -> RelativePose:
        """Add a keyframe with the factors that lead to it, and say where it is."""
        before, older = self.graph, odometry["older"][0]
        T_map_sensor = before.poses[older] @ odometry["T_older_newer"][0]
        newest = self._append(PosedKeyframe(keyframe, T_map_sensor), before.maps[older], odometry)
        radii, self.is_placed = self.graph.search_radii(), True
        # Those of its own map that it can be registered to with no search.
        near = np.flatnonzero(
            (radii[:newest] < self.graph.basin) & (before.maps == before.maps[older])
        )
        if self._retract_false_loop(near):
            return RelativePose(newest, np.eye(4))
        factors = self._register(near)
        self._close_loop(radii)
        self._doubt_trusted_pose()

        # A keyframe from a known viewpoint is placed and dropped, so that the graph grows with
        # space and not with time (Johannsson et al., 2013). But while a match may still prove
        # false all are kept, since the duplicate may be on its other side.
        own = near[near >= before.fixed]
        spacing = self.graph.spacing(newest)
        same = own[spacing.duplicates(self.graph.poses[own], self.graph.poses[newest])]
        is_on_trial = self._match or any(each.is_on_probation for each in self.closures)
        if not len(same) or is_on_trial or self.is_dense or self.graph.revision != before.revision:
            self.graph = with_world(self.graph, since=newest).optimised(since=newest - QUERY_SIZE)
            return RelativePose(newest, np.eye(4))
        nearest = int(same[spacing.gaps(before.poses[same], T_map_sensor).argmin()])
        T_map_sensor = self.graph.optimised(since=newest).poses[newest]
        self.graph, self.is_placed = before, fixes_pose(factors)
        return RelativePose(nearest, se3.inverse(before.poses[nearest]) @ T_map_sensor)

    def transform(self, T_new_old: Pose) -> None:
        """Move every map rigidly, except a saved one."""
        movable = (self.graph.maps > 0) | (not self.graph.fixed)
        self._revise(self.graph.transformed(movable, T_new_old).revised(since=len(self.graph)))

    def settle(self) -> PoseGraph:
        """Refine the whole graph."""
        self._revise(refined(self.graph, self._start))
        return self.graph

    def _append(self, new: PosedKeyframe, in_map: int, factors: np.ndarray) -> int:
        graph = self.graph.with_keyframe(new, self.session, in_map)
        self.graph = graph.with_factors(factors, newer=len(graph) - 1)
        return len(graph) - 1

    def _register(self, near: np.ndarray) -> np.ndarray:
        """Add factors from the newest keyframe's neighbours, preferring those of a saved map."""
        graph, view = self.graph, self.graph[-1]
        saved = covisible(graph, view, near[near < graph.fixed])
        own = covisible(graph, view, near[near >= graph.fixed], 1 if len(saved) else NEIGHBOURS)
        factors = completed(register(graph, view, saved), graph, view, near[near < graph.fixed])
        factors = np.append(factors, register(graph, view, own))
        self.graph = graph.with_factors(factors)
        self.sees_saved = bool((factors["older"] < graph.fixed).any())
        return factors

    def _close_loop(self, radii: np.ndarray) -> None:
        """Search for the newest keyframe, or go on verifying what was found."""
        match = self._match or self._detector.detect(self.graph, radii)
        self._match = match if match and match.survives(self.graph) else None
        if not (match := self._match) or not match.is_verified:
            return
        if is_audited := self._must_audit(match, radii):
            views = moved(newest_keyframes(self.graph, radii), match.T_new_old)
            if contradicts(views, [self.graph[i] for i in match.other_side.tolist()]):
                self._match = None
                return
        prior = PosePrior(self.graph.poses[-1], radii[match.other_side].min())
        was_expected = prior.contains(match.T_new_old @ self.graph.poses[-1])
        if self.graph.is_assuming and match.other_side[0] < self.graph.fixed:
            self.was_contradicted = not was_expected
        graph, closure = close(self.graph, match)
        self.closures.append(replace(closure, is_audited=is_audited, was_expected=was_expected))
        self.sees_saved |= closure.is_to_saved_map
        self._revise(graph)
        if self.was_contradicted:  # A break may have left the trusted pose in a map of its own.
            self._distrust()

    def _doubt_trusted_pose(self) -> None:
        """Test the newest keyframe against the saved map, where a trusted pose puts it."""
        graph = self.graph
        if graph.is_assuming and not self._match:
            others = [graph[i] for i in covisible(graph, graph[-1], np.arange(graph.fixed))]
            self._doubts = self._doubts + 1 if is_contradicted(graph[-1], others, True) else 0
            # It may be all that the robot has, so it outlasts whoever walks by close in front.
            if self._doubts >= 3 * WITNESSES:
                self._distrust()
        elif any(each.is_to_saved_map and not each.is_on_probation for each in self.closures):
            self.was_contradicted = False

    def _distrust(self) -> None:
        """Forget a trusted pose, and the bound that it set on the search."""
        if (assumed := self.graph.assumed) is not None:
            factors = self.graph.factors
            factors = factors[(factors["newer"] != assumed) | is_measured(factors)]
            graph = replace(self.graph, factors=factors, assumed=None)
            self._revise(graph.revised(since=len(graph)))
            self.was_contradicted = True

    def _must_audit(self, match: Match, radii: np.ndarray) -> bool:
        """Whether most of the furniture must agree too, as it must where two maps become one.

        Localizing is exempt, since it must settle on a few views, which may show just what has been
        moved. So is a saved map that the user has placed.
        """
        other = match.other_side
        if self.graph.maps[other[0]] == self.graph.maps[-1]:
            return False
        return other[0] >= self.graph.fixed if self._is_live else np.isinf(radii[other].min())

    def _retract_false_loop(self, near: np.ndarray) -> bool:
        """Test the newest keyframe against each closure, and say whether one was retracted."""
        self.closures = [c for c in self.closures if c.is_on_probation or c.is_to_saved_map]
        for closure in self.closures:
            closure.watch(self.graph, near)
            if closure.is_refuted and closure.is_on_probation:
                self.closures = [each for each in self.closures if each is not closure]
                self._revise(retract(self.graph, closure))
                if self.graph.is_assuming and closure.is_to_saved_map:
                    self._distrust()
                return True
        return False

    def _revise(self, graph: PoseGraph) -> None:
        """Take a graph whose maps have changed, which makes earlier searches void."""
        self.graph, self._detector, self._match = graph, self._new_detector(), None
