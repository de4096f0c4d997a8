"""An endless aisle of racks. It repeats, so a small map and a large one get the same frames."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from ssl_slam.core.scan import DepthImage
from ssl_slam.sim import furniture, l515
from ssl_slam.sim.paths import Path
from ssl_slam.sim.scenes import SCENES, Scene
from ssl_slam.sim.simulation import Simulation

LENGTH, WIDTH, SPEED = 8.0, 4.6, 0.8  # m of the stretch that repeats, and m/s


class Aisle:
    """Iterating drives down it from the start, for ever."""

    def __init__(self) -> None:
        with patch.dict(SCENES, aisle=_scene):
            self.stretch = list(Simulation("aisle"))

    def __iter__(self) -> Iterator[DepthImage]:
        for i, image in enumerate(itertools.cycle(self.stretch)):
            yield replace(image, stamp=self.stretch[0].stamp + i / l515.RATE)


def _scene(seed: int) -> Scene:
    rng = np.random.default_rng(seed)
    bays = itertools.product(np.arange(0, LENGTH, 2), (0.55 - WIDTH / 2, WIDTH / 2 - 0.55))
    racks = [part for x, y in bays for part in furniture.put(furniture.rack(rng), x, y)]
    shapes = [part for n in range(4) for part in furniture.put(racks, n * LENGTH, 0)]
    path = Path(lambda t: furniture.at(SPEED * t, 0, 0.8), LENGTH / SPEED)
    return Scene([*furniture.shell((10 * LENGTH, WIDTH, 3), furniture.GREY), *shapes], path)
