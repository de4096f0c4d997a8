"""Applying the back end's `T_map_odom` to odometry's estimates."""

from dataclasses import dataclass, replace

from ssl_slam.core.estimate import Estimate, Tracking, Verdict
from ssl_slam.core.odometry.odometry import NEW_SEGMENT
from ssl_slam.core.se3 import Pose

SEARCHING = (
    "The sensor's place in the saved map is not certain yet, so there is no pose. "
    "Move about to show it more, and check that this is the map of this place."
)
AMBIGUOUS = (
    "Several places in the saved map look alike from here, so there is no pose yet. Move on until "
    "something tells them apart, or give a rough pose: `run --pose`, or `initialpose` in ROS. "
    "Check too that this is the map of this place."
)
ASSUMED = (
    "The pose rests on the given start pose, which scans have not borne out yet, so it is weak. "
    "Move about to show the sensor more of the map."
)
CONTRADICTED = (
    "Scans contradict the given start pose, so it is given up, and the whole map is searched. "
    "Check that pose, and that the robot was not moved while it was off."
)


@dataclass(frozen=True)
class OdomInMap:
    """Which map one segment of odometry is in, and where."""

    segment: int
    map: int  # 0 is the first map, or the saved one
    T_map_odom: Pose
    sees_saved: bool  # whether the last keyframe was registered to a saved map
    has_rivals: bool = False  # whether it fits several places of map 0, and so is in none yet
    is_assumed: bool = False  # whether it is in map 0 only by a start pose that is trusted
    was_contradicted: bool = False  # whether such a pose has lately been given up


def verdict_in_map(local: Verdict, odom: OdomInMap | None, has_saved: bool) -> Verdict:
    """Odometry's verdict, corrected. With a saved map, a pose that is not in that one is lost."""
    number = odom.map if odom and odom.segment == local.segment else max(local.segment, has_saved)
    tracking = local.tracking
    if has_saved and number:
        tracking, number = Tracking.LOST, 0
    elif has_saved and odom and not odom.sees_saved and tracking is Tracking.GOOD:
        tracking = Tracking.WEAK
    T_map_odom = odom.T_map_odom if odom else local.T_map_odom
    return replace(local, tracking=tracking, segment=number, T_map_odom=T_map_odom)


def is_in_first_map(local: Verdict, odom: OdomInMap | None) -> bool:
    """Whether the back end has placed this verdict's segment in map 0."""
    return odom is not None and (odom.segment, odom.map) == (local.segment, 0)


def estimate_in_map(local: Estimate, odom: OdomInMap | None, has_saved: bool) -> Estimate:
    """Odometry's estimate, with its verdict, pose and warnings corrected."""
    verdict = verdict_in_map(local.verdict, odom, has_saved)
    warnings = [each for each in local.warnings if each != NEW_SEGMENT]
    warnings += [NEW_SEGMENT] if verdict.segment else []
    if has_saved and not is_in_first_map(local.verdict, odom):
        warnings.append(AMBIGUOUS if odom and odom.has_rivals else SEARCHING)
    elif odom and odom.is_assumed:
        warnings.append(ASSUMED)
    warnings += [CONTRADICTED] if odom and odom.was_contradicted else []
    T_map_sensor = verdict.T_map_odom @ local.T_odom_sensor
    return replace(local, verdict=verdict, T_map_sensor=T_map_sensor, warnings=tuple(warnings))
