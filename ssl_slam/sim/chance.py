"""When a fault strikes, and how hard: all from the seed."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Spell:
    """A span of time, in seconds from the first frame. It holds its start and not its end."""

    start: float
    end: float

    def __contains__(self, t: float) -> bool:
        return self.start <= t < self.end

    def progress(self, t: float) -> float:
        """From 0 at the start to 1 at the end."""
        return (t - self.start) / (self.end - self.start)


# Seconds that each passing fault lasts, at least and at most.
LENGTHS = {
    "blackout": (0.5, 2.0),
    "frozen": (0.5, 2.0),
    "passing_load": (2.5, 4.0),
    "accel_dropout": (0.5, 2.0),
    "accel_shake": (1.0, 3.0),
    "wheel_slip": (1.0, 2.0),
}


@dataclass(frozen=True)
class Chance:
    """Each fault has random numbers of its own, so adding one fault never moves another."""

    seed: int = 0
    duration: float = 0.0  # seconds, of the recording

    def rng(self, fault: str) -> np.random.Generator:
        """For the fault's strength. Every call starts the same sequence again."""
        return np.random.default_rng([self.seed, 0, 3, *fault.encode()])

    def spell(self, fault: str) -> Spell:
        """When it strikes.

        One of `LENGTHS` spares the first and the last 15% of the recording. Any other lasts to the
        end: for half of the seeds from the first frame, and else from within the first half.
        """
        rng = np.random.default_rng([self.seed, 0, 4, *fault.encode()])
        if fault not in LENGTHS:
            return Spell(max(rng.uniform(-0.5, 0.5), 0) * self.duration, np.inf)
        room = 0.7 * self.duration
        length = min(rng.uniform(*LENGTHS[fault]), room)
        start = 0.15 * self.duration + rng.random() * (room - length)
        return Spell(start, start + length)
