"""The keyframes of a map that was made earlier."""

from dataclasses import replace

from ssl_slam.core.features import FeatureParams, Features, extract
from ssl_slam.core.geometry.keyframes import spread
from ssl_slam.core.graph.edges import NO_EDGES
from ssl_slam.core.graph.pose_graph import ANGLE, DISTANCE, SAME_VIEWPOINT
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.skeleton import Skeleton
from ssl_slam.core.registration.noise import Noise
from ssl_slam.core.scan import Cloud

FOR_PLANES = FeatureParams(min_range=0.01, edges=0)
# A kept cloud has every second sample, so its rims show only in cells twice as wide.
FOR_EDGES = replace(FOR_PLANES, cell_angle=2.3, planes=100, edges=300)


def skeleton_of(saved: Mapping) -> Skeleton:
    """Its own, or else one from its clouds, where the octree still holds something."""
    if saved.skeleton:
        return saved.skeleton
    chosen = spread(saved.viewpoints, SAME_VIEWPOINT * DISTANCE, SAME_VIEWPOINT * ANGLE)
    return Skeleton(saved.viewpoints[chosen], [_features(saved, i) for i in chosen], NO_EDGES)


def _features(saved: Mapping, index: int) -> Features:
    cloud, T_map_sensor = Cloud(0.0, saved.keyframes.contents[index].cloud), saved.viewpoints[index]
    edges, planes = (
        each.take(saved.holds(each.transformed(T_map_sensor).points, level=1))
        for each in (
            extract(cloud, FOR_EDGES).features.edges,
            extract(cloud, FOR_PLANES).features.planes,
        )
    )
    return Noise().added_to(Features(0.0, edges, planes))
