"""One unbroken stretch of tracking."""

from dataclasses import dataclass

from ssl_slam.core.features import Features
from ssl_slam.core.geometry.keyframes import KeyframeRule
from ssl_slam.core.geometry.view import View
from ssl_slam.core.odometry.levelling import direction_in
from ssl_slam.core.odometry.movers import MoverFilter
from ssl_slam.core.odometry.texture import Texture
from ssl_slam.core.params import Params, param
from ssl_slam.core.registration.local_map import LocalMap
from ssl_slam.core.registration.registration import Alignment, Guess, align
from ssl_slam.core.se3 import Pose

# Enough for a frame that will not join the map. One that was longer in coming gets more.
FEW_EDGES, FEW_PLANES, FEW_SECONDS = 100, 250, 0.1
# The least `support` for a fit to be believed: while the guess vouches for it, and after a gap.
LEAST_SUPPORT, LEAST_SUPPORT_BLIND = 0.3, 0.85
BLINK = 0.35  # s: after longer without a pose, the guess no longer vouches for a fit
FADED = 0.85  # of the best overlap since the last keyframe: below it, the map needs a new one


@dataclass(frozen=True)
class OdometryParams(Params):
    """The sliding local map, and which way is up."""

    window: int = param(40, "keyframes", (2, 500), "length of the local map")
    voxel: float = param(0.04, "m", (0.01, 0.3), "edges this close merge, and planes twice as far")
    keyframe_distance: float = param(0.18, "m", (0.01, 2.0), "travel before a scan joins it")
    keyframe_angle: float = param(9.0, "deg", (0.5, 45.0), "turn before a scan joins it")
    up: str = param(
        "",
        "",
        None,
        "where up is in the first scan's axes, as `-y` or `0 -0.9 -0.4`; empty finds it",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        direction_in(self.up)


class Segment:
    """A local map to track in, and the rules for what fits it and what joins it."""

    def __init__(self, params: OdometryParams) -> None:
        self._local_map = LocalMap(params.voxel, params.window)
        self._keyframes = KeyframeRule(params.keyframe_distance, params.keyframe_angle)
        self._movers, self._texture = MoverFilter(), Texture()
        self._overlap = self._best_overlap = 0.0  # the last frame's inliers, and the most lately
        self._is_new = True  # whether the last frame is to be a keyframe
        self._waiting: tuple[Features, Pose] | None = None  # a keyframe not yet in the map

    def follow(self, features: Features, guess: Guess, gap: float) -> Alignment | None:
        """Align a scan that comes `gap` seconds after the last pose, unless the fit is doubtful."""
        self._merge_keyframe()
        more, is_blind = max(gap / FEW_SECONDS, 1), gap > BLINK
        few = features.thinned(int(more * FEW_EDGES), int(more * FEW_PLANES))
        fit = align(few, self._local_map.target, guess)
        overlap = fit.inliers  # before any refinement, so that frames can be compared
        has_faded = overlap < FADED * self._best_overlap
        # A keyframe's error stays in the map. That of any other frame is gone with the next.
        is_new = has_faded or self._keyframes.is_due(features.stamp, fit.T_map_sensor)
        uses_marks = self._texture.is_in_use(features.stamp)
        if is_new or (fit.is_weak and not uses_marks):
            fit = align(features, self._local_map.target, guess, start=fit)
        if fit.is_weak or uses_marks:
            fit = self._texture.firmer(fit, features, guess)

        # A fit is supported by keeping the last one's overlap, less what it sees straight through.
        support = overlap / max(self._overlap, 0.5)
        if has_faded or is_blind:
            support -= self._local_map.ghost_share(features, fit.T_map_sensor)
        if support < (LEAST_SUPPORT_BLIND if is_blind else LEAST_SUPPORT):
            return None
        self._overlap, self._is_new = overlap, is_new
        self._best_overlap = max(self._best_overlap, overlap)
        return fit

    def absorb(self, features: Features, T_map_sensor: Pose) -> bool:
        """Take a tracked frame, and say whether it was new enough to join the map."""
        self._texture.watch(features, T_map_sensor)
        if is_keyframe := self._is_new:
            self._keyframes.mark(features.stamp, T_map_sensor)
            # It has cost a second alignment, so the next frame pays for the merging.
            self._merge_keyframe()
            self._waiting = features, T_map_sensor
            self._best_overlap, self._is_new = 0.0, False
        else:
            self._movers.watch(features, T_map_sensor)
        return is_keyframe

    def _merge_keyframe(self) -> None:
        if self._waiting is None:
            return
        (features, T_map_sensor), self._waiting = self._waiting, None
        view = View(features.points, T_map_sensor)
        still = self._movers.still(features, T_map_sensor, view)
        self._movers.watch(features, T_map_sensor)
        self._local_map.add(still, T_map_sensor, view)
