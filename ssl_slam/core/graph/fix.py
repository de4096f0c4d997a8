"""The graph's word on odometry, and what that makes of an estimate."""

from dataclasses import dataclass, replace

from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.odometry.odometry import APART
from ssl_slam.core.se3 import Pose

SEARCHING = (
    "The sensor's place in the saved map is not certain yet, so there is no pose. "
    "Move about to show it more, and check that this is the map of this place."
)


@dataclass(frozen=True)
class Fix:
    """Which map one of odometry's segments is in, and where."""

    segment: int
    map: int
    T_map_odom: Pose
    sees_saved: bool  # whether the last view was tied to a saved map


def judged(local: Verdict, fix: Fix | None, has_saved: bool) -> Verdict:
    """Odometry's verdict in the map frame. With a saved map, a pose is in that or is lost."""
    number = fix.map if fix and fix.segment == local.segment else max(local.segment, has_saved)
    tracking = local.tracking
    if has_saved and number:
        tracking, number = Tracking.LOST, 0
    elif has_saved and fix and not fix.sees_saved and tracking is Tracking.GOOD:
        tracking = Tracking.WEAK
    return Verdict(tracking, number, fix.T_map_odom if fix else local.T_map_odom, local.knows_up)


def is_placed(local: Verdict, fix: Fix | None) -> bool:
    """Whether the sensor is known to be in the first map."""
    return fix is not None and (fix.segment, fix.map) == (local.segment, 0)


def corrected(local: Estimate, fix: Fix | None, has_saved: bool) -> Estimate:
    """The same for a whole estimate."""
    verdict = judged(local.verdict, fix, has_saved)
    warnings = [each for each in local.warnings if each != APART]
    warnings += [APART] if verdict.segment else []
    warnings += [SEARCHING] if has_saved and not is_placed(local.verdict, fix) else []
    T_map_sensor = verdict.T_map_odom @ local.T_odom_sensor
    return replace(local, verdict=verdict, T_map_sensor=T_map_sensor, warnings=tuple(warnings))
