import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.floor_plan import FREE, OCCUPIED, UNSEEN, floor_plan
from ssl_slam.core.occupancy import insert_cloud
from ssl_slam.core.octree import Octree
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


def test_an_empty_map_is_one_unknown_cell():
    assert floor_plan(Octree(0.05), 0.1, 1.5).cells.tolist() == [[UNSEEN]]
