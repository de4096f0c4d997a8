import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssl_slam.core.octree import HIGHEST, HIT, LOWEST, MISS, STEP, UNKNOWN, Octree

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
    dense, count = np.full((SIDE,) * 3, UNKNOWN), 0
    for leaves in tree.leaves():
        cube = np.indices((1 << leaves.level,) * 3).reshape(3, 1, -1)
        where = tuple(leaves.corners.T[:, :, None] + cube + SIDE // 2)
        assert (dense[where] == UNKNOWN).all()
        dense[where] = np.rint(leaves.log_odds / STEP)[:, None]
        count += len(leaves.corners)
    return dense, count


def blocks(dense, level):
    n, side = SIDE >> level, 1 << level
    return dense.reshape(n, side, n, side, n, side).transpose(0, 2, 4, 1, 3, 5).reshape(n, n, n, -1)


def fewest_leaves(dense):
    """Each uniform cube takes the place of its eight children."""
    cubes = [blocks(dense, level) for level in range(6)]
    uniform = [((c == c[..., :1]).all(axis=-1) & (c[..., 0] != UNKNOWN)).sum() for c in cubes]
    return uniform[0] - 7 * sum(uniform[1:])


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
def test_the_leaves_are_the_same_map_fully_pruned(seed):
    tree, dense = random_history(seed)
    binary = np.where(dense == UNKNOWN, UNKNOWN, np.where(dense < 0, LOWEST, HIGHEST))
    for octree, expected in [(tree.thresholded(), binary), (tree, dense)]:
        values, count = painted(octree)
        assert_array_equal(values, expected)
        assert count == fewest_leaves(expected)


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
