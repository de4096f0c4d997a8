"""Finding the sensor in a saved map, and keeping odometry tied to it."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.features import FeatureParams, Features, extract
from ssl_slam.core.geometry.keyframes import KeyframeRule
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.odometry.odometry import APART
from ssl_slam.core.places.database import SAME_PLACE, KeyframeDatabase, PosePrior
from ssl_slam.core.places.evidence import Neighbour
from ssl_slam.core.registration.registration import Guess, align
from ssl_slam.core.scan import Cloud, optical_axes
from ssl_slam.core.se3 import Pose

SEARCH_PERIOD, CHECK_PERIOD = 0.5, 0.15  # seconds
NEIGHBOURS = 12  # earlier views that join a search
DRIFT = np.diag(np.repeat([0.03, 0.015], 3) ** 2)  # how far odometry may be off at a check
GAIN = 0.5  # of each correction, since odometry is the smoother of the two
LEAST_INLIERS, MOST_GHOSTS, MOST_STRIKES = 0.15, 0.3, 12
HINT_DOUBT = 2.0  # m
SEARCHING = (
    "The sensor's place in the saved map is not certain yet, so there is no pose. "
    "Move about to show it more, and check that this is the map of this place."
)


class Localizer:
    """Turns odometry's estimates into the saved map's frame. `background` runs a slow search."""

    def __init__(
        self, saved: Mapping, background: Callable[[Callable[[], None]], object] | None = None
    ) -> None:
        self._database, self._background = _database_of(saved), background or (lambda job: job())
        self._recent: deque[tuple[Features, Pose]] = deque(maxlen=NEIGHBOURS)
        self._spacing = KeyframeRule(distance=0.25, angle=12.0)
        self._T_map_odom: Pose | None = None
        # Also `T_map_odom`: what the last search found, and what the user or the past suggests.
        self._candidate: Pose | None = None
        self._hint: Pose | None = None
        self._suggestion: Pose | None = None
        self._segment, self._epoch, self._strikes, self._due = 0, 0, 0, -np.inf
        self._searching = self._off_map = False

    @property
    def is_placed(self) -> bool:
        """Whether the place is certain."""
        return self._T_map_odom is not None

    def suggest(self, T_map_sensor: Pose) -> None:
        """Search again, favouring this position and heading."""
        self._suggestion = T_map_sensor

    def step(self, features: Features, estimate: Estimate) -> Estimate:
        """The estimate in the saved map. It is lost until the place is certain."""
        T_odom_sensor = se3.inverse(estimate.verdict.T_map_odom) @ estimate.T_map_sensor
        if estimate.tracking is not Tracking.LOST:
            self._follow(features, estimate, T_odom_sensor)
        T_map_odom, tracking = self._T_map_odom, estimate.tracking
        warnings = tuple(each for each in estimate.warnings if each != APART)
        if T_map_odom is None:
            T_map_odom, tracking, warnings = np.eye(4), Tracking.LOST, (*warnings, SEARCHING)
        elif self._off_map and tracking is Tracking.GOOD:
            tracking = Tracking.WEAK
        verdict = Verdict(tracking, 0, T_map_odom, np.eye(4))
        T_map_sensor = T_map_odom @ T_odom_sensor
        return replace(estimate, verdict=verdict, T_map_sensor=T_map_sensor, warnings=warnings)

    def _follow(self, features: Features, estimate: Estimate, T_odom_sensor: Pose) -> None:
        if estimate.segment != self._segment:  # odometry only guessed its way across the break
            self._segment = estimate.segment
            self._unplace()
        if self._suggestion is not None:
            self._unplace()
            T_map_sensor = _placed_like(estimate.T_map_sensor, self._suggestion, features)
            self._hint, self._suggestion = T_map_sensor @ se3.inverse(T_odom_sensor), None

        wait = self._due - features.stamp
        if not (0 < wait <= SEARCH_PERIOD or self._searching) and len(features):
            self._due = features.stamp + (CHECK_PERIOD if self.is_placed else SEARCH_PERIOD) - 1e-3
            if self._T_map_odom is not None:
                self._check(features, self._T_map_odom, T_odom_sensor)
            else:
                self._start_search(features, estimate.T_map_sensor, T_odom_sensor)
        if len(features) and self._spacing.admit(features.stamp, T_odom_sensor):
            self._recent.append((features, T_odom_sensor))

    def _check(self, features: Features, T_map_odom: Pose, T_odom_sensor: Pose) -> None:
        """Pull the pose toward the saved map, or give it up if the view keeps contradicting it."""
        guess, world = T_map_odom @ T_odom_sensor, self._database.merged()
        fit = align(features, world, Guess(guess, DRIFT))
        self._off_map = fit.inliers < LEAST_INLIERS
        wrong = fit.inliers < 0.6 and world.ghost_share(features, fit.T_map_sensor) > MOST_GHOSTS
        self._strikes = self._strikes + 1 if wrong else 0
        if self._strikes > MOST_STRIKES:
            self._unplace()
        elif not (wrong or self._off_map):
            corrected = guess @ se3.exp(GAIN * fit.twist) @ se3.inverse(T_odom_sensor)
            self._T_map_odom = se3.orthonormalised(corrected)

    def _start_search(self, features: Features, T_level_sensor: Pose, T_odom_sensor: Pose) -> None:
        hint = PosePrior(T_level_sensor, 0.0)  # which says only which way is up
        if self._hint is not None:
            hint = PosePrior(self._hint @ T_odom_sensor, HINT_DOUBT)
        earlier = [Neighbour(each, se3.inverse(T_odom_sensor) @ T) for each, T in self._recent]

        def find() -> Pose | None:
            # The search goes by planes. Edges then fix what planes hold only loosely.
            T = self._database.find(features, hint, earlier or [Neighbour(features, np.eye(4))])
            return (
                None
                if T is None
                else align(features, self._database.merged(), Guess(T, DRIFT)).T_map_sensor
            )

        self._searching = True
        self._background(partial(self._search, find, T_odom_sensor, self._epoch))

    def _search(self, find: Callable[[], Pose | None], T_odom_sensor: Pose, epoch: int) -> None:
        """A place is certain once two searches agree on it."""
        try:
            found = find()
            if found is not None and epoch == self._epoch:
                before, self._candidate = self._candidate, found @ se3.inverse(T_odom_sensor)
                if before is not None and PosePrior(found, SAME_PLACE).allows(
                    before @ T_odom_sensor
                ):
                    self._T_map_odom = self._candidate
        finally:
            self._searching = False

    def _unplace(self) -> None:
        self._T_map_odom = self._candidate = self._hint = None
        self._epoch, self._strikes, self._off_map = self._epoch + 1, 0, False
        self._recent.clear()


def _database_of(saved: Mapping) -> KeyframeDatabase:
    """The features of a map's keyframes, where the octree still holds something."""
    database = KeyframeDatabase(0.25, 15.0, lambda points: saved.octree.probability(points) < 0.5)

    def holds(points: np.ndarray) -> np.ndarray:
        return saved.octree.probability(points, level=1) >= 0.5

    fine = FeatureParams(min_range=0.01, edges=0)
    # A kept cloud has every second sample, so its rims show only in cells twice as wide.
    wide = replace(fine, cell_angle=2.3, planes=100, edges=300)
    for T, keyframe in saved.keyframes:
        if database.keyframes.is_new(T):
            cloud = Cloud(0.0, keyframe.cloud)
            edges, planes = (
                each.take(np.flatnonzero(holds(se3.apply(T, each.points))))
                for each in (
                    extract(cloud, wide).features.edges,
                    extract(cloud, fine).features.planes,
                )
            )
            database.keyframes.offer(T, Features(0.0, edges, planes))
    database.merged()
    return database


def _placed_like(T_level_sensor: Pose, suggestion: Pose, features: Features) -> Pose:
    """The sensor's own tilt and height, with a suggested x, y and heading."""
    ahead = optical_axes(features.points)[:, 2]
    (x, y), (x_wanted, y_wanted) = (T[:2, :3] @ ahead for T in (T_level_sensor, suggestion))
    T = se3.exp(np.array([0, 0, 0, 0, 0, np.arctan2(y_wanted, x_wanted) - np.arctan2(y, x)]))
    return se3.pose(
        T[:3, :3] @ T_level_sensor[:3, :3], np.r_[suggestion[:2, 3], T_level_sensor[2, 3]]
    )
