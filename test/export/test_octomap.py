import numpy as np
import pyoctomap
import pytest
from numpy.testing import assert_array_equal

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.mapping.octree.occupancy import insert_cloud, insert_points
from ssl_slam.core.mapping.octree.octree import HIT, Octree
from ssl_slam.export.octomap import Encoder, encode_bt
from ssl_slam.sim.simulation import Simulation


def read_by_octomap(octree, folder):
    (folder / "map.bt").write_bytes(encode_bt(octree))
    tree = pyoctomap.OcTree(1.0)
    assert tree.readBinary(str(folder / "map.bt"))
    return tree


def test_octomap_reads_our_tree_and_builds_much_the_same(tmp_path):
    simulation, ours, theirs = Simulation("room", "qvga"), Octree(0.05), pyoctomap.OcTree(0.05)
    for i in range(0, 300, 30):
        cloud, T = extract(simulation[i], FeatureParams()).cloud, simulation.scene.pose(i / 30)
        insert_cloud(ours, cloud, T, clearing_range=10.0)
        theirs.insertPointCloud(np.ascontiguousarray(se3.apply(T, cloud)), T[:3, 3].copy())
    probes = np.random.default_rng(0).uniform(-2.5, 2.5, (50_000, 3))
    chance = ours.probability(probes)
    labels, their_labels = np.where(np.isnan(chance), -1, chance >= 0.5), theirs.getLabels(probes)

    read = read_by_octomap(ours, tmp_path)
    assert read.getResolution() == 0.05
    assert_array_equal(read.getLabels(probes), labels)
    both = (labels >= 0) & (their_labels >= 0)
    assert (labels == their_labels)[both].mean() > 0.95
    assert both.sum() > 0.9 * (their_labels >= 0).sum()


def test_an_empty_tree_is_a_valid_file(tmp_path):
    assert read_by_octomap(Octree(0.05), tmp_path).size() == 0


def test_a_map_too_wide_for_the_format_is_refused():
    tree = Octree(0.05)
    tree.update(np.array([[4096, 0, 0]]), np.full((1, 512), HIT, np.int8))
    with pytest.raises(InputError, match=r"mapping\.resolution"):
        encode_bt(tree)


def test_such_a_map_is_written_with_wider_voxels(tmp_path):
    tree, points = Octree(0.05), np.array([[4000.03, -0.27, 0.12], [-1.01, 2.33, -0.56]])
    insert_points(tree, points)

    read = read_by_octomap(Encoder().encode(tree), tmp_path)

    assert read.getResolution() == 0.2
    assert read.getLabels(np.vstack([points, points + 0.2])).tolist() == [1, 1, -1, -1]
