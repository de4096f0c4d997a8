"""A map's surface as triangles: Poisson reconstruction, cut back to what was measured."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping import Mapping
from ssl_slam.export.colors import shown_colors
from ssl_slam.meshes.library import load_open3d

NAME = "mesh.ply"
CELL = 0.025  # m: about the length of a triangle's side, in a room
MOST_LEVELS = 11  # of the solver's octree; a map too wide for them gets larger cells
REACH = 0.04  # m from the nearest point, beyond which a vertex is the solver's invention
NEIGHBOURS = 30  # points that a normal is fitted to
FEWEST_POINTS = 500
MOST_SIGHTINGS = 1_000_000


@dataclass(frozen=True)
class Mesh:
    """Triangles that run anticlockwise, as seen from where the sensor was."""

    vertices: np.ndarray  # (n, 3)
    colors: np.ndarray  # (n, 3) uint8
    triangles: np.ndarray  # (m, 3) indices of vertices


def reconstruct(mapping: Mapping) -> Mesh:
    """The mesh, in true colour or else by height."""
    o3d, surface = load_open3d(), mapping.surface()
    if len(surface.points) < FEWEST_POINTS or not len(mapping.viewpoints):
        raise InputError(f"The map has {len(surface.points)} points, too few to mesh. Map more.")
    points = surface.points.astype(float)
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(NEIGHBOURS))
    normals = _facing_the_sensor(np.asarray(cloud.normals), points, mapping)
    cloud.normals = o3d.utility.Vector3dVector(normals)

    width, scale = np.ptp(points, axis=0).max(), mapping.sizes.scale
    levels = int(np.clip(math.ceil(math.log2(1.1 * width / (CELL * scale))), 5, MOST_LEVELS))
    # With more threads, the result differs from run to run.
    mesh, _ = o3d.geometry.TriangleMesh.create_from_point_cloud_poisson(
        cloud, depth=levels, scale=max(CELL * scale * 2**levels / width, 1.1), n_threads=1
    )
    # Poisson's surface is closed, so it also spans every gap in the data.
    tree = cKDTree(points)
    distances, _ = tree.query(np.asarray(mesh.vertices), distance_upper_bound=REACH * scale)
    mesh.remove_vertices_by_mask(np.isinf(distances))
    mesh.remove_unreferenced_vertices()
    vertices = np.array(mesh.vertices)
    return Mesh(vertices, shown_colors(surface)[tree.query(vertices)[1]], np.array(mesh.triangles))


def _facing_the_sensor(normals: np.ndarray, points: np.ndarray, mapping: Mapping) -> np.ndarray:
    """Towards the keyframes that saw each point. The nearest one may stand behind its surface."""
    stride = sum(len(each.steps) for _, each in mapping.clouds) // MOST_SIGHTINGS + 1
    sightings = [se3.apply(T, each.cloud[::stride]) for T, each in mapping.clouds]
    origins = np.repeat(mapping.viewpoints[:, :3, 3], [len(each) for each in sightings], axis=0)
    _, nearest = cKDTree(np.vstack(sightings)).query(points, k=3)
    to_sensor = origins.take(nearest, axis=0, mode="clip").mean(axis=1) - points
    return np.where((normals * to_sensor).sum(axis=1, keepdims=True) < 0, -normals, normals)
