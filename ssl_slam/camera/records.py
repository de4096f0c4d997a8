"""What a camera gives beside its scans. Stamps are seconds on the host's clock."""

from dataclasses import dataclass

import numpy as np

from ssl_slam.core.readings import Reading
from ssl_slam.core.scan import Camera, Scan
from ssl_slam.core.se3 import Pose

LINK_FRAME = "camera_link"  # the depth sensor's origin, in body axes
LEVEL_FRAME = "camera_mount"  # the same place, with z up


def body_frame(stream: str) -> str:
    """The name that realsense-ros gives a stream's x-forward frame."""
    return f"camera_{stream}_frame"


def optical_frame(stream: str) -> str:
    """The name that realsense-ros gives a stream's z-forward frame."""
    return f"camera_{stream}_optical_frame"


@dataclass(frozen=True)
class Rig:
    """Where the streams sit. It comes before their data."""

    T_depth_stream: dict[
        str, Pose
    ]  # between optical frames, for "depth", "infra", "color" and "imu"
    T_level_depth: Pose | None = None  # a recording's mounting, if it has one


@dataclass(frozen=True)
class ColorImage:
    """A picture, not rectified."""

    stamp: float
    rgb: np.ndarray  # (height, width, 3) uint8
    camera: Camera


@dataclass(frozen=True)
class InfraredImage:
    """How strong the laser's echo was."""

    stamp: float
    pixels: np.ndarray  # (height, width) uint8 or uint16
    camera: Camera


@dataclass(frozen=True)
class Status:
    """What the user should know. It holds until the next one."""

    text: str
    ok: bool = True


Record = Scan | ColorImage | InfraredImage | Reading | Rig | Status  # Readings are in optical axes.
