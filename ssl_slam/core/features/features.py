"""Stage one: a scan becomes edge features, plane features and a thinned cloud."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.colors import paint_from
from ssl_slam.core.errors import InputError
from ssl_slam.core.features.edges import find_edges
from ssl_slam.core.features.grid import CELL, build_grid
from ssl_slam.core.features.planes import find_planes
from ssl_slam.core.features.samples import Samples, sample
from ssl_slam.core.features.silhouettes import is_sound
from ssl_slam.core.features.thinning import thin
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.params import Params, param
from ssl_slam.core.scan import DepthImage, Scan


@dataclass(frozen=True)
class FeatureParams(Params):
    """Which readings count, and how many features are kept."""

    min_range: float = param(0.25, "m", (0.01, 10.0), "nearer readings are dropped")
    max_range: float = param(8.5, "m", (0.5, 30.0), "farther readings are dropped")
    cell_angle: float = param(0.95, "deg", (0.4, 3.0), "width of a cell of the angular grid")
    flatness: float = param(0.01, "", (0.001, 0.1), "smoothness σ that parts planes from edges")
    planes: int = param(1200, "", (100, 20000), "most plane features in a scan")
    edges: int = param(300, "", (0, 5000), "most edge features in a scan")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_range >= self.max_range:
            raise InputError(f"min_range is {self.min_range} m. Set it below max_range.")


@dataclass(frozen=True)
class Features:
    """What odometry needs of a scan, in the scan's own frame."""

    stamp: float
    edges: Patches
    planes: Patches

    def __len__(self) -> int:
        return len(self.edges) + len(self.planes)

    @property
    def points(self) -> np.ndarray:
        """Of both kinds."""
        return np.concatenate([self.edges.points, self.planes.points])

    def thinned(self, edges: int, planes: int) -> "Features":
        """No more than so many of each kind."""
        # By their errors in metres, the planes of a person close by would crowd out the room's.
        angles = self.planes.sigmas / np.sqrt(dot(self.planes.points, self.planes.points))
        kept_edges = thin(self.edges, self.edges.sigmas, edges)
        return Features(self.stamp, kept_edges, thin(self.planes, angles, planes))

    def transformed(self, T: se3.Pose) -> "Features":
        """The same features in another frame."""
        return Features(self.stamp, self.edges.transformed(T), self.planes.transformed(T))


@dataclass(frozen=True)
class Extraction:
    """The features. Few scans are mapped, so their cloud and its colours are made on demand."""

    features: Features
    scan: Scan
    samples: Samples

    @cached_property
    def cloud(self) -> np.ndarray:
        """The thinned cloud that mapping takes: (n, 3), in the same frame."""
        R = self.samples.R_sensor_optical
        return self.samples.thinned(self._sound) @ R.T.astype(np.float32)

    def paint(self) -> np.ndarray | None:
        """The cloud's (n, 3) colours, if the scan has any."""
        if isinstance(self.scan, DepthImage) and self.scan.picture:
            return paint_from(self.scan.picture, self.cloud)
        return self.samples.colors()[::2, ::2][self._sound] if self.samples.colors else None

    @cached_property
    def _sound(self) -> np.ndarray:
        w = self.samples.w
        return is_sound(w[::2])[:, ::2] & is_sound(w.T[::2]).T[::2]


def extract(scan: Scan, params: FeatureParams) -> Extraction:
    """Bin a scan into the angular grid. Sharp cells give edges, and smooth ones give planes."""
    spacing = math.radians(params.cell_angle) / CELL
    samples = sample(scan, spacing, params.min_range, params.max_range)
    grid = build_grid(samples)
    smooth = grid.sigma < params.flatness
    planes = find_planes(grid, smooth, params.max_range)
    features = Features(scan.stamp, find_edges(samples, ~smooth), planes)
    features = features.thinned(params.edges, params.planes)
    if samples.R_sensor_optical[2, 2] != 1:  # The sensor does not look along its z.
        features = features.transformed(se3.pose(samples.R_sensor_optical))
    return Extraction(features, scan, samples)
