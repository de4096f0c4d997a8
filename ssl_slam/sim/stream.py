"""Faults of the stream: which scans are delivered, and under which stamps."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.se3 import Pose
from ssl_slam.sim.chance import Chance

BUNCH_STEP = 0.001  # seconds between the stamps of scans that arrive together


@dataclass(frozen=True)
class Shot:
    """One exposure of a sensor."""

    index: int  # among that sensor's
    seconds: float
    is_second_sensor: bool = False


@dataclass(frozen=True)
class Delivery:
    """One scan of the stream. Times are in seconds from the first."""

    shot: Shot  # what it shows
    due: float  # when it should have been taken; its truth is the first sensor's pose then
    stamp: float


def deliveries(
    times: np.ndarray, period: float, faults: Collection[str], chance: Chance
) -> list[Delivery]:
    """The stream of a sensor that takes a scan at each of these times."""
    stream = [Delivery(Shot(i, t), t, t) for i, t in enumerate(times)]
    for name, fault in FAULTS.items():
        if name in faults:
            stream = fault(stream, period, chance)
    return stream


def frozen(stream: list[Delivery], period: float, chance: Chance) -> list[Delivery]:
    """For a while the driver repeats its last scan, under new stamps."""
    spell = chance.spell("frozen")
    before = [each.shot for each in stream if each.due < spell.start]
    return [replace(each, shot=before[-1]) if each.due in spell else each for each in stream]


def two_sensors(stream: list[Delivery], period: float, chance: Chance) -> list[Delivery]:
    """A second sensor of the same kind, and of the same name, gives a scan between every two."""
    spell, lag = chance.spell("two_sensors"), period * chance.rng("lag").uniform(0.2, 0.8)
    shots = [Shot(i, each.due + lag, True) for i, each in enumerate(stream[:-1])]
    others = [Delivery(each, each.seconds, each.seconds) for each in shots if each.seconds in spell]
    return sorted(stream + others, key=lambda each: each.stamp)


def second_mounting(chance: Chance) -> Pose:
    """`T_first_second`, in optical axes: 10 cm to one side, and turned that way by 20° to 90°."""
    rng = chance.rng("two_sensors")
    side, angle = rng.choice([-1, 1]), np.radians(rng.uniform(20, 90))
    turn = se3.exp(np.array([0, 0, 0, 0, side * angle, 0]))
    return se3.pose(turn[:3, :3], np.array([0.1 * side, 0, 0]))


def bunched_stamps(stream: list[Delivery], period: float, chance: Chance) -> list[Delivery]:
    """Scans are stamped on arrival, and arrive three to five at a time, once the last is taken."""
    spell, size = chance.spell("bunched_stamps"), chance.rng("bunched_stamps").integers(3, 6)
    late = [each for each in stream if each.due in spell]
    bunches = [late[i : i + size] for i in range(0, len(late), size)]
    return stream[: len(stream) - len(late)] + [
        replace(each, stamp=bunch[-1].due + i * BUNCH_STEP)
        for bunch in bunches
        for i, each in enumerate(bunch)
    ]


FAULTS = {each.__name__: each for each in (frozen, two_sensors, bunched_stamps)}
