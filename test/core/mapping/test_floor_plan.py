import numpy as np
import pytest

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.mapping.floor_plan import FREE, OCCUPIED, UNSEEN, floor_plan
from ssl_slam.core.mapping.occupancy import insert_cloud
from ssl_slam.core.mapping.octree import HIT, MISS, UNKNOWN, Octree
from ssl_slam.sim.simulation import Simulation


def test_the_floor_is_found_and_only_the_band_above_it_counts():
    simulation, octree = Simulation("demo", "qvga"), Octree(0.05)
    lowered = se3.pose(np.eye(3), np.array([0, 0, -1.23]))
    for i in range(0, 300, 15):
        cloud = extract(simulation[i], FeatureParams()).cloud
        insert_cloud(octree, cloud, lowered @ simulation.scene.pose(i / 30))

    def cell(plan, x, y):
        column, row = ((np.array([x, y]) - plan.corner[:2]) / plan.resolution).astype(int)
        return plan.cells[row, column]

    plan, over_the_table = floor_plan(octree, 0.1, 1.5), floor_plan(octree, 1.1, 1.5)
    assert abs(plan.corner[2] + 1.23) < 0.05
    assert cell(plan, 1.8, 0) == FREE
    assert cell(plan, -0.6, 0.2) == OCCUPIED
    assert cell(over_the_table, -0.6, 0.2) == FREE
    assert cell(plan, 3.2, -0.95) == UNSEEN  # inside a wardrobe


@pytest.mark.parametrize("floor", [-9, -8, -1, 3])
def test_the_plan_is_that_of_a_dense_array_wherever_the_floor_lies_in_its_brick(floor):
    dense, rng = np.full((32, 32, 32), UNKNOWN, np.int8), np.random.default_rng(0)
    z = floor + 16
    room = dense[3:27, 9:30]
    room[..., z + 1 :] = rng.choice(
        [UNKNOWN, MISS, HIT], room[..., z + 1 :].shape, p=[0.8, 0.15, 0.05]
    )
    room[..., z], room[..., z + 1], room[0, 0, 1:3] = HIT, MISS, (HIT, MISS)  # and a stray below
    octree, bricks = Octree(0.1), dense.reshape(4, 8, 4, 8, 4, 8).transpose(0, 2, 4, 1, 3, 5)
    octree.assign(np.indices((4, 4, 4)).reshape(3, -1).T - 2, bricks.reshape(-1, 512))

    plan = floor_plan(octree, 0.2, 1.0)

    band = room[..., z + 2 : z + 11].max(axis=2).T
    assert (plan.cells == np.select([band == HIT, band == MISS], [OCCUPIED, FREE], UNSEEN)).all()
    assert plan.corner == pytest.approx([-1.3, -0.7, (floor + 0.5) / 10])


def test_a_map_with_no_floor_stands_on_its_lowest_voxel():
    octree = Octree(0.1)
    octree.update(np.array([[0, 0, -1]]), np.full((1, 512), MISS, np.int8))
    assert floor_plan(octree, 0.1, 1.5).corner == pytest.approx([0, 0, -0.75])


def test_an_empty_map_is_one_unknown_cell():
    assert floor_plan(Octree(0.05), 0.1, 1.5).cells.tolist() == [[UNSEEN]]
