"""An accelerometer in g is recognised, and nothing else is taken for one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ssl_slam.core.motion.accelerometer_unit import AccelerometerUnit
from ssl_slam.core.readings import ImuBurst, ImuSample
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.simulation import Simulation

TIMES = np.arange(800) / 200


def rows(rate, acceleration, gravity=9.81):
    """Of a sensor that turns steadily from a tilt, with an acceleration in the world's axes."""
    turns = Rotation.from_euler("x", 0.7) * Rotation.from_rotvec(np.outer(TIMES, rate))
    force = turns.inv().apply(acceleration + np.array([0, 0, gravity]))
    return np.c_[100 + TIMES, np.tile(rate, (len(TIMES), 1)), force]


def shaken(size, seed):
    phases = np.random.default_rng(seed).uniform(0, 7, 3)
    return size * np.sin(np.outer(TIMES, [5, 7, 11]) + phases)


def converted(table):
    unit = AccelerometerUnit()
    return np.array([unit.converted([row])[0] for row in table.tolist()])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate", [(0, 0, 0), (3, 0.5, -1)])
@pytest.mark.parametrize("unit", [1, 9.81])
def test_either_unit_comes_out_in_metres_however_the_sensor_tumbles(unit, rate, seed):
    true = rows(rate, shaken(3, seed))
    found = converted(true / [1, 1, 1, 1, unit, unit, unit])
    is_given = np.isfinite(found).all(axis=1)
    assert is_given[TIMES > 0.6].all()
    assert_allclose(found[is_given], true[is_given])


@pytest.mark.parametrize(
    "table",
    [
        rows((0, 0, 1), shaken(0, 0), gravity=0),
        *(rows((0, 0, 1), shaken(size, 1), gravity=0) for size in (0.8, 3)),
        rows((0, 0, 0), np.outer(TIMES < 1, [1, 0, 0]), gravity=0),  # It pulls away at 1 m/s².
        np.c_[TIMES, np.tile([0, 0, 2, 0, 1, 0], (len(TIMES), 1))],  # It circles at 1 m/s².
    ],
)
def test_one_without_gravity_is_left_as_it_is(table):
    assert_allclose(converted(table)[TIMES > 2.01], table[TIMES > 2.01])


@pytest.mark.parametrize("in_bulk", [False, True])
def test_the_pipeline_gives_the_same_poses_and_the_same_up_in_either_unit(in_bulk):
    events = list(Simulation("tilted", "qvga", seconds=0.4, imu=True).events())

    def estimates(unit):
        pipeline, found = Pipeline(), []
        for each in events:
            if not isinstance(each, ImuSample):
                found.append(pipeline.step(each))
                continue
            row = np.r_[each.stamp, each.angular_velocity, each.acceleration / unit]
            pipeline.add(
                ImuBurst(row[0], row[None]) if in_bulk else ImuSample(row[0], row[1:4], row[4:])
            )
        return [each.T_map_sensor for each in found]

    in_metres = estimates(1)
    assert_allclose(estimates(9.81), in_metres, atol=1e-6)
    assert not np.allclose(estimates(np.inf), in_metres, atol=0.01)
