"""A robot with several sensors, each simulated by itself."""

from dataclasses import dataclass, replace

import numpy as np
from recordings import Messages, write_bag
from scipy.spatial.transform import Rotation
from staging import held, staged

from ssl_slam.core import se3
from ssl_slam.core.scan import R_BODY_OPTICAL
from ssl_slam.sim import furniture, places
from ssl_slam.sim.lidar_simulation import LidarSimulation
from ssl_slam.sim.paths import Path
from ssl_slam.sim.scenes import Scene
from ssl_slam.sim.simulation import EPOCH

FRONT, REAR = held(0.25, 0, 0.9, pitch=0), held(-0.3, 0.05, 0.7, yaw=np.pi, pitch=0.15)


def bare_wall():
    """The office, with a bare wall in place of its east side."""
    return [*places.office(), furniture.box(1.3, 0, 0, (0.1, 4, 2.5), furniture.WHITE)]


def along_the_wall(t):
    """`T_world_base`: it faces the wall, slides to and fro along it, and turns a little."""
    x, y = 0.2 + 0.08 * (1 - np.cos(1.3 * t)), -0.45 * np.cos(1.1 * t)
    return held(x, y, 0, yaw=0.1 * (1 - np.cos(1.7 * t)) - 0.1, pitch=0)


@dataclass(frozen=True)
class Sensor:
    """A depth camera, or else an E1R at 10 Hz. Its first scan is at `start` seconds."""

    frame: str
    T_base_body: np.ndarray
    rate: float = 30.0
    start: float = 0.0
    is_lidar: bool = False

    @property
    def T_base_sensor(self):
        return self.T_base_body @ se3.pose(np.eye(3) if self.is_lidar else R_BODY_OPTICAL)

    def scans(self, shapes, path, until, seed=0, **options):
        def pose(t):
            return path(t + self.start) @ self.T_base_body

        seed = 2 * seed + (self.frame != "front")
        if self.is_lidar:
            scene = Scene(shapes, Path(pose, until - self.start))
            scans = LidarSimulation(scene, "e1r", seed, beams=8000)
        else:
            scans = staged(shapes, pose, until - self.start, seed=seed, rate=self.rate, **options)
        return [replace(s, stamp=s.stamp + self.start, frame=self.frame) for s in scans]

    def truth(self, path, stamp):
        """`T_world_sensor`."""
        return path(stamp - EPOCH) @ self.T_base_sensor


def arriving(*streams):
    """In the order in which they come: a LiDAR's cloud only after its last point."""
    scans = [scan for stream in streams for scan in stream]
    return sorted(scans, key=lambda s: s.stamp + 0.1 * (getattr(s, "times", None) is not None))


def write_rig(path, sensors, scans, motion, links=None, more=()):
    """A bag with a namespace for each sensor, and the first's truth. `links` are those in TF."""
    build, entries = Messages(), list(more)

    def add(topic, message, stamp, frame):
        message.header.frame_id = frame
        time = round(stamp * 1e9)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(time, 10**9)
        entries.append((time, topic, message))

    def parts(T, kind):
        turn = Rotation.from_matrix(T[:3, :3]).as_quat()
        return build.make(kind, *T[:3, 3]), build.make("geometry_msgs/Quaternion", *turn)

    for scan in scans:
        at, camera, info = (scan.stamp, scan.frame), scan.camera, build.info()
        info.width, info.height = camera.width, camera.height
        info.k[[0, 4, 2, 5]] = camera.fx, camera.fy, camera.cx, camera.cy
        image = build.depth(scan.depth * scan.metres_per_unit, "16UC1")
        add(f"/{scan.frame}/depth/camera_info", info, *at)
        add(f"/{scan.frame}/depth/image", image, *at)
        if scan.frame == sensors[0].frame:
            T = sensors[0].truth(motion, scan.stamp)
            pose = build.make("geometry_msgs/Pose", *parts(T, "geometry_msgs/Point"))
            stamped = build.make("geometry_msgs/PoseStamped", build.header(), pose)
            add("/ground_truth", stamped, scan.stamp, "world")
    for each in sensors if links is None else links:
        T = build.make(
            "geometry_msgs/Transform", *parts(each.T_base_sensor, "geometry_msgs/Vector3")
        )
        link = build.make("geometry_msgs/TransformStamped", build.header(0, "base"), each.frame, T)
        entries.append((entries[0][0], "/tf_static", build.make("tf2_msgs/TFMessage", [link])))
    entries.sort(key=lambda entry: entry[0])
    return write_bag(path, "mcap", [each[1:] for each in entries], times=[e[0] for e in entries])
