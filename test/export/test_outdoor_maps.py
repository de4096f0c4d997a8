"""The files of a map that has coarser voxels than a room's, and points past 65 m."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree
from staging import held

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.graph.trajectory import Trajectory
from ssl_slam.core.mapping import Mapping, MappingParams
from ssl_slam.core.sensor.colors import ColoredPoints
from ssl_slam.export.journal import Clouds
from ssl_slam.export.live_folder import LiveFolder
from ssl_slam.export.projection import under_ceiling
from ssl_slam.export.saved_map import encode_map, load_map


def scattered(seed, farthest):
    """Readings in all directions, from 5 m out."""
    rng = np.random.default_rng(seed)
    rays = rng.normal(size=(400, 3))
    ranges = np.append(rng.uniform(5, 35, 390), np.linspace(35, farthest, 10))
    return rays * (ranges / np.linalg.norm(rays, axis=1))[:, None]


CLOUDS = [scattered(0, 190), scattered(1, 50), scattered(2, 100)]


def outdoors(**settings):
    mapping = Mapping(MappingParams(**settings))
    for i, cloud in enumerate(CLOUDS):
        mapping.step(i, cloud, held(-500 * i, 0, 0, yaw=1))
    return mapping


def test_it_opens_whole_and_keeps_its_sizes_when_it_is_extended(tmp_path):
    (tmp_path / "map.npz").write_bytes(encode_map(made := outdoors()))

    loaded = load_map(tmp_path, MappingParams(resolution=0.05))

    assert loaded.sizes == made.sizes == (4, 0.2, 40)
    assert_array_equal(loaded.surface_points(), made.surface_points())
    for stored, cloud in zip(loaded.clouds.contents, CLOUDS, strict=True):
        assert_allclose(stored.cloud, cloud, atol=0.005)
    for i in range(20):
        loaded.step(i, CLOUDS[1][:20] / 10, se3.pose(np.eye(3), np.array([0, 10.0 * i, 0])))
    assert loaded.sizes == made.sizes


def test_a_reader_that_knows_no_optional_array_finds_only_true_points(tmp_path):
    (tmp_path / "map.npz").write_bytes(encode_map(made := outdoors()))
    with np.load(tmp_path / "map.npz") as file:
        corners = 2.56 * file["tile_places"].repeat(file["tile_sizes"], axis=0)
        surface = corners + file["voxel_sums"][:, :3] / file["voxel_sums"][:, 3:]
        points, version = 0.002 * file["keyframe_points"], file["version"]

    assert version == 3
    assert_allclose(surface, made.surface_points(), atol=1e-3)
    assert KDTree(np.vstack(CLOUDS)).query(points)[0].max() < 0.01


@pytest.mark.parametrize(
    ("name", "value"), [("scale", 3), ("scale", 0), ("far_rows", 10**6), ("far_points", 2**30)]
)
def test_damage_to_those_arrays_is_refused(tmp_path, name, value):
    (tmp_path / "map.npz").write_bytes(encode_map(outdoors()))
    with np.load(tmp_path / "map.npz") as file:
        arrays = dict(file)
    arrays[name].reshape(-1)[-1] = value
    np.savez(tmp_path / "map.npz", **arrays)

    with pytest.raises(InputError, match="damaged"):
        load_map(tmp_path)


@pytest.mark.parametrize(("setting", "resolution"), [(0.0, 0.2), (0.05, 0.05)])
def test_a_killed_run_is_recovered_at_its_own_sizes(tmp_path, setting, resolution):
    made = outdoors(resolution=setting)
    LiveFolder(tmp_path, made.params).keep({0: Clouds.of(made)}, Trajectory(False))

    recovered = load_map(tmp_path)

    assert recovered.sizes == made.sizes and recovered.octree.resolution == resolution
    gaps = KDTree(recovered.surface_points()).query(made.surface_points())[0]
    assert len(gaps) == 1200 and gaps.max() < 0.01


def test_the_picture_keeps_a_hill_and_loses_what_hangs_high_over_it():
    x = np.arange(0, 300, 0.5)
    ground = np.column_stack([x, 0 * x, x / 10])
    surface = ColoredPoints(np.vstack([ground, ground + np.array([0, 0, 12])]), None)

    shown = under_ceiling(surface, ground + np.array([0, 0, 1.5]), scale=4)

    assert_array_equal(shown.points, ground)
