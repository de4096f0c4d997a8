"""What wheel odometry makes of a robot's motion."""

from collections.abc import Callable, Iterator

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.readings import WheelSample
from ssl_slam.core.scan import R_BODY_OPTICAL
from ssl_slam.core.se3 import Pose
from ssl_slam.sim.chance import Chance
from ssl_slam.sim.shapes import Motion

RATE = 50.0  # Hz
SCALE = 1.02  # measured over true distance
SLIP = 0.003  # standard deviation of the distance, in m/√m
YAW_DRIFT, YAW_NOISE = 0.003, 0.002  # rad/m and rad/√m


def measure(
    motion: Motion,
    T_base_body: Pose,
    times: np.ndarray,
    epoch: float,
    rng: np.random.Generator,
    spin: Callable[[float], np.ndarray] | None = None,
) -> Iterator[WheelSample]:
    """The optical frame, in a frame that is the base at the first time. `motion` is the body's.

    `spin` gives the twist, for each second, that the wheels count and the base does not make.
    """
    T_body_base, T_base_optical = se3.inverse(T_base_body), T_base_body @ se3.pose(R_BODY_OPTICAL)
    T_wheels_base, previous = np.eye(4), motion(times[0]) @ T_body_base
    for t in times:
        T_world_base = motion(t) @ T_body_base
        forward, *_, turn = se3.log(se3.inverse(previous) @ T_world_base)
        slip, swerve = rng.normal(size=2) * np.sqrt(abs(forward)) * [SLIP, YAW_NOISE]
        twist = np.array([SCALE * forward + slip, 0, 0, 0, 0, turn + YAW_DRIFT * forward + swerve])
        if spin:
            twist += spin(t) / RATE
        T_wheels_base, previous = T_wheels_base @ se3.exp(twist), T_world_base
        yield WheelSample(float(epoch + t), T_wheels_base @ T_base_optical)


def wheel_slip(chance: Chance) -> Callable[[float], np.ndarray]:
    """For a while the wheels spin: 0.2 to 0.6 m/s too fast, and unevenly by up to 0.3 rad/s."""
    spell = chance.spell("wheel_slip")
    speed, turn = chance.rng("wheel_slip").uniform([0.2, -0.3], [0.6, 0.3])
    return lambda t: np.array([speed, 0, 0, 0, 0, turn]) * (t in spell)
