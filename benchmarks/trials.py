"""Short simulated runs, each drawn at random from its seed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssl_slam.sim import imu, infrared
from ssl_slam.sim.rosette import IMAGES, rosette_events, rosette_truth
from ssl_slam.sim.scenes import LIFT_RIDE, SCENES
from ssl_slam.sim.simulation import FAULT_NAMES, Simulation
from ssl_slam.sources.ordering import Event

FAULTY, SOUND = range(200), range(200, 260)  # the seeds of runs with two faults, and with none
# Each sensor's scans a second, and its share of the runs. The rosette is the slowest to render.
SENSORS = {"l515_10hz": (10, 0.4), "l515_15hz": (15, 0.4), "rosette": (10, 0.2)}
PACES = 0.7, 1.4
# Built so that no scan fixes the pose, or else only its infrared image does.
BARE, FLAT = ("wall", "roll", "corridor", "corridor_wheels"), ("posters", "screen", "doors")


@dataclass(frozen=True)
class Trial:
    """One run: an excerpt of a scene, a sensor with its aids, and what goes wrong."""

    seed: int
    scene: str
    start: float  # seconds into the scene
    pace: float
    seconds: int
    sensor: str
    imu: bool
    wheels: bool
    faults: tuple[str, ...]

    @property
    def is_observable(self) -> bool:
        """False where the scene is built so that this sensor's scans are rightly weak."""
        return self.scene not in BARE and not (self.scene in FLAT and self.sensor == "rosette")

    def recorded(self) -> tuple[Iterator[Event], np.ndarray]:
        """Its events, rendered on demand, and a TUM row of the truth for each scan."""
        hertz, is_rosette = SENSORS[self.sensor][0], self.sensor == "rosette"
        simulation = Simulation(
            self.scene,
            "qvga",
            self.seed,
            self.seconds + 1 / hertz,  # One more scan closes the last second.
            imu=self.imu,
            color=False,
            faults=self.faults,
            wheels=self.wheels,
            rate=hertz * IMAGES if is_rosette else hertz,
            start=self.start,
            pace=self.pace,
        )
        if is_rosette:
            return rosette_events(simulation), rosette_truth(simulation)
        return simulation.events(), simulation.truth


def draw(seed: int) -> Trial:
    """Every scene is as likely as any other, and so is every fault that can touch the run."""
    rng = np.random.default_rng([seed, 0, 5])
    name = str(rng.choice(sorted(SCENES)))
    sensor = str(rng.choice(list(SENSORS), p=[share for _, share in SENSORS.values()]))
    scene, seconds = SCENES[name](seed), int(rng.integers(5, 8))
    span = seconds + 0.2
    pace = rng.uniform(PACES[0], min(PACES[1], scene.duration / span))
    latest = scene.duration - pace * span
    has_imu, has_wheels = rng.random() < 0.5, rng.random() < 0.5 and scene.path.is_driven
    if name == "lift":  # Nothing but an IMU that felt the cabin set off can know that it moves.
        has_imu, latest = True, min(latest, LIFT_RIDE[0] - 1)
    start = rng.uniform(0, latest)

    idle = {
        *(() if has_imu else imu.FAULTS),
        *(() if has_wheels else ["wheel_slip"]),
        *(() if scene.infrared and sensor != "rosette" else infrared.FAULTS),
    }
    faults = rng.choice(sorted(set(FAULT_NAMES) - idle), 0 if seed in SOUND else 2, replace=False)
    return Trial(
        seed,
        name,
        start,
        pace,
        seconds,
        sensor,
        has_imu,
        has_wheels,
        tuple(sorted(faults.tolist())),
    )
