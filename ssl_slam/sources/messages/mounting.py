"""Imu and Odometry messages as readings in the scan's frame, for bags and nodes alike."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.readings import ImuSample, WheelSample
from ssl_slam.core.scan import R_BODY_OPTICAL, DepthImage, Scan, optical_axes
from ssl_slam.core.se3 import Pose
from ssl_slam.sources.messages.arrays import Message, imu_from_message, pose_from_message, stamp_of

Lookup = Callable[[str, str], Pose | None]  # `T_a_b` for frames a and b, if TF links them


class ScanFrame:
    """Moves readings into one frame by TF, or failing that by the usual axes."""

    def __init__(
        self, name: str, R_sensor_optical: np.ndarray, lookup: Lookup, warn: Callable[[str], None]
    ) -> None:
        self.name, self.R_sensor_optical = name, R_sensor_optical
        self._lookup, self._warn = lookup, warn
        self._guessed_mounting: Pose | None = None
        self._T_wheels_odom = np.eye(4)

    def imu(self, message: Message) -> ImuSample:
        """From an Imu. The lever arm is left out: it is centimetres in a camera."""
        sample, frame = imu_from_message(message), message.header.frame_id
        if (T_imu_sensor := self._find(frame)) is not None:
            R = T_imu_sensor[:3, :3].T
        else:
            optical = "optical" in frame
            R = self.R_sensor_optical @ (np.eye(3) if optical else R_BODY_OPTICAL.T)
            guess = f"the IMU has the sensor's {'optical' if optical else 'x-forward'} axes"
            self._warn_unlinked(frame, guess)
        return ImuSample(sample.stamp, R @ sample.angular_velocity, R @ sample.acceleration)

    def wheels(self, message: Message) -> WheelSample:
        """From an Odometry. Only its pose is used."""
        T_odom_base = pose_from_message(message.pose.pose.position, message.pose.pose.orientation)
        T_base_sensor = self._find(message.child_frame_id)
        if T_base_sensor is None:
            self._warn_unlinked(message.child_frame_id, "the sensor is level and looks forward")
            T_base_sensor = se3.pose(R_BODY_OPTICAL @ self.R_sensor_optical.T)
            self._guessed_mounting = T_base_sensor
        elif self._guessed_mounting is not None:
            # TF that comes late must not look like a leap of the sensor.
            T_wheels_sensor = self._T_wheels_odom @ T_odom_base @ self._guessed_mounting
            self._T_wheels_odom = T_wheels_sensor @ se3.inverse(T_odom_base @ T_base_sensor)
            self._guessed_mounting = None
        return WheelSample(stamp_of(message), self._T_wheels_odom @ T_odom_base @ T_base_sensor)

    def _find(self, frame: str) -> Pose | None:
        """`T_frame_sensor`."""
        frame, sensor = frame.lstrip("/"), self.name.lstrip("/")
        if not (frame and sensor):
            return None
        return np.eye(4) if frame == sensor else self._lookup(frame, sensor)

    def _warn_unlinked(self, frame: str, guess: str) -> None:
        self._warn(
            f"TF does not link {frame!r} to {self.name!r}, so it is assumed that {guess}. "
            "Give the mounting on /tf_static."
        )


class StaticTree:
    """The transforms of `/tf_static`."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Pose]] = {}  # a frame's parent, and its pose there
        self._ancestry = lru_cache(maxsize=16)(self._climb)

    def add(self, link: Message) -> None:
        """Take a TransformStamped."""
        T = pose_from_message(link.transform.translation, link.transform.rotation)
        self.link(link.header.frame_id, link.child_frame_id, T)

    def link(self, parent: str, child: str, T_parent_child: Pose) -> None:
        """Hang one frame from another."""
        self._links[child.lstrip("/")] = parent.lstrip("/"), T_parent_child
        self._ancestry.cache_clear()

    def has(self, frame: str) -> bool:
        """Whether any link names a frame."""
        return frame in self._links or any(frame == parent for parent, _ in self._links.values())

    def root_of(self, frame: str) -> str:
        """The top of a frame's tree."""
        return list(self._ancestry(frame))[-1]

    def lookup(self, a: str, b: str) -> Pose | None:
        """`T_a_b`, if the frames are in one tree."""
        above_a, above_b = self._ancestry(a), self._ancestry(b)
        shared = next((frame for frame in above_a if frame in above_b), None)
        return None if shared is None else se3.inverse(above_a[shared]) @ above_b[shared]

    def _climb(self, frame: str) -> dict[str, Pose]:
        """The frame's pose in itself and in each frame above it."""
        poses = {frame: np.eye(4)}
        while frame in self._links and self._links[frame][0] not in poses:
            parent, T_parent_frame = self._links[frame]
            poses[parent], frame = T_parent_frame @ poses[frame], parent
        return poses


def axes_of(scans: Iterable[Scan]) -> np.ndarray:
    """`R_sensor_optical`, from the first scan that shows it."""
    for scan in scans:
        if isinstance(scan, DepthImage):
            break
        points = scan.points.reshape(-1, 3)
        if len(points := points[np.isfinite(points).all(axis=1) & points.any(axis=1)]):
            return optical_axes(points)
    return np.eye(3)
