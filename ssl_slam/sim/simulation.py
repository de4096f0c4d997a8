"""A scene, seen by the simulated L515 frame by frame."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample, Reading, WheelSample
from ssl_slam.core.scan import DepthImage, Picture, Scan
from ssl_slam.sim import biases, l515, movers, stream
from ssl_slam.sim import color as rgb
from ssl_slam.sim import imu as bmi085
from ssl_slam.sim import infrared as ir
from ssl_slam.sim import wheels as odometer
from ssl_slam.sim.chance import Chance
from ssl_slam.sim.faults import FAULTS, LAST_FAULTS, Frame
from ssl_slam.sim.render import View, render, render_rolling
from ssl_slam.sim.scenes import SCENES, Scene
from ssl_slam.sim.shapes import Motion
from ssl_slam.sim.stream import Delivery, Shot
from ssl_slam.sources.ordering import LEAD, merged

EPOCH = 1_700_000_000.0  # seconds; as large as real stamps, so that lost precision shows
OPTICAL_FRAME = "camera_depth_optical_frame"
READOUT = 0.03  # seconds from the top row to the bottom one, with `rolling_shutter`
WRONG_FOCAL = 1.015  # the true focal length over the reported one, with `wrong_focal`
DEPTH_FAULTS = FAULTS | biases.FAULTS | LAST_FAULTS
FAULT_NAMES = (
    *(*DEPTH_FAULTS, "wrong_focal", "rolling_shutter", *ir.FAULTS),
    *(*stream.FAULTS, "passing_load", *bmi085.FAULTS, "wheel_slip"),
)

Fault = TypeVar("Fault")


class Simulation:
    """A scene rendered on demand. `seconds` cuts it short; the switches overrule it.

    It is played from `start` seconds on, `pace` times as fast, and seen at `rate` frames a second.
    """

    def __init__(
        self,
        scene_name: str,
        resolution: str = "vga",
        seed: int = 0,
        seconds: float | None = None,
        imu: bool | None = None,
        color: bool | None = None,
        faults: Collection[str] = (),
        infrared: bool | None = None,
        wheels: bool | None = None,
        rate: float = l515.RATE,
        start: float = 0.0,
        pace: float = 1.0,
    ) -> None:
        if scene_name not in SCENES:
            raise InputError(f"There is no scene {scene_name!r}. Give one of: {', '.join(SCENES)}.")
        if resolution not in l515.RESOLUTIONS:
            choices = ", ".join(l515.RESOLUTIONS)
            raise InputError(f"There is no resolution {resolution!r}. Give one of: {choices}.")
        check_run(seed, seconds, rate, pace)
        if unknown := set(faults) - set(FAULT_NAMES):
            raise InputError(
                f"There is no fault {min(unknown)!r}. Give any of: {', '.join(FAULT_NAMES)}."
            )

        self.seed, self.rate, self.faults = seed, rate, frozenset(faults)
        self.scene = staged(SCENES[scene_name](seed), scene_name, start, pace, wheels)
        # A fault of the IMU or of the wheels brings them along, unless they are switched off.
        if wheels is None and "wheel_slip" in faults and self.scene.path.is_driven:
            self.scene = self.scene.on_wheels()
        self.has_imu = self.scene.imu or bool(self._chosen(bmi085.FAULTS)) if imu is None else imu
        self.has_infrared = self.scene.infrared if infrared is None else infrared
        self.camera = l515.camera(resolution)  # as it is reported
        zoom = WRONG_FOCAL if "wrong_focal" in faults else 1.0
        self.true_camera = replace(self.camera, fx=zoom * self.camera.fx, fy=zoom * self.camera.fy)
        has_color = self.scene.color if color is None else color
        self.color_camera = rgb.camera(self.camera) if has_color else None
        duration = min(seconds or np.inf, self.scene.duration)
        self.times = np.arange(max(round(duration * rate), 1)) / rate  # of the exposures
        self.chance = Chance(seed, duration)
        if "passing_load" in faults:
            load = movers.passing_load(self.scene.path.pose, self.chance)
            self.scene = replace(self.scene, shapes=[*self.scene.shapes, *load])
        self._reflectivity = np.array([s.reflectivity for s in self.scene.shapes], np.float32)
        self._stream = stream.deliveries(self.times, 1 / rate, faults, self.chance)
        self.truth = truth_of(self._stream, self.scene.pose)  # of the optical frame in the world

    def events(self) -> Iterator[Scan | Reading]:
        """The images and the readings, in the order of `Recording.events`."""
        return merged(self, self.imu_samples(), self.wheel_samples())

    def imu_samples(self) -> Iterator[ImuSample]:
        """In the optical frame; none if there is no IMU."""
        if self.has_imu:
            rng = np.random.default_rng([self.seed, 0, 1])
            samples = bmi085.measure(self.scene.pose, self._ticks(bmi085.RATE), EPOCH, rng)
            for fault in self._chosen(bmi085.FAULTS):
                samples = fault(samples, EPOCH, self.chance)
            yield from samples

    def wheel_samples(self) -> Iterator[WheelSample]:
        """For the optical frame; none if there are no wheels."""
        if (T_base_body := self.scene.T_base_body) is not None:
            rng = np.random.default_rng([self.seed, 0, 2])
            times = self._ticks(odometer.RATE)
            spin = odometer.wheel_slip(self.chance) if "wheel_slip" in self.faults else None
            yield from odometer.measure(self.scene.path.pose, T_base_body, times, EPOCH, rng, spin)

    def _ticks(self, rate: float) -> np.ndarray:
        """Times that reach past the last frame, so that it too has readings on both sides."""
        return np.arange(int((self._stream[-1].stamp + LEAD) * rate) + 1) / rate

    def __len__(self) -> int:
        return len(self._stream)

    def __iter__(self) -> Iterator[DepthImage]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, i: int) -> DepthImage:
        return self.image(self._stream[i].shot, float(self.truth[i, 0]))

    def image(self, shot: Shot, stamp: float) -> DepthImage:
        """What one exposure shows, whatever becomes of it in the stream."""
        view = self._view(shot)
        # A generator for each frame makes it independent of the frames rendered before.
        rng = np.random.default_rng([self.seed, 1 + shot.index, *[2] * shot.is_second_sensor])
        reflectivity = self._reflectivity.take(view.shape_index)
        depth = l515.measure(view.inverse_depth, reflectivity, self.true_camera, rng)
        frame = Frame(view, self.true_camera, shot.seconds, rng, self.chance)
        for fault in self._chosen(DEPTH_FAULTS):
            metres = fault(depth * l515.METRES_PER_UNIT, frame)
            depth = np.rint(metres / l515.METRES_PER_UNIT).astype(np.uint16)
        is_covered = "blackout" in self.faults and shot.seconds in self.chance.spell("blackout")
        infrared = picture = None
        if self.has_infrared:
            echoing = reflectivity * (not is_covered)
            load = cache(partial(ir.photograph, frame, echoing, self._chosen(ir.FAULTS)))
            infrared = Picture(load, self.camera, np.eye(4))
        if camera := self.color_camera:
            T_world_depth = self._motion(shot)(shot.seconds)
            paint = partial(rgb.photograph, self.scene.shapes, camera, T_world_depth, shot.seconds)
            picture = Picture(paint, camera, rgb.T_COLOR_DEPTH)
        unit = l515.METRES_PER_UNIT
        return DepthImage(stamp, depth, unit, self.camera, OPTICAL_FRAME, picture, infrared)

    def _chosen(self, faults: Mapping[str, Fault]) -> list[Fault]:
        return [fault for name, fault in faults.items() if name in self.faults]

    def _motion(self, shot: Shot) -> Motion:
        """`T_world_optical` of the sensor that takes it."""
        if not shot.is_second_sensor:
            return self.scene.pose
        T_first_second = stream.second_mounting(self.chance)
        return lambda t: self.scene.pose(t) @ T_first_second

    def _view(self, shot: Shot) -> View:
        shapes, motion, t = self.scene.shapes, self._motion(shot), shot.seconds
        if "rolling_shutter" in self.faults:
            return render_rolling(shapes, self.true_camera, motion, t, READOUT)
        return render(shapes, self.true_camera, motion(t), t)


def truth_of(scans: Sequence[Delivery], motion: Motion) -> np.ndarray:
    """A TUM row for each scan: stamp tx ty tz qx qy qz qw."""
    poses = np.array([motion(each.due) for each in scans]).reshape(-1, 4, 4)
    stamps = EPOCH + np.array([each.stamp for each in scans])
    return np.column_stack(
        [stamps, poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()]
    )


def check_run(seed: int, seconds: float | None, rate: float, pace: float) -> None:
    """Refuse numbers that no sensor can be simulated with."""
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give zero or more.")
    if seconds is not None and not seconds > 0:
        raise InputError(f"The length is {seconds} seconds. Give more than zero.")
    if not (0 < rate < np.inf and 0 < pace < np.inf):
        raise InputError(f"The rate is {rate} and the pace {pace}. Give more than zero.")


def staged(scene: Scene, name: str, start: float, pace: float, wheels: bool | None) -> Scene:
    """A scene, from some moment on and at some pace, with or without wheel odometry."""
    if not 0 <= start < scene.duration:
        raise InputError(f"The start is at {start} seconds. Give 0 to {scene.duration:.1f}.")
    if wheels and not scene.path.is_driven:
        raise InputError(f"The scene {name!r} has no robot. Leave out the wheels, or give another.")
    if wheels is not None:
        scene = scene.on_wheels() if wheels else replace(scene, T_base_body=None)
    return scene.excerpt(start, pace) if (start, pace) != (0, 1) else scene
