import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ssl_slam.evaluation import ate, truth_frame


def walk(stamps):
    x, y, z = np.cos(stamps), np.sin(2 * stamps), 0.1 * stamps
    return np.column_stack([stamps, x, y, z, np.tile([0, 0, 0, 1.0], (len(stamps), 1))])


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize(("poses", "true_poses"), [(300, 1000), (1000, 300), (400, 400)])
def test_the_error_is_evos(poses, true_poses, mirror):
    pytest.importorskip("evo")
    from evo.core import sync
    from evo.core.trajectory import PoseTrajectory3D

    rng = np.random.default_rng(0)
    truth = walk(np.sort(rng.uniform(0, 10, true_poses)))
    estimate = walk(np.sort(rng.uniform(-1, 11, poses)))
    turned = Rotation.from_rotvec([1, 2, 0.5]).apply(estimate[:, 1:4]) * [1, 1, mirror]
    estimate[:, 1:4] = turned + rng.normal([5, -3, 1], 0.02, (poses, 3))
    theirs, ours = sync.associate_trajectories(
        *(PoseTrajectory3D(t[:, 1:4], t[:, [7, 4, 5, 6]], t[:, 0]) for t in (truth, estimate))
    )
    ours.align(theirs)
    distances = np.linalg.norm(ours.positions_xyz - theirs.positions_xyz, axis=1)

    error = ate(estimate, truth)

    assert_allclose(error.stamps, ours.timestamps)
    assert_allclose(error.distances, distances, atol=1e-9)
    assert error.rmse == pytest.approx(np.sqrt(np.mean(distances**2)))


@pytest.mark.parametrize("is_straight", [True, False])
def test_a_maps_frame_in_its_truth_holds_off_the_path_too(is_straight):
    """A line leaves a turn free, and the truth of the curve is in other axes than the sensor's."""
    truth, turn = walk(np.linspace(0, 6, 100)), Rotation.from_rotvec([1, 2, 0.5])
    truth[:, 1:3] *= not is_straight
    estimate = truth.copy()
    estimate[:, 1:4] = turn.apply(truth[:, 1:4]) + np.random.default_rng(0).normal(
        1, 0.003, (100, 3)
    )
    estimate[:, 4:] = (turn * Rotation.from_rotvec([0, 0 if is_straight else 1.5, 0])).as_quat()

    T_map_truth = truth_frame(estimate, truth)

    assert_allclose(T_map_truth[:3], np.column_stack([turn.as_matrix(), np.ones(3)]), atol=0.005)


@pytest.mark.parametrize("stamps", [np.arange(0), np.arange(3), np.arange(50) + 0.5])
def test_too_few_matches_give_no_figure(stamps):
    assert ate(walk(stamps), walk(np.arange(50))) is None
    assert ate(walk(np.arange(50)), walk(stamps)) is None
