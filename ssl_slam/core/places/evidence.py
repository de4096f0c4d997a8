"""What speaks against a place, once some views have been fitted there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.geometry.vectors import dot, unit
from ssl_slam.core.registration.registration import Alignment
from ssl_slam.core.se3 import Pose

IsEmpty = Callable[[np.ndarray], np.ndarray]  # which points are in space known to be empty

IN_LINE = 0.015  # rad: a plane feature vouches for the space this far around its ray
CLEAR = 0.15  # m


@dataclass(frozen=True)
class Neighbour:
    """A view taken near the one that is searched for."""

    features: Features
    T_query_view: Pose


@dataclass(frozen=True)
class Evidence:
    """Both are about shares of the features."""

    fit: Alignment
    conflict: float  # what cannot be, if this is the place and nothing has moved

    @property
    def misfit(self) -> float:
        """What the map merely lacks counts for less: it may never have been seen."""
        return self.conflict + (1 - self.fit.inliers) / 2


def weigh(
    fit: Alignment,
    query: Features,
    views: Sequence[Neighbour],
    world: Patches,
    is_empty: IsEmpty | None,
) -> Evidence:
    """Features in the map's empty space, and rays that pass through the map's planes."""
    if is_empty:
        planes = query.planes.transformed(fit.T_map_sensor)
        around = (planes.points + step * planes.directions for step in (-0.06, 0, 0.06))
        intruders = np.all([is_empty(each) for each in around], axis=0).mean()
    else:
        intruders = (1 - fit.inliers) / 3
    some = views[:: len(views) // 3 + 1]
    pierced = np.mean(
        [
            _pierced(each.features.planes, fit.T_map_sensor @ each.T_query_view, world)
            for each in some
        ]
    )
    # The map is sparse, so only about a third of such rays meet one of its points.
    return Evidence(fit, float(intruders + 3 * pierced))


def _pierced(planes: Patches, T_map_sensor: Pose, world: Patches) -> float:
    """The share of a view's planes that have a point of the map well in front of them."""
    if not len(planes):
        return 0.0
    points, rays = se3.apply(se3.inverse(T_map_sensor), world.points[::3]), unit(planes.points)
    ahead = unit(rays.mean(axis=0, keepdims=True))[0]
    points = points[unit(points) @ ahead > 0.5]
    angle, ray = cKDTree(rays).query(unit(points), distance_upper_bound=IN_LINE)
    points, ray = points[angle < IN_LINE], ray[angle < IN_LINE]
    in_front = dot(points - planes.points[ray], planes.directions[ray]) > CLEAR
    return len(np.unique(ray[in_front])) / len(planes)
