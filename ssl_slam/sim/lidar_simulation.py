"""A scene, seen by a simulated LiDAR sweep by sweep."""

from collections.abc import Iterator

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample, Reading, WheelSample
from ssl_slam.core.scan import R_BODY_OPTICAL, Cloud, Scan
from ssl_slam.core.se3 import Pose
from ssl_slam.sim import furniture as f
from ssl_slam.sim import imu as bmi085
from ssl_slam.sim import wheels as odometer
from ssl_slam.sim.chance import Chance
from ssl_slam.sim.lidars import LIDARS, RATE
from ssl_slam.sim.raycast import Hits, Solids
from ssl_slam.sim.scenes import LIDAR_SCENES, SCENES, Scene
from ssl_slam.sim.shapes import Shape
from ssl_slam.sim.simulation import EPOCH, check_run, staged, truth_of
from ssl_slam.sim.stream import deliveries
from ssl_slam.sources.ordering import LEAD, merged

LIDAR_FRAME = "lidar"
# Chebyshev's nodes over a sweep. The polynomial through the poses at these gives each beam's pose.
KNOTS = (1 - np.cos(np.linspace(0, np.pi, 7))) / 2


class LidarSimulation:
    """Clouds made on demand, from a scene or its name, with the IMU and any wheels in their axes.

    A cloud's stamp and truth are those of its first beam. `beams` keeps only so many of a sweep.
    `T_body_lidar` mounts the sensor otherwise than level and facing forward. With `y_forward` it
    looks the same way, and names its axes x right and y forward. With `body` it sees what carries
    it. A `deskewed` cloud is moved to its stamp by the true motion, and has no times. With
    `deskew_lag` it is by the motion of so many seconds before, as with an IMU that is stamped late.
    """

    def __init__(
        self,
        scene: str | Scene,
        sensor: str = "mid360",
        seed: int = 0,
        seconds: float | None = None,
        *,
        imu: bool = True,
        wheels: bool | None = None,
        start: float = 0.0,
        pace: float = 1.0,
        beams: int | None = None,
        T_body_lidar: Pose | None = None,
        y_forward: bool = False,
        body: bool = False,
        deskewed: bool = False,
        deskew_lag: float = 0.0,
    ) -> None:
        scenes = SCENES | LIDAR_SCENES
        if isinstance(scene, str) and scene not in scenes:
            raise InputError(f"There is no scene {scene!r}. Give one of: {', '.join(scenes)}.")
        if sensor not in LIDARS:
            raise InputError(f"There is no LiDAR {sensor!r}. Give one of: {', '.join(LIDARS)}.")
        self.lidar = LIDARS[sensor]
        if beams is not None and not 0 < beams <= self.lidar.beams:
            raise InputError(f"{sensor} cannot fire {beams} beams. Give 1 to {self.lidar.beams}.")
        if not abs(deskew_lag) <= 1:
            raise InputError(f"The deskew lag is {deskew_lag} seconds. Give -1 to 1.")
        if deskew_lag and not deskewed:
            raise InputError("Only a deskewed cloud has a deskew_lag. Give deskewed=True too.")
        check_run(seed, seconds, RATE, pace)

        name, whole = (scene, scenes[scene](seed)) if isinstance(scene, str) else ("given", scene)
        self.scene = staged(whole, name, start, pace, wheels)
        self.seed, self.has_imu, self.is_deskewed = seed, imu, deskewed
        self.deskew_lag = deskew_lag
        self._R_sensor_lidar = f.at(0, 0, yaw=90 * y_forward)[:3, :3].round().astype(np.float32)
        mounting = np.eye(4) if T_body_lidar is None else T_body_lidar
        self.T_body_sensor = mounting @ se3.pose(self._R_sensor_lidar.T)
        self.T_sensor_imu = se3.pose(np.eye(3), self._R_sensor_lidar @ self.lidar.imu_at)

        self._solids = Solids(self.scene.shapes)
        carrier = _robot() if self.scene.path.is_driven else _walker()
        self.body = [each.moved(se3.inverse(self.T_body_sensor)) for each in carrier if body]
        self._body = Solids(self.body) if body else None

        # Any regular thinning would beat with the pattern, and leave out whole rings.
        shuffled = np.random.default_rng(0).permutation(self.lidar.beams)
        self._beams = np.sort(shuffled[:beams])
        shares = self._beams / self.lidar.beams
        self._delays = shares / RATE
        self._weights = np.linalg.solve(np.vander(KNOTS).T, np.vander(shares, len(KNOTS)).T)
        self._weights = self._weights.astype(np.float32)

        duration = min(seconds or np.inf, self.scene.duration)
        self.times = np.arange(max(round(duration * RATE), 1)) / RATE  # of each first beam
        self.truth = truth_of(deliveries(self.times, 1 / RATE, (), Chance()), self.pose)

    def pose(self, t: float) -> Pose:
        """`T_world_sensor`, t seconds from the start."""
        return self.scene.path.pose(t) @ self.T_body_sensor

    def events(self) -> Iterator[Scan | Reading]:
        """The clouds and the readings, in the order of `Recording.events`."""
        return merged(self, self.imu_samples(), self.wheel_samples())

    def imu_samples(self) -> Iterator[ImuSample]:
        """In the clouds' axes, as felt at `T_sensor_imu`; none if there is no IMU."""
        if self.has_imu:
            rng, ticks = np.random.default_rng([self.seed, 0, 1]), self._ticks(bmi085.RATE)
            yield from bmi085.measure(lambda t: self.pose(t) @ self.T_sensor_imu, ticks, EPOCH, rng)

    def wheel_samples(self) -> Iterator[WheelSample]:
        """For the clouds' frame; none if there are no wheels."""
        if (T_base_body := self.scene.T_base_body) is not None:
            rng, ticks = np.random.default_rng([self.seed, 0, 2]), self._ticks(odometer.RATE)
            T_optical_sensor = se3.pose(R_BODY_OPTICAL.T) @ self.T_body_sensor
            for each in odometer.measure(self.scene.path.pose, T_base_body, ticks, EPOCH, rng):
                yield WheelSample(each.stamp, each.T_wheels_sensor @ T_optical_sensor)

    def _ticks(self, rate: float) -> np.ndarray:
        """Times that reach past the last beam."""
        return np.arange(int((self.times[-1] + 1 / RATE + LEAD) * rate) + 1) / rate

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Cloud]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, i: int) -> Cloud:
        t, lidar = self.times[i], self.lidar
        # A generator for each sweep makes it independent of the sweeps made before.
        rng = np.random.default_rng([self.seed, 1 + i % len(self), 4])
        times = t + self._delays
        axes = self._R_sensor_lidar @ lidar.pattern(self._beams, times)
        rays = lidar.rays(axes, rng)

        T_first, R, moved = self._sweep(t)
        turned = np.einsum("ijn,jkn->ikn", R, rays)
        hits = self._solids.cast(T_first[:3, 3:] + moved, turned, times, lidar.ranges[1], rng)
        if self._body:
            own = self._body.cast(np.zeros_like(moved), rays, times, lidar.ranges[1], rng)
            albedo = np.where(own.ranges < hits.ranges, own.albedo, hits.albedo)
            hits = Hits(np.minimum(own.ranges, hits.ranges), albedo)

        ranges = lidar.measure(hits, rng)
        points, heard = axes * ranges, np.flatnonzero(ranges)
        if self.is_deskewed:
            T_first, R, moved = self._sweep(t - self.deskew_lag)
            points = T_first[:3, :3].T @ (np.einsum("ijn,jn->in", R, points) + moved)
        delays = None if self.is_deskewed else self._delays.take(heard).astype(np.float32)
        points = np.ascontiguousarray(points.take(heard, axis=1).T, np.float32)
        return Cloud(float(EPOCH + t), points, LIDAR_FRAME, times=delays)

    def _sweep(self, t: float) -> tuple[Pose, np.ndarray, np.ndarray]:
        """The pose at t. Then for each beam from t on, in the world's axes, the sensor's rotation
        (3, 3, n) and how far it has moved (3, n)."""
        knots = np.array([self.pose(t + each / RATE) for each in KNOTS])
        T_first = knots[0].copy()
        knots[:, :3, 3] -= T_first[:3, 3]  # so that float32 will do
        poses = knots[:, :3].reshape(-1, 12).T.astype(np.float32) @ self._weights
        poses = poses.reshape(3, 4, -1)
        return T_first, poses[:, :3], poses[:, 3]


def _robot() -> list[Shape]:
    """In the body frame: a deck under the sensor, and behind it a load and two masts."""
    return [
        f.box(-0.25, 0, -0.35, (0.9, 0.5, 0.25), f.GREY),
        f.box(-0.55, 0, -0.1, (0.3, 0.4, 0.3), f.BLUE),
        *(f.post(-0.3, y, -0.1, 0.04, 0.7, f.GREY) for y in (-0.22, 0.22)),
    ]


def _walker() -> list[Shape]:
    """In the body frame: the trunk and head of whoever holds the sensor out before them."""
    return [f.post(-0.75, 0, -0.7, 0.4, 0.85, f.BLUE), f.ball(-0.75, 0, 0.15, 0.22, f.WOOD)]
