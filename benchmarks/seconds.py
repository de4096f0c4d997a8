"""A run cut into whole seconds, each with the tracker's verdict and the error of its motion."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.odometry import Estimate, Odometry, OdometryParams, Tracking
from ssl_slam.core.scan import Cloud, DepthImage, Scan
from ssl_slam.sources import Recording
from ssl_slam.sources.ordering import Event

FAR_OFF = 0.15, 5.0  # m and degrees, in one second


@dataclass(frozen=True)
class Second:
    """From the first tracked scan at or after a whole second to the first at or after the next."""

    start: int  # seconds after the run's first scan
    is_good: bool = False  # whether all its tracked scans are good, and in one segment
    is_whole: bool = False  # whether the input checks let all its scans through
    metres: float = 0.0  # the error of its motion in `odom`
    degrees: float = 0.0

    @property
    def is_wrong(self) -> bool:
        """Good, and yet far off."""
        return self.is_good and (self.metres > FAR_OFF[0] or self.degrees > FAR_OFF[1])


# The input checks may drop, hold and amend scans. A number ties each to its row of the truth.
@dataclass(frozen=True)
class _NumberedImage(DepthImage):
    number: int = 0


@dataclass(frozen=True)
class _NumberedCloud(Cloud):
    number: int = 0


def tracked(events: Iterable[Event]) -> dict[int, Estimate]:
    """The live estimates by their scans' numbers, after the checks that any recording passes."""
    recording = Recording("simulated", None, lambda: _numbered(events))
    odometry, params, estimates = Odometry(OdometryParams()), FeatureParams(), {}
    with suppress(InputError):  # Input that is refused has no more good seconds.
        for event in recording.events():
            if isinstance(event, Scan):
                estimates[event.number] = odometry.step(extract(event, params).features)
            else:
                odometry.add(event)
    return estimates


def judged(estimates: dict[int, Estimate], truth: np.ndarray) -> list[Second]:
    """`truth` has a TUM row for each scan, tracked or not."""
    numbers, times = np.array(sorted(estimates), int), truth[:, 0] - truth[0, 0] + 1e-4
    ticks = times.searchsorted(np.arange(int(times[-1]) + 1))
    seconds = []
    for start, (first, last) in enumerate(pairwise(ticks)):
        i, j = numbers.searchsorted([first, last])
        span = numbers[i : j + 1]
        if len(span) < 2 or span[0] >= last:
            seconds.append(Second(start))
            continue
        ours = [estimates[each] for each in span]
        is_good = all(e.tracking is Tracking.GOOD and e.segment == ours[0].segment for e in ours)
        before, after = (
            se3.pose(se3.from_quaternion(*r[4:]), r[1:4]) for r in truth[span[[0, -1]]]
        )
        motion = se3.inverse(ours[0].T_odom_sensor) @ ours[-1].T_odom_sensor
        error = se3.separation(motion, se3.inverse(before) @ after)
        seconds.append(Second(start, is_good, span.tolist() == [*range(first, last + 1)], *error))
    return seconds


def _numbered(events: Iterable[Event]) -> Iterator[Event]:
    numbers = count()
    for event in events:
        if isinstance(event, Scan):
            kind = _NumberedImage if isinstance(event, DepthImage) else _NumberedCloud
            event = kind(**vars(event), number=next(numbers))
        yield event
