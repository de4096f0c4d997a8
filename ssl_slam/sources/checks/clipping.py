"""A driver that reports all that is past its range, or short of it, as lying at that range."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.odometry import Odometry, OdometryParams, Tracking
from ssl_slam.core.scan import Camera, DepthImage, Scan, optical_axes
from ssl_slam.sources.checks.piles import Pile, find_piles, has_depths, measured
from ssl_slam.sources.checks.probes import ROUNDING, probe, rays_of, scatter, unit_of

CLOSER_LOOK = 12_000  # probes
FINE = 0.0015  # of the depth: no real sensor sees a whole surface within so small a step
APPROACH = 0.03, 0.015  # m, and a share of the depth: more than a step and odometry's error


@dataclass
class Suspect:
    """A pile that may be a wall seen square-on, with odometry on the rest of the view."""

    pile: Pile
    probes: np.ndarray
    odometry: Odometry | None = None
    T_sensor_odom: np.ndarray | None = None  # where that began


class ClipScreen:
    """Turns the readings of a pile into no reading, once it is shown to be no surface.

    A surface is as noisy as what lies near it, which one scan shows. Where there is too little
    noise to tell, a surface comes nearer as the sensor moves toward it, and a clip does not.
    """

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self._clips: dict[bool, Pile] = {}  # by whether it is at the far end
        self._suspects: dict[bool, Suspect] = {}

    def admit(self, scan: Scan, probes: np.ndarray) -> Scan:
        """The scan without its clipped readings."""
        for clip in self._clips.values():
            scan, probes = _without(scan, clip), probes.compress(~clip.holds(probes), axis=0)
        piles = find_piles(probes, unit_of(scan))
        if len(piles) == 2 and piles[True].is_at(piles[False]):  # It fills the view.
            del piles[piles[True].value < 1]  # Only a near clip is under a metre.
        self._suspects = {end: each for end, each in self._suspects.items() if end in piles}
        for end, pile in piles.items():
            if pile.holds(probes).any() and self._is_clip(pile, scan, probes):
                if end not in self._clips:
                    self._note(_complaint(pile))
                self._clips[end] = pile
                scan, probes = _without(scan, pile), probes.compress(~pile.holds(probes), axis=0)
        return scan

    def _is_clip(self, pile: Pile, scan: Scan, probes: np.ndarray) -> bool:
        suspect, unit = self._suspects.get(pile.is_far), unit_of(scan)
        if pile.holds(probes).all():  # There is nothing to show the noise, or to track by.
            return _is_curved(pile, probes)
        if suspect and pile.is_at(suspect.pile):
            suspect.pile = pile
            has_changed, suspect.probes = not np.array_equal(probes, suspect.probes), probes
            return has_changed and _has_moved_along(suspect, _without(scan, pile))
        points = probe(scan, CLOSER_LOOK)
        closer = find_piles(points, unit).get(pile.is_far)
        if closer is None or not closer.is_at(pile):
            return False
        self._suspects[pile.is_far] = Suspect(pile, probes)
        return _is_curved(pile, probes) or _is_too_sharp(pile, probes, points, unit)


def _is_curved(pile: Pile, points: np.ndarray) -> bool:
    """Whether it is a piece of a sphere round the sensor, twice as deep as a plane could fit.

    The ring that one beam of a spinning LiDAR draws on a floor has one range too, but is flat.
    """
    points = points[pile.holds(points)]
    return pile.by_range and np.ptp(points @ _normal(pile, points)) > 4 * pile.slack


def _normal(pile: Pile, points: np.ndarray) -> np.ndarray:
    """Of the plane that best fits a pile's points."""
    centred = points - points.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1][:, 0] if pile.by_range else np.eye(3)[2]


def _is_too_sharp(pile: Pile, probes: np.ndarray, points: np.ndarray, unit: float) -> bool:
    """Whether the sensor could not have given a whole surface one value. `points` are denser.

    One without noise could. So could one with coarse steps, as a Kinect's 5 cm at 4 m, if the
    value is one of its steps and its noise is less than that.
    """
    rest, beside = _beside(pile, probes)
    if (noise := scatter(rest, beside)) <= ROUNDING * unit:
        return False
    depths = np.unique(measured(_beside(pile, points)[1], not has_depths(points)))
    depths = (depths[::-1] if pile.is_far else depths)[:12]
    if len(depths) < 3:
        return False
    step = np.median(np.abs(np.diff(depths)))
    is_between_steps = np.abs(depths - pile.value).min() < 0.8 * step - unit
    return step < FINE * depths[0] or is_between_steps or noise > 2 * ROUNDING * step


def _beside(pile: Pile, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points that are not in a pile, and the half of those that come nearest to its value."""
    rest = points[~pile.holds(points)]
    return rest, rest[
        np.abs(measured(rest, pile.by_range) - pile.value).argsort()[: len(rest) // 2]
    ]


def _has_moved_along(suspect: Suspect, rest: Scan) -> bool:
    """Whether the pile has stayed put through a motion that would have moved any surface."""
    suspect.odometry = suspect.odometry or Odometry(OdometryParams())
    features = extract(rest, FeatureParams(texture=False)).features
    estimate = suspect.odometry.step(features)
    if estimate.tracking is Tracking.LOST or estimate.segment:
        suspect.odometry = suspect.T_sensor_odom = None
        return False
    T_odom_sensor = estimate.T_odom_sensor @ se3.pose(optical_axes(features.points))
    if suspect.T_sensor_odom is None:
        suspect.T_sensor_odom = se3.inverse(T_odom_sensor)
    pile, T_then_now = suspect.pile, suspect.T_sensor_odom @ T_odom_sensor
    points = suspect.probes[pile.holds(suspect.probes)]
    moved = np.median(np.abs((se3.apply(T_then_now, points) - points) @ _normal(pile, points)))
    return bool(moved > APPROACH[0] + APPROACH[1] * pile.value)


def _without(scan: Scan, pile: Pile) -> Scan:
    if isinstance(scan, DepthImage):
        values = scan.depth * np.float32(scan.metres_per_unit)
        if pile.by_range:
            values *= _ray_lengths(scan.camera, scan.depth.shape)
        return replace(scan, depth=np.where(pile.covers(values), 0, scan.depth))
    points = scan.points.reshape(-1, 3)
    with np.errstate(invalid="ignore", over="ignore"):
        values = measured(points, True) if pile.by_range else points[:, _forward(points)]
    points = points.copy()
    points[pile.covers(values)] = 0
    return replace(scan, points=points.reshape(scan.points.shape))


def _forward(points: np.ndarray) -> int:
    """Which of a cloud's coordinates is the depth."""
    some = points[:: len(points) // CLOSER_LOOK | 1]
    return int(optical_axes(some[np.isfinite(some).all(axis=1) & some.any(axis=1)])[:, 2].argmax())


@lru_cache(maxsize=1)
def _ray_lengths(camera: Camera, shape: tuple[int, int]) -> np.ndarray:
    return np.linalg.norm(rays_of(camera, *np.indices(shape)), axis=0).astype(np.float32)


def _complaint(pile: Pile) -> str:
    return (
        f"Readings pile up at a {'range' if pile.by_range else 'depth'} of {pile.value:.3f} m, "
        f"where there is no surface: the driver clips to it what is "
        f"{'farther' if pile.is_far else 'nearer'}, or gives no echo. Leaving them out. "
        "Set the driver to report such readings as 0 or NaN."
    )
