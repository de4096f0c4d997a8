import itertools

import numpy as np
import pyoctomap
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssl_slam.core.mapping.octree.octree import HIGHEST, HIT, LOWEST, MISS, UNKNOWN, Octree
from ssl_slam.export.octomap import Encoder, encode_bt

SIDE = 64  # voxels of the dense reference, centred on the origin
BRICKS = np.array(list(itertools.product(range(-4, 4), repeat=3)))
VOXELS = np.indices((SIDE,) * 3).reshape(3, -1).T - SIDE // 2


def random_history(seed):
    """A tree and a plain array after the same updates, many of which make uniform blocks."""
    rng = np.random.default_rng(seed)
    tree, dense = Octree(0.1), np.full((8, 8, 8, 8, 8, 8), UNKNOWN)
    for _ in range(25):
        low = rng.integers(-4, 4, 3)
        bricks = BRICKS[((low <= BRICKS) & (low + rng.integers(1, 8, 3) > BRICKS)).all(axis=1)]
        grain = rng.choice([1, 2, 8, 8, 8])
        change = rng.choice(
            [0, HIT, MISS] if grain < 8 else [-50], (len(bricks), *[8 // grain] * 3)
        )
        change = np.kron(change, np.ones((1, grain, grain, grain), int))
        tree.update(bricks, change.reshape(-1, 512).astype(np.int8))
        old = dense[tuple(bricks.T + 4)]
        new = np.clip(np.where(old == UNKNOWN, 0, old) + change, LOWEST, HIGHEST)
        dense[tuple(bricks.T + 4)] = np.where(change == 0, old, new)
    return tree, dense.transpose(0, 3, 1, 4, 2, 5).reshape((SIDE,) * 3)


def painted(tree):
    places, steps = tree.bricks()
    assert len(np.unique(places, axis=0)) == len(places)
    dense = np.full((8,) * 6, UNKNOWN)
    dense[tuple(places.T + 4)] = steps.reshape(-1, 8, 8, 8)
    return dense.transpose(0, 3, 1, 4, 2, 5).reshape((SIDE,) * 3)


def blocks(dense, level):
    n, side = SIDE >> level, 1 << level
    return dense.reshape(n, side, n, side, n, side).transpose(0, 2, 4, 1, 3, 5).reshape(n, n, n, -1)


def inner_nodes(dense, level):
    """How many cubes of a level are not uniform."""
    cubes = blocks(dense, level)
    return (cubes != cubes[..., :1]).any(axis=-1).sum()


@pytest.mark.parametrize("seed", range(3))
def test_every_level_answers_as_a_dense_array_would(seed):
    tree, dense = random_history(seed)
    some = VOXELS[::37]
    for level in range(6):
        expected = blocks(dense, level).max(axis=-1)[tuple((some.T + SIDE // 2) >> level)]
        assert_array_equal(tree.steps(some, level), expected)
    assert tree.steps(np.array([[900, 900, 900]]), 12) == dense[32:, 32:, 32:].max()
    assert tree.steps(np.array([[5000, 0, 0]]), 12) == UNKNOWN


@pytest.mark.parametrize("seed", range(3))
def test_the_tree_is_the_same_map_fully_pruned(seed):
    tree, dense = random_history(seed)

    assert_array_equal(painted(tree), dense)
    families = 1 + inner_nodes(dense, 4) + inner_nodes(dense, 5)
    assert tree.nbytes == 64 * families + 512 * inner_nodes(dense, 3)


@pytest.mark.parametrize("seed", range(3))
def test_octomap_reads_every_voxel_and_finds_nothing_to_prune(seed, tmp_path):
    tree, dense = random_history(seed)
    (tmp_path / "map.bt").write_bytes(encode_bt(tree))
    read = pyoctomap.OcTree(1.0)

    assert read.readBinary(str(tmp_path / "map.bt"))
    labels = np.where(dense == UNKNOWN, -1, dense >= 0)
    assert_array_equal(read.getLabels((VOXELS + 0.5) * 0.1), labels.ravel())
    # Each child of our root hangs from the format's by a chain of ten nodes.
    chains = (blocks(labels, 5) >= 0).any(axis=-1).sum()
    inner = 1 + 10 * chains + sum(inner_nodes(labels, level) for level in range(1, 6))
    assert len(Encoder().encode(tree).words) == inner


def test_probabilities_follow_bayes_rule_up_to_the_clamps():
    tree, change = Octree(0.1), np.zeros((1, 512), np.int8)
    change[0, :2] = HIT, MISS
    points, seen = np.array([[0.05, 0.05, z] for z in (0.05, 0.15, 0.25)]), []
    for _ in range(10):
        tree.update(np.zeros((1, 3), int), change)
        seen.append(tree.probability(points))
    assert_allclose(seen[0], [0.7, 0.4, np.nan], atol=2e-3)
    assert_allclose(seen[1], [0.49 / 0.58, 0.16 / 0.52, np.nan], atol=3e-3)
    assert_allclose(seen[-1], [0.971, 0.1192, np.nan], atol=1e-3)


def test_pruning_gives_the_memory_back():
    tree = Octree(0.1)
    tree.update(BRICKS, np.random.default_rng(0).choice([0, MISS], (512, 512)).astype(np.int8))
    before = tree.nbytes
    tree.update(BRICKS, np.full((512, 512), LOWEST, np.int8))
    assert tree.nbytes < before / 1000


def test_there_are_no_bounds():
    tree, places = Octree(0.05), np.array([[0, 0, 0], [-(10**7), 3, 10**6], [2 * 10**9, 0, -1]])
    for place in places:
        tree.update(place[None], np.full((1, 512), HIT, np.int8))
    assert_allclose(tree.probability((places + 0.5) * 0.4), 0.7, atol=1e-3)
    assert np.isnan(tree.probability((places + 1.5) * 0.4)).all()
