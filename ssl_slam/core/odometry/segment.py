"""One unbroken run of tracking: its local map, and the rules for what fits that and joins it."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.spacing import Spacing
from ssl_slam.core.geometry.visibility import View
from ssl_slam.core.odometry.dynamic import static_features
from ssl_slam.core.odometry.levelling import direction_in
from ssl_slam.core.odometry.local_map import LocalMap
from ssl_slam.core.odometry.photometric import MAX_GAP, Photometric
from ssl_slam.core.params import Params, param
from ssl_slam.core.registration.observability import displacement
from ssl_slam.core.registration.registration import TOLERANCE, Alignment, Guess, align
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.noise import is_noisy_far_off

QUICK_PERIOD = 0.1  # s: a frame that was longer in coming has a poorer guess, so gets more features
# The least support for a fit to be accepted: while the prediction vouches for it, and after a gap.
MIN_SUPPORT, MIN_SUPPORT_AFTER_GAP = 0.3, 0.85
VIEWS, LOOK_BACK = 8, 3  # the keyframes and the frames before a keyframe, which show what moves
FADED = 0.85  # of the best inlier ratio since the last keyframe: under it, the map needs another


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
    """For each frame, call `register`, and then `accept` with the filter's final pose."""

    def __init__(self, params: OdometryParams) -> None:
        self._local_map = LocalMap(params.voxel, params.window)
        self._spacing = Spacing(params.keyframe_distance, params.keyframe_angle)
        self._photometric, self._views = Photometric(), deque[View](maxlen=VIEWS)
        self._recent: deque[tuple[Features, Pose]] = deque(maxlen=1 + LOOK_BACK)
        self._T_odom_keyframe: Pose | None = None
        self._inliers = self._best_inliers = 0.0  # the last frame's ratio, and the best lately
        self._is_keyframe = True  # whether the frame that was last registered is to be one
        self._is_pending = False  # whether the last accepted one has yet to join the local map

    def register(
        self, features: Features, guess: Guess, gap: float, up: np.ndarray
    ) -> Alignment | None:
        """Align a scan that comes `gap` seconds after the last pose. None if it does not fit.

        The guess and the unit vector `up` are in `odom`, which need not be level.
        """
        if self._is_pending:  # A keyframe costs two alignments, so the next frame pays for this.
            self._merge_keyframe(up)
        fit = align(features.thinned(max(gap / QUICK_PERIOD, 1)), self._local_map.target, guess)
        inliers = fit.inlier_ratio  # before any refinement, so that frames can be compared
        has_faded, after_gap = inliers < FADED * self._best_inliers, gap > MAX_GAP
        has_moved = self._spacing.separates(self._T_odom_keyframe, fit.T_target_sensor)

        # A keyframe's error stays in the map, so it is refined with all its features.
        uses_intensity = self._photometric.is_in_use(features.stamp)
        if has_moved or has_faded or (fit.is_degenerate and not uses_intensity):
            fit = align(features, self._local_map.target, guess, start=fit)
        if has_faded and gap < 1.5 * QUICK_PERIOD and displacement(fit.twist) > TOLERANCE:
            # The wide kernel may have drawn it from a good guess to a worse minimum.
            at_guess = replace(fit, twist=np.zeros(6))
            rival = align(features, self._local_map.target, guess, start=at_guess)
            fit = max(fit, rival, key=lambda each: each.inlier_ratio)
        if fit.is_degenerate or uses_intensity:
            fit = self._photometric.refine(fit, features, guess, self._recent)

        # Support is the share of the last frame's inliers that is left, less the share of the map
        # that the scan sees through. A last frame that itself fitted poorly excuses only so much.
        support = inliers / max(self._inliers, 0.5)
        if has_faded or after_gap:
            view = View(features.points, fit.T_target_sensor)
            violations, compared = view.count_violations(self._local_map.planes.patches.points)
            support -= violations / (compared + 1)
        if support < (MIN_SUPPORT_AFTER_GAP if after_gap else MIN_SUPPORT):
            return None
        self._inliers, self._best_inliers = inliers, max(self._best_inliers, inliers)
        self._is_keyframe = has_moved or has_faded
        return fit

    def accept(self, features: Features, T_odom_sensor: Pose) -> bool:
        """Take a frame's final pose, and say whether it is a keyframe."""
        self._recent.append((features, T_odom_sensor))
        if self._is_keyframe:
            self._T_odom_keyframe, self._best_inliers, self._is_pending = T_odom_sensor, 0.0, True
        return self._is_keyframe

    def _merge_keyframe(self, up: np.ndarray) -> None:
        """Add the last accepted frame, less what moves, to the local map."""
        (keyframe, T_odom_sensor), earlier = self._recent[-1], None
        if len(self._recent) > 1:
            features, T_odom_earlier = self._recent[0]
            earlier = features.transformed(se3.inverse(T_odom_sensor) @ T_odom_earlier)
        elif is_noisy_far_off(keyframe.planes):
            earlier = keyframe  # Such a background cannot hold the pose, so the foreground is kept.
        static = static_features(keyframe, T_odom_sensor, earlier, self._views, up)
        self._views.append(View(keyframe.points, T_odom_sensor))
        self._local_map.add(static.transformed(T_odom_sensor), self._views[-1], up)
        self._is_pending = False
