import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssl_slam.core import se3
from ssl_slam.core.graph.solver import linearised, optimised
from ssl_slam.core.mapping.skeleton import EDGE

COUNT = 30


def noisy_circle(seed):
    """Poses by dead reckoning, and edges with full information matrices, five of them loops."""
    rng, step = np.random.default_rng(seed), se3.exp(np.array([0.5, 0, 0.02, 0, 0.01, 0.25]))
    true = [np.linalg.matrix_power(step, i) for i in range(COUNT)]
    edges, poses = [], [np.eye(4)]
    for i, j in [*zip(range(COUNT), range(1, COUNT), strict=False), *enumerate(range(25, COUNT))]:
        root = 0.01 * (np.eye(6) + 0.3 * rng.normal(size=(6, 6)))
        T = se3.inverse(true[i]) @ true[j] @ se3.exp(root @ rng.normal(size=6))
        edges.append((i, j, T, np.linalg.inv(root @ root.T), 0, 0))
        poses += [poses[-1] @ T] if j == i + 1 else []
    return np.array(poses), np.array(edges, EDGE)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_gtsams(seed):
    gtsam = pytest.importorskip("gtsam", reason="GTSAM has no wheel for this platform")
    poses, edges = noisy_circle(seed)
    graph, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    graph.add(gtsam.NonlinearEqualityPose3(0, gtsam.Pose3()))
    for i, j, T, information, *_ in edges:
        # GTSAM puts the rotation first.
        noise = gtsam.noiseModel.Gaussian.Information(np.roll(information, 3, axis=(0, 1)))
        graph.add(gtsam.BetweenFactorPose3(int(i), int(j), gtsam.Pose3(T), noise))
    for i, T in enumerate(poses):
        start.insert(i, gtsam.Pose3(T))
    result = gtsam.GaussNewtonOptimizer(graph, start).optimize()
    theirs = np.array([result.atPose3(i).matrix() for i in range(COUNT)])

    assert np.abs(poses - theirs).max() > 0.1
    assert_allclose(optimised(poses, edges, np.arange(1, COUNT)), theirs, atol=2e-3)


def test_errors_and_jacobians_are_the_numeric_ones():
    poses, edges = noisy_circle(0)
    poses = optimised(poses, edges, np.arange(1, COUNT))
    for edge, error, J in list(zip(edges, *linearised(poses, edges), strict=True))[::7]:

        def exact(step, edge=edge):
            older = poses[edge["older"]] @ se3.exp(step[:6])
            newer = poses[edge["newer"]] @ se3.exp(step[6:])
            return se3.log(se3.inverse(older @ edge["T_older_newer"]) @ newer)

        assert_allclose(error, exact(np.zeros(12)), atol=1e-7)
        assert_allclose(J.T, [(exact(d) - exact(-d)) / 2e-6 for d in 1e-6 * np.eye(12)], atol=1e-3)


def test_a_weak_stretch_takes_up_the_error():
    def ahead(x):
        return se3.pose(np.eye(3), np.array([x, 0, 0]))

    firm, weak = 1e4 * np.eye(6), np.diag([1, *[1e4] * 5])
    steps = [(i, i + 1, ahead(1), weak if i == 1 else firm, 0, 0) for i in range(3)]
    edges = np.array([*steps, (0, 3, ahead(2.5), firm, 0, 0)], EDGE)
    poses = optimised(np.array([ahead(x) for x in range(4)]), edges, np.arange(1, 4))
    assert_allclose(poses[:, 0, 3], [0, 1, 1.5, 2.5], atol=1e-3)
