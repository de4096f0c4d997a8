"""A planar scan as a sensor_msgs/LaserScan, and back."""

import math

import numpy as np

from ssl_slam.core.obstacles import PlanarScan
from ssl_slam.ros.messages.cdr import Header, Reader, Writer, stamp_in


def laser_scan_bytes(header: Header, ranges: np.ndarray, period: float, reach: float) -> bytes:
    """All ranges are of one instant, and there are no intensities."""
    step = 2 * math.pi / len(ranges)
    write = Writer().header(header)
    write.numbers("f", -math.pi, math.pi - step, step, 0.0, period, 0.0, reach)
    return bytes(write.numbers("I", len(ranges)).numbers("f", *ranges.tolist()).numbers("I", 0))


def read_laser_scan(data: bytes) -> tuple[str, PlanarScan]:
    """The inverse of `laser_scan_bytes`, with the frame."""
    read = Reader(data)
    frame, _ = read.header().frame_id, read.numbers("f", 7)
    return frame, PlanarScan(stamp_in(data), np.array(read.numbers("f", *read.numbers("I"))))
