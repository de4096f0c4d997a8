from inspect import unwrap

from numpy.testing import assert_array_equal
from staging import hall, held, staged

from ssl_slam.sim.simulation import Simulation


def test_a_shared_frame_is_the_one_that_would_be_rendered(monkeypatch):
    def frames():
        return [
            staged(hall(seed=place), lambda _, x=x: held(x, 0, 1), seconds, **options)[i].depth
            for place, x, seconds, i, options in [
                (0, 0, 1, 0, {}),
                (1, 0, 1, 0, {}),
                (0, 1, 1, 0, {}),
                (0, 0, 1, 8, {}),
                (0, 0, 1, 0, {"seed": 1}),
                (0, 0, 1, 9, {"faults": ["blackout"]}),
                (0, 0, 3, 9, {"faults": ["blackout"]}),
            ]
        ]

    first, again = frames(), frames()
    monkeypatch.setattr(Simulation, "image", unwrap(Simulation.image))
    rendered = frames()

    assert len({each.tobytes() for each in rendered}) == len(rendered)
    assert_array_equal(first, rendered)
    assert_array_equal(again, rendered)
