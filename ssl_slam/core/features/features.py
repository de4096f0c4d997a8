"""Stage one: a scan becomes edge features, plane features and a thinned cloud."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.colors import paint_from
from ssl_slam.core.errors import InputError
from ssl_slam.core.features.brightness import has_brightness
from ssl_slam.core.features.edges import find_edges
from ssl_slam.core.features.marks import find_marks
from ssl_slam.core.features.planes import find_planes
from ssl_slam.core.features.samples import CELL, Samples, from_image
from ssl_slam.core.features.scatter import Scatter, from_cloud
from ssl_slam.core.features.silhouettes import is_sound
from ssl_slam.core.features.thinning import thin
from ssl_slam.core.geometry.own_body import OwnBody
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.skew import deskew
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.params import Params, param
from ssl_slam.core.scan import Cloud, Picture, Scan

FINEST_CELL = 1.15  # degrees, unless the user sets another


@dataclass(frozen=True)
class FeatureParams(Params):
    """Which readings count, and how many features are kept."""

    min_range: float = param(0.25, "m", (0.01, 10.0), "nearer readings are dropped")
    max_range: float = param(200.0, "m", (0.5, 200.0), "farther readings are dropped")
    cell_angle: float = param(0.0, "deg", (0.0, 10.0), "width of a cell; 0 fits the scan's density")
    flatness: float = param(0.03, "", (0.001, 0.1), "greatest smoothness σ of a plane")
    planes: int = param(1200, "", (100, 20000), "most plane features in a scan")
    edges: int = param(300, "", (0, 5000), "most edge features in a scan")
    deskew: bool = param(True, "", None, "use each point's time; off if the driver has done so")
    texture: bool = param(True, "", None, "track by brightness too, where the shape is not enough")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_range >= self.max_range:
            raise InputError(f"min_range is {self.min_range} m. Set it below max_range.")
        if 0 < self.cell_angle < 0.4:
            raise InputError(
                f"cell_angle is {self.cell_angle} deg. Set it to 0.4 or more, or to 0."
            )


@dataclass(frozen=True)
class Features:
    """What odometry needs of a scan, in the scan's own frame. The most telling come first."""

    stamp: float
    edges: Patches
    planes: Patches
    marks: Callable[[], Patches] = Patches.empty  # edges of brightness, worked out on demand

    def __len__(self) -> int:
        return len(self.edges) + len(self.planes)

    @property
    def points(self) -> np.ndarray:
        """Of both kinds."""
        return np.concatenate([self.edges.points, self.planes.points])

    def thinned(self, edges: int, planes: int) -> "Features":
        """No more than so many of each kind."""
        return Features(self.stamp, self.edges.first(edges), self.planes.first(planes))

    def outside(self, body: OwnBody) -> "Features":
        """Those that are not on the robot itself."""
        if not body:
            return self

        def others(patches: Patches) -> Patches:
            return patches.take(np.flatnonzero(~body.covers(patches.points)))

        return self._changed(others)

    @property
    def mean_time(self) -> float:
        """When they were seen, in seconds after the stamp."""
        times = self.planes.times
        return float(times.mean()) if times is not None and len(times) else 0.0

    def deskewed(self, twist: np.ndarray, time: float = 0.0) -> "Features":
        """As a sensor that moves with a twist would have seen them, so long after the stamp."""
        if self.planes.times is None and self.marks == Patches.empty:
            return self
        return self._changed(lambda patches: patches.deskewed(twist, time), time)

    def transformed(self, T: se3.Pose) -> "Features":
        """The same features in another frame."""
        return self._changed(lambda patches: patches.transformed(T))

    def _changed(self, change: Callable[[Patches], Patches], later: float = 0.0) -> "Features":
        edges, planes, marks = change(self.edges), change(self.planes), self.marks
        if marks == Patches.empty:
            return Features(self.stamp + later, edges, planes)
        return Features(self.stamp + later, edges, planes, lambda: change(marks()))


@dataclass(frozen=True)
class Extraction:
    """The features. Few scans are mapped, so their cloud and its colours are made on demand."""

    features: Features
    scan: Scan
    readings: Samples | Scatter
    planes: Patches  # all that it has, in optical axes
    twist: np.ndarray | None = None  # the sensor's own, once odometry has found it

    @property
    def samples(self) -> Samples:
        """The readings as an image."""
        return self.readings.image

    @cached_property
    def cloud(self) -> np.ndarray:
        """The thinned cloud that mapping takes: (n, 3), in the same frame."""
        points = self.samples.points(self._kept) @ self.samples.R_sensor_optical.T.astype(
            np.float32
        )
        if self.twist is None or (times := self.times) is None:
            return points
        return deskew(points, times, self.twist).astype(np.float32)

    @property
    def times(self) -> np.ndarray | None:
        """When each point of the cloud was seen, if the scan says."""
        return None if self.samples.times is None else self.samples.times.take(self._kept)

    def paint(self) -> np.ndarray | None:
        """The cloud's (n, 3) colours, if the scan has any."""
        scan, source = self.scan, self.samples.source
        if isinstance(scan, Cloud) and scan.colors is not None and source is not None:
            return scan.colors.reshape(-1, 3)[source.take(self._kept)]
        return paint_from(scan.picture, self.cloud) if scan.picture else None

    def marks_in(self, picture: Picture | None, infrared: Picture | None) -> Patches:
        """From images that came after the scan, or else from its own fields."""
        scan = replace(self.scan, picture=picture, infrared=infrared)
        return (
            find_marks(scan, self.readings, self.planes)
            if has_brightness(scan)
            else Patches.empty()
        )

    def deskewed(self, twist: np.ndarray) -> "Extraction":
        """With a cloud as it would have been seen at the scan's stamp."""
        if self.readings.times is None:
            return self
        return replace(self, features=self.features.deskewed(twist), twist=twist)

    @cached_property
    def _kept(self) -> np.ndarray:
        """All samples of a sparse scan. Of a dense one, every second each way that is sound."""
        w = self.samples.w
        if not self.samples.is_dense:
            return w.ravel().nonzero()[0]
        rows, columns = (is_sound(w[::2])[:, ::2] & is_sound(w.T[::2]).T[::2]).nonzero()
        return 2 * (rows * w.shape[1] + columns)


def sample(scan: Scan, params: FeatureParams) -> Samples | Scatter:
    """The readings within the ranges, four to a cell each way."""
    spacing = math.radians(params.cell_angle or FINEST_CELL) / CELL
    if isinstance(scan, Cloud):
        return from_cloud(scan, spacing, params.min_range, params.max_range, not params.cell_angle)
    return from_image(scan, spacing, params.min_range, params.max_range)


def extract(scan: Scan, params: FeatureParams) -> Extraction:
    """Bin a scan into the angular grid. Rims give edges, and smooth windows give planes."""
    if isinstance(scan, Cloud) and not params.deskew:
        scan = replace(scan, times=None)
    samples = sample(scan, params)
    edges, planes = find_edges(samples), find_planes(samples, params.flatness, params.planes)
    # By their errors in metres, the planes of a person close by would crowd out the room's.
    angles = planes.sigmas / np.sqrt(dot(planes.points, planes.points))
    features = Features(
        scan.stamp, thin(edges, edges.sigmas, params.edges), thin(planes, angles, params.planes)
    )
    if samples.R_sensor_optical[2, 2] != 1:  # The sensor does not look along its z.
        features = features.transformed(se3.pose(samples.R_sensor_optical))
    if params.texture and has_brightness(scan):
        marks = cache(partial(find_marks, scan, samples, planes))
        features = Features(scan.stamp, features.edges, features.planes, marks)
    return Extraction(features, scan, samples, planes)
