"""How far off the base's pose in the map may be.

A covariance is 6 × 6 as ROS has it: of the position, then of a turn about the map's own axes.
"""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.estimate import Tracking
from ssl_slam.core.graph.map_frame import OdomInMap, verdict_in_map
from ssl_slam.core.se3 import Pose
from ssl_slam.core.small_matrices import positive_part
from ssl_slam.ros.messages.odometry import Odom, turning
from ssl_slam.ros.messages.tracking import Report

# Standard deviations, in metres and radians.
REGISTERED = 0.04, np.radians(1.0)  # of a pose that was just registered to a map of a room
TRUSTED = 0.25, np.radians(10.0)  # the most that a start pose may have, to be trusted
UNKNOWN = 100.0, np.pi
DRIFT = 0.01, np.radians(0.2)  # that our odometry gains in a metre, beyond what it knows of
SLIP = 0.05, 0.05  # that another node's odometry gains in a metre, and in a metre or a radian
CREEP = 0.01, 0.002  # that it gains in a second, as a random walk
UNSEEN_SPEED = 0.5, 1.0  # m/s and rad/s of a robot whose motion nothing measures


def spread(sigmas: tuple[float, float] | np.ndarray) -> np.ndarray:
    """The covariance with one σ for each axis of the position, and another for the turn."""
    return np.diag(np.minimum(sigmas, UNKNOWN).repeat(3) ** 2)


def carried(covariance: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """F Σ Fᵀ for a pose that is `shift` further on, where a turn δθ has moved it by δθ × shift."""
    F = np.eye(6)
    F[:3, 3:] = -se3.hat(shift)
    return F @ covariance @ F.T


class PoseCovariance:
    """Follows our poses. It is REGISTERED wherever one is, and grows with odometry from there."""

    def __init__(self) -> None:
        self.reckoned = np.zeros((6, 6))  # what dead reckoning has reached since the last pose
        self._tie: tuple[Odom, np.ndarray] | None = None  # a pose, and its covariance in the map
        self._session: tuple[str, int] | None = None  # odometry's run and segment
        self._in_map: OdomInMap | None = None

    def step(
        self, report: Report, odom: Odom, in_map: OdomInMap | None, is_saved: bool, scale: int = 1
    ) -> np.ndarray:
        """That of the next pose, given its latest correction and the map's scale."""
        was, session = self._in_map, (report.run, report.local.segment)
        verdict = verdict_in_map(report.local, in_map, is_saved)
        is_assumed = in_map is not None and in_map.is_assumed
        # A map that is being made is under every pose. A saved one is met only at keyframes.
        is_met = not is_saved or (in_map is not was and not is_assumed)
        if is_met and verdict.tracking is Tracking.GOOD and not verdict.segment:
            self._tie = odom, spread((scale * REGISTERED[0], REGISTERED[1]))
        elif (
            not self._tie or session != self._session or (is_assumed and was and not was.is_assumed)
        ):
            # A later segment's place in the first map is no better than dead reckoning.
            self._tie = odom, spread(TRUSTED) + bool(verdict.segment) * self.reckoned
        self._in_map, self._session = in_map, session
        return _propagated(*self._tie, odom, verdict.T_map_odom)


def _propagated(then: Odom, covariance: np.ndarray, now: Odom, T_map_odom: Pose) -> np.ndarray:
    """F Σ Fᵀ, plus what odometry's own covariance has gained since then, plus its drift."""
    shift = now.T_odom_base[:3, 3] - then.T_odom_base[:3, 3]
    gain = positive_part(now.pose_covariance - carried(then.pose_covariance, shift))
    to_map, drift = turning(T_map_odom), spread(np.linalg.norm(shift) * np.array(DRIFT))
    return carried(covariance, T_map_odom[:3, :3] @ shift) + to_map @ gain @ to_map.T + drift


@dataclass(frozen=True)
class Placed:
    """The base in the map at some time."""

    stamp: float
    T_map_base: Pose
    covariance: np.ndarray


class DeadReckoning:
    """Goes on from the last pose that scans gave, by what `odom → base` says, if anything."""

    def __init__(self, last: Placed, speed: float) -> None:
        self.stamp, self._T_map_base = last.stamp, last.T_map_base
        self._start, self._speed = last, max(speed, UNSEEN_SPEED[0])
        # Slip and speed are much the same from step to step, so σ adds up, and not variance.
        self._sigmas = np.zeros(2)

    @property
    def placed(self) -> Placed:
        """The pose by now."""
        start, T = self._start, self._T_map_base
        covariance = carried(start.covariance, T[:3, 3] - start.T_map_base[:3, 3])
        creep = spread(np.sqrt(self.stamp - start.stamp) * np.array(CREEP))
        return Placed(self.stamp, T, covariance + creep + spread(self._sigmas))

    def move(self, stamp: float, T_map_base: Pose) -> None:
        """Take a pose that odometry has measured."""
        distance, degrees = se3.separation(self._T_map_base, T_map_base)
        self._sigmas[1] += SLIP[1] * (distance + np.radians(degrees))
        self._sigmas[0] += distance * (SLIP[0] + min(self._sigmas[1], 1.0))
        self.stamp, self._T_map_base = max(stamp, self.stamp), T_map_base

    def wait(self, stamp: float) -> None:
        """Let time pass in which nothing has measured the motion."""
        self._sigmas += max(stamp - self.stamp, 0) * np.array([self._speed, UNSEEN_SPEED[1]])
        self.stamp = max(stamp, self.stamp)
