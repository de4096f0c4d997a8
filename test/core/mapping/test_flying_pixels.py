"""What is in mid-air leaves the 2-D map, and what is thin does not."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from staging import cells_in, hall, held, staged

from benchmarks import grid
from benchmarks.recordings import IMPERFECT
from ssl_slam.core.mapping.floor.plan import FREE, OCCUPIED
from ssl_slam.core.mapping.octree.occupancy import insert_points
from ssl_slam.core.mapping.octree.octree import HIT, LOWEST
from ssl_slam.sim.furniture import GREY, post


@cache
def empty_hall():
    return grid.mapped(staged(hall(), lambda t: held(t, 0, 0.6, pitch=0.1), 1.5))


def run_of(start, step, count):
    """Readings a voxel apart."""
    return np.array(start) + 0.05 * np.arange(count)[:, None] * step


UP, ACROSS = (0, 0, 1), (0, 1, 0)


@pytest.mark.parametrize(
    ("readings", "stays"),
    [
        pytest.param(run_of((3.02, 0.02, 0.92), UP, 1), False, id="a flying pixel"),
        pytest.param(run_of((3.02, 0.02, 0.92), ACROSS, 4), False, id="a few in a row"),
        pytest.param(run_of((3.02, 0.02, 0.17), UP, 1), False, id="one just over the floor"),
        pytest.param(run_of((3.02, 0.02, 0.07), UP, 2), True, id="a stub"),
        pytest.param(run_of((3.02, 0.02, 0.07), (0, 0, 12), 2), True, id="a pole's foot and tip"),
        pytest.param(run_of((3.02, 0.02, 0.62), UP, 10), True, id="the middle of a pole"),
        pytest.param(run_of((3.02, -0.38, 0.92), (0, 2, 0), 9), True, id="a bar, in dots"),
        pytest.param(run_of((3.02, 0.02, 1.47), UP, 4), True, id="the end of a hanging cable"),
        pytest.param(run_of((9.82, 0.02, 0.92), UP, 1), True, id="one reading, 8 m from the path"),
    ],
)
def test_a_single_view_shows_an_obstacle_unless_it_is_a_speck_in_mid_air(readings, stays):
    mapping = deepcopy(empty_hall())
    window = readings[0, 0] + np.array([-0.1, 0.1]), (-0.5, 0.5)
    assert (cells_in(mapping.floor_plan(), *window) == FREE).all()

    for steps in (2 * LOWEST, HIT - LOWEST):  # whatever those voxels held, they now have one hit
        insert_points(mapping.octree, readings, steps)
    cells = cells_in(mapping.floor_plan(), *window)

    assert (cells == OCCUPIED).sum() == stays * len(np.unique(readings[:, :2], axis=0))
    assert stays or (cells == FREE).all()


@pytest.mark.parametrize("seed", [0, 1])
def test_views_from_afar_do_not_wear_a_thin_pole_away(seed):
    y = 0.21 + 0.02 * seed
    pole = post(3.02, y, 0, 0.02, 1.2, GREY)
    backing = staged([*hall(), pole], lambda t: held(2.3 - 0.5 * t, 0, 0.6, pitch=0), 4, seed=seed)
    assert len(grid.mapped(backing).holds(run_of((3.02, y, 0.32), UP, 12))) >= 10


@pytest.mark.parametrize(("seed", "faults"), [(0, ()), (1, IMPERFECT)])
def test_a_robot_can_plan_along_the_aisles_that_it_drove_and_thin_things_stay(seed, faults):
    drive = grid.simulation(seed, faults, bays=2)
    route = np.array([drive.scene.pose(t)[:3, 3] for t in drive.times])
    plan = grid.mapped(drive).floor_plan(route)

    assert grid.reachable(plan, route[:, :2]) == 1
    assert grid.lost_things(grid.occupied_centres(plan), drive.scene) == []
