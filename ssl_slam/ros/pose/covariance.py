"""How far off the base's pose in the map may be.

A covariance is 6 × 6 as ROS has it: of the position, then of a turn about the map's own axes.
"""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose
from ssl_slam.core.small_matrices import positive_part
from ssl_slam.ros.messages.odometry import Odom, turning

# Standard deviations, in metres and radians.
REGISTERED = 0.03, np.radians(1.0)  # of a pose that was just registered to a map of a room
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


class Tether:
    """A pose whose covariance in the map is known, and from which our odometry has gone on."""

    def __init__(self, odom: Odom, covariance: np.ndarray) -> None:
        self._odom, self._covariance = odom, covariance

    def covariance(self, odom: Odom, T_map_odom: Pose) -> np.ndarray:
        """That of a later pose: F Σ Fᵀ, plus what odometry's own has gained since."""
        shift = odom.T_odom_base[:3, 3] - self._odom.T_odom_base[:3, 3]
        gain = positive_part(odom.pose_covariance - carried(self._odom.pose_covariance, shift))
        to_map, drift = turning(T_map_odom), spread(np.linalg.norm(shift) * np.array(DRIFT))
        return (
            carried(self._covariance, T_map_odom[:3, :3] @ shift) + to_map @ gain @ to_map.T + drift
        )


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
