"""Which topics of a bag hold the IMU and the wheels, and their messages as readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os.path import commonpath

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample, Reading, WheelSample
from ssl_slam.sources.messages.arrays import Message
from ssl_slam.sources.messages.imu import ImuUniter
from ssl_slam.sources.messages.mounting import ScanFrame

# The halves of the IMU, as realsense-ros and the RealSense SDK name them.
GYRO, ACCEL = ("gyro/sample", "Gyro_0/imu/data"), ("accel/sample", "Accel_0/imu/data")


@dataclass(frozen=True)
class ReadingTopics:
    """Each is None if the bag lacks it."""

    imu: str | None  # the whole IMU, or its gyro
    accel: str | None
    wheels: str | None

    @property
    def names(self) -> list[str]:
        """Of those that the bag has."""
        return [name for name in (self.imu, self.accel, self.wheels) if name]

    @property
    def kinds(self) -> list[type]:
        """Of the readings that they give."""
        return [kind for kind, name in ((ImuSample, self.imu), (WheelSample, self.wheels)) if name]


def choose_topics(scans: str, imus: Sequence[str], odometries: Sequence[str]) -> ReadingTopics:
    """Of several, the one whose namespace is nearest the scans'; a whole IMU before its halves."""

    def rank(name: str) -> tuple[int, bool, str]:
        shared = commonpath([name.strip("/"), scans.strip("/")])
        return -len(shared), name.endswith(GYRO), name

    imu = min((name for name in imus if not name.endswith(ACCEL)), key=rank, default=None)
    halves = zip(GYRO, ACCEL, strict=True)
    accel = next((imu.removesuffix(g) + a for g, a in halves if imu and imu.endswith(g)), None)
    wheels = [name for name in odometries if name.split("/")[-1] == "wheel_odom"]
    return ReadingTopics(imu, accel if accel in imus else None, min(wheels, key=rank, default=None))


class ReadingConverter:
    """For one pass through a bag."""

    def __init__(self, topics: ReadingTopics, frame: ScanFrame) -> None:
        self._topics, self._frame, self._uniter = topics, frame, ImuUniter()

    def convert(self, topic: str, message: Message) -> Sequence[Reading]:
        """The readings that a message completes."""
        if topic == self._topics.wheels:
            return [self._frame.wheels(message)]
        sample = self._frame.imu(message)
        if topic == self._topics.accel:
            if not np.isfinite(sample.acceleration).all():
                raise InputError("It has no acceleration.")
            return self._uniter.add("accel", sample.stamp, sample.acceleration.tolist())
        if self._topics.accel:
            return self._uniter.add("gyro", sample.stamp, sample.angular_velocity.tolist())
        if topic.endswith(GYRO):  # Its acceleration is zero, which would pass for free fall.
            return [replace(sample, acceleration=np.full(3, np.nan))]
        return [sample]
