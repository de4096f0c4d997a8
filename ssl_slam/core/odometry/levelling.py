"""Turning a frame so that its z is up, and finding up from the floor."""

from contextlib import suppress

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.surfaces import CELL, coarse, main_directions
from ssl_slam.core.scan import R_BODY_OPTICAL

LEAST_FLOOR, LEAST_WALL = 0.6, 1.2  # m²
# Cosines. Tilted past 45°, a sensor would take a wall for the floor.
MOST_TILT, PARALLEL, PERPENDICULAR, LEVEL, RAMP = np.cos(np.radians([47, 8, 82, 0.25, 1.2]))
PLUMB = 0.25  # the sine past which a surface is no wall
FEW_WALLS = 2.0  # patches of wall that weigh as much as the floor's own normal


class Levelling:
    """By gravity if that is known, and else by the first floor that is seen."""

    def __init__(self) -> None:
        self._floor_up: np.ndarray | None = None
        self._up: np.ndarray | None = None
        self._T_map_odom = np.eye(4)

    def look_for_floor(self, features: Features, T_odom_sensor: se3.Pose) -> None:
        """Take a keyframe."""
        if self._floor_up is None:
            self._floor_up = up_from_floor(features, T_odom_sensor)

    def of(self, gravity_up: np.ndarray | None) -> se3.Pose:
        """`T_map_odom`."""
        up = self._floor_up if gravity_up is None else gravity_up
        if up is not self._up:
            self._up, self._T_map_odom = up, levelling(up)
        return self._T_map_odom


def levelling(up: np.ndarray | None) -> se3.Pose:
    """The turn that takes a unit vector to z, and keeps x over the first view."""
    if up is None:
        return np.eye(4)
    # Looking straight down or up, the top of the image shows the way ahead.
    ahead = np.array([1.0, 0, 0]) if abs(up[0]) < 0.99 else np.array([0, 0, -up[0]])
    left = se3.hat(up) @ ahead
    left /= np.linalg.norm(left)
    return se3.pose(np.array([se3.hat(left) @ up, left, up]))


def direction_in(text: str) -> np.ndarray | None:
    """The unit vector that the setting `up` names, if it is set."""
    words = text.strip("[]() ").lower().replace(",", " ").split()
    if not words:
        return None
    with suppress(ValueError):
        if len(words) == 1:
            axis = ["x", "y", "z"].index(words[0].lstrip("+-"))
            return np.eye(3)[axis] * (-1 if words[0][0] == "-" else 1)
        vector = np.array(words, float)
        if len(vector) == 3 and 0 < (length := np.linalg.norm(vector)) < np.inf:
            return vector / length
    raise InputError(f"odometry.up is {text!r}. Give an axis such as -y, or three numbers.")


def first_pose(up: np.ndarray, R_sensor_optical: np.ndarray) -> se3.Pose:
    """With z up and x along the view, for a sensor that has `up` in its own axes."""
    R = R_BODY_OPTICAL @ R_sensor_optical.T
    return levelling(R @ up) @ se3.pose(R)


def is_mounting(T_base_sensor: se3.Pose, upright: se3.Pose) -> bool:
    """Whether it is more than the step from a camera's body to its optical frame."""
    distance, angle = se3.separation(upright, T_base_sensor)
    return distance > 0.1 or angle > 2


def up_from_floor(features: Features, T_odom_sensor: se3.Pose) -> np.ndarray | None:
    """The normal of a large surface under the sensor, if the rest of the view is square to it."""
    planes = coarse(features.planes.transformed(se3.pose(T_odom_sensor[:3, :3])))
    normals = planes.directions
    facing_up = normals[(normals[:, 2] > MOST_TILT) & (planes.points[:, 2] < 0)]
    if len(facing_up) * CELL**2 < LEAST_FLOOR:
        return None
    up = main_directions(facing_up, 1)[0]
    cosines = normals @ up
    square = (np.abs(cosines) > PARALLEL) | (np.abs(cosines) < PERPENDICULAR)
    if np.count_nonzero(cosines > PARALLEL) * CELL**2 < LEAST_FLOOR or square.mean() < 0.5:
        return None

    # A normal is good to a degree or so. The points of the largest level surface do far better.
    level = planes.points[cosines > PARALLEL]
    for width in (0.05, 0.02):
        heights = level @ up
        together = np.abs(heights - heights[:, None]) < width
        floor = level[together[together.sum(axis=1).argmax()]]
        if len(floor) * CELL**2 < LEAST_FLOOR / 2:
            return None
        spread, axes = np.linalg.eigh(np.cov(floor.T))
        if spread[1] < 0.1**2:  # a strip could be tilted about its length
            return None
        up = axes[:, 0] * np.sign(axes[:, 0] @ up)
    up = _plumbed(up, normals)
    return up if up[2] < LEVEL else np.array([0.0, 0.0, 1.0])


def _plumbed(up: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """A floor may be a ramp, but walls are plumb. They win if enough of them say so."""
    guess = up
    for _ in range(4):
        weights = (1 - (normals @ up / PLUMB) ** 2).clip(min=0) ** 2
        walls = normals.T * weights @ normals
        up = np.linalg.solve(walls + FEW_WALLS * np.eye(3), guess)
        up /= np.linalg.norm(up)
    turn = up - guess
    is_sure = turn @ walls @ turn * CELL**2 > LEAST_WALL * turn @ turn
    return up if is_sure and up @ guess < RAMP else guess
