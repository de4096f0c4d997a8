"""Stage one: a scan becomes edge features, plane features and a thinned cloud."""

import math
from dataclasses import dataclass

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.colors import Paint, paint_from
from ssl_slam.core.edges import find_edges
from ssl_slam.core.errors import InputError
from ssl_slam.core.grid import CELL, Grid, build_grid
from ssl_slam.core.params import Params, param
from ssl_slam.core.patches import Patches
from ssl_slam.core.samples import sample, unproject
from ssl_slam.core.scan import DepthImage, Scan
from ssl_slam.core.silhouettes import find_silhouettes
from ssl_slam.core.vectors import unit

LEAST_SIGMA = 0.0015  # m: what no averaging removes
TYPICAL_SMOOTHNESS = 0.002  # σ of a true plane, from range noise alone
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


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

    def transformed(self, T: se3.Pose) -> "Features":
        """The same features in another frame."""
        return Features(self.stamp, self.edges.transformed(T), self.planes.transformed(T))


@dataclass(frozen=True)
class Extraction:
    """The features, and the thinned cloud that mapping takes: (n, 3), in the same frame."""

    features: Features
    cloud: np.ndarray
    paint: Paint


def extract(scan: Scan, params: FeatureParams) -> Extraction:
    """Bin a scan into the angular grid. Sharp cells give edges, and smooth ones give planes."""
    spacing = math.radians(params.cell_angle) / CELL
    samples = sample(scan, spacing, params.min_range, params.max_range)
    silhouettes = find_silhouettes(samples.w)
    grid = build_grid(samples)
    smooth = grid.sigma < params.flatness

    planes = _planes(grid, smooth, params.planes)
    edges = find_edges(samples, silhouettes.rim, ~smooth)
    edges = edges.take(_spread(np.arange(len(edges)), np.ones(len(edges)), params.edges))
    sound = (samples.w[::2, ::2] > 0) & ~silhouettes.broken[::2, ::2]

    R = samples.R_sensor_optical
    features = Features(scan.stamp, edges, planes).transformed(se3.pose(R))
    cloud = samples.thinned(sound) @ R.T.astype(np.float32)

    def paint() -> np.ndarray | None:
        if isinstance(scan, DepthImage) and scan.picture:
            return paint_from(scan.picture, cloud)
        return samples.colors()[::2, ::2][sound] if samples.colors else None

    return Extraction(features, cloud, paint)


def _planes(grid: Grid, smooth: np.ndarray, budget: int) -> Patches:
    """Share the budget evenly among the ways that cells face, so the floor outvotes nothing."""
    cells = np.flatnonzero(smooth)
    normals = -unit(grid.plane.reshape(3, -1).take(cells, axis=1).T)
    facing = (np.rint(2 * normals + 2) @ [1, 5, 25]).astype(int)
    keep = _spread(cells, np.bincount(facing)[facing], budget)
    points = unproject(*grid.centroid.reshape(3, -1).take(cells[keep], axis=1))
    # Each plane's own fit tells its error, whatever the sensor. A window much rougher than noise
    # is bent round a corner, and that error does not average out: hence the square.
    sigmas = LEAST_SIGMA + grid.sigma.take(cells[keep]) ** 2 / TYPICAL_SMOOTHNESS * points[:, 2]
    return Patches(points, normals.take(keep, axis=0), sigmas)


def _spread(places: np.ndarray, crowding: np.ndarray, budget: int) -> np.ndarray:
    """Choose up to `budget` indices, scattered over the places, with chances of 1 / crowding."""
    if len(places) <= budget:
        return np.arange(len(places))
    draw = places * GOLDEN_RATIO
    return np.sort(np.argpartition((draw - np.floor(draw)) * crowding, budget)[:budget])
