"""One unbroken map, as odometry holds it."""

from dataclasses import dataclass

from ssl_slam.core.features import Features
from ssl_slam.core.geometry.keyframes import KeyframeRule
from ssl_slam.core.geometry.view import View
from ssl_slam.core.motion.kalman import POSE, Belief
from ssl_slam.core.odometry.movers import MoverFilter
from ssl_slam.core.params import Params, param
from ssl_slam.core.places.database import KeyframeDatabase, PosePrior
from ssl_slam.core.registration.local_map import LocalMap
from ssl_slam.core.registration.registration import Alignment, Guess, align
from ssl_slam.core.se3 import Pose

FEW_EDGES, FEW_PLANES = 100, 250  # enough for a frame that will not join the map
# Frames this far apart leave a poor guess, from which a fit creeps, and time to wait for it.
SPARSE, CREPT = 0.15, 0.003  # s, m
# Shares of a scan's features that lie on the map.
LEAST_INLIERS = 0.1
LEAST_INLIERS_BLIND = 0.8  # A desk that has slid along itself still explains seven tenths.
SUSPECT, JUMPED = 0.75, 0.5  # of the frame before's share
STALE, MOTION_GAIN = (
    0.5,
    3.0,
)  # While the map explains less than this, keyframes come this much sooner.
MOST_GHOSTS = 0.25
MOST_WEAK_DOUBT = 0.3  # m


@dataclass(frozen=True)
class OdometryParams(Params):
    """The sliding local map."""

    window: int = param(24, "keyframes", (2, 500), "length of the local map")
    voxel: float = param(0.03, "m", (0.01, 0.3), "features this close are merged in the local map")
    keyframe_distance: float = param(0.18, "m", (0.01, 2.0), "travel before a scan joins it")
    keyframe_angle: float = param(12.0, "deg", (0.5, 45.0), "turn before a scan joins it")


class Segment:
    """A local map to track in, and a keyframe database in which to find the way back."""

    def __init__(self, params: OdometryParams) -> None:
        self._database = KeyframeDatabase(distance=0.15, angle=10.0)
        self._local_map = LocalMap(params.voxel, params.window)
        self._keyframes = KeyframeRule(params.keyframe_distance, params.keyframe_angle)
        self._movers = MoverFilter()
        self._stamp, self._inliers, self._motion_gain = 0.0, 0.0, 1.0  # of the last frame
        self._waiting: tuple[Features, Pose] | None = None  # a keyframe not yet in the maps

    def follow(
        self, features: Features, guess: Belief, blind_doubt: float | None
    ) -> Alignment | None:
        """Align a scan from a guess, or give None if the fit is not to be believed.

        After a spell with no pose, `blind_doubt` is how far off the guess may have come to be.
        """
        self._merge_keyframe()
        prior = Guess(guess.T_map_sensor, guess.covariance[POSE, POSE])
        if sparse := blind_doubt is not None or features.stamp - self._stamp > SPARSE:
            fit = align(features, self._local_map, prior, settled=CREPT)
        else:
            fit = align(features.thinned(FEW_EDGES, FEW_PLANES), self._local_map, prior)
        inliers = fit.inliers  # before any refinement, so that frames can be compared
        motion_gain = MOTION_GAIN if sparse or inliers < STALE else 1.0
        # A keyframe's error stays in the map. That of any other frame is gone with the next.
        is_due = self._keyframes.is_due(features.stamp, fit.T_map_sensor, motion_gain)
        if is_due or fit.is_weak or blind_doubt is not None:
            fit = align(features, self._local_map, prior, start=fit)

        if blind_doubt is None and inliers < max(LEAST_INLIERS, JUMPED * self._inliers):
            return None
        if blind_doubt is not None and fit.inliers < LEAST_INLIERS_BLIND:
            return None
        if fit.is_weak and (blind_doubt or 0) > MOST_WEAK_DOUBT:
            return None  # one wall fits another
        # People hide the map gradually. After a jump it fits worse at once, and is seen through.
        suspect = sparse or inliers < SUSPECT * self._inliers
        if suspect and self._local_map.ghost_share(features, fit.T_map_sensor) > MOST_GHOSTS:
            return None
        self._inliers, self._motion_gain = inliers, motion_gain
        return fit

    def find(self, features: Features, hint: PosePrior) -> Pose | None:
        """Search the whole segment for a view. If it is there, make ready to follow from it."""
        self._merge_keyframe()
        T_map_sensor = self._database.find(features, hint)
        if T_map_sensor is not None:
            self._database.seed_local_map(self._local_map, T_map_sensor)
            self._movers = MoverFilter()
        return T_map_sensor

    def absorb(self, features: Features, T_map_sensor: Pose) -> bool:
        """Take a tracked frame, and say whether it was new enough to join the maps."""
        self._stamp = features.stamp
        if is_keyframe := self._keyframes.admit(features.stamp, T_map_sensor, self._motion_gain):
            # It has cost a second alignment, so the next frame pays for the merging.
            self._merge_keyframe()
            self._waiting = features, T_map_sensor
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
        self._database.keyframes.offer(T_map_sensor, still)
