"""Write a simulation out as a recording, whole or not at all."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from PIL import Image
from rosbags.rosbag2 import StoragePlugin, Writer

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Cloud
from ssl_slam.export.ply import encode_ply
from ssl_slam.export.tum import tum_row
from ssl_slam.sim import color, l515, messages
from ssl_slam.sim.lidar_simulation import LidarSimulation
from ssl_slam.sim.rosette import rosette_clouds, rosette_truth
from ssl_slam.sim.simulation import Simulation

Progress = Callable[[Iterable[Any]], Iterable[Any]]  # passes scans through

POSE_ROW = "stamp tx ty tz qx qy qz qw"
STORAGES = {"mcap": StoragePlugin.MCAP, "sqlite3": StoragePlugin.SQLITE3}


def write_folder(simulation: Simulation, path: Path | str, progress: Progress = iter) -> None:
    """The TUM layout, with `camera.json`, `groundtruth.txt` and any pictures and readings."""
    with _staged(Path(path)) as folder:
        lines: dict[str, list[str]] = defaultdict(lambda: ["# stamp path"])
        for image in progress(simulation):
            rgb, ir = (each.load() if each else None for each in (image.picture, image.infrared))
            for kind, pixels in [("depth", image.depth), ("rgb", rgb), ("ir", ir)]:
                if pixels is not None:
                    name = f"{kind}/{image.stamp:.6f}.png"
                    (folder / kind).mkdir(parents=True, exist_ok=True)
                    Image.fromarray(pixels).save(folder / name, compress_level=1)
                    lines[kind].append(f"{image.stamp:.6f} {name}")
        for kind, index in lines.items():
            (folder / f"{kind}.txt").write_text("\n".join(index) + "\n")

        camera = asdict(simulation.camera) | {"depth_units_per_metre": 1 / l515.METRES_PER_UNIT}
        if simulation.color_camera:
            offset = {"T_color_depth": color.T_COLOR_DEPTH.ravel().tolist()}
            camera["color"] = asdict(simulation.color_camera) | offset
        (folder / "camera.json").write_text(json.dumps(camera, indent=2) + "\n")
        _write_tables(simulation, folder)


def write_clouds(simulation: LidarSimulation, path: Path | str, progress: Progress = iter) -> None:
    """A folder of PLY clouds with their points' times, `groundtruth.txt` and any readings."""
    with _staged(Path(path)) as folder:
        _write_plys(progress(simulation), folder)
        _write_tables(simulation, folder)


def write_rosette(simulation: Simulation, path: Path | str) -> None:
    """A folder of sparse PLY clouds, with the truth of their frame."""
    with _staged(Path(path)) as folder:
        _write_plys(rosette_clouds(simulation), folder)
        if not len(truth := rosette_truth(simulation)):
            raise InputError("That is too short for one cloud. Give 0.1 seconds or more.")
        np.savetxt(folder / "groundtruth.txt", truth, "%.6f", header=POSE_ROW)


def write_bag(
    simulation: Simulation | LidarSimulation,
    path: Path | str,
    storage: str = "mcap",
    progress: Progress = iter,
) -> None:
    """A ROS 2 bag with the sensor's topics, any wheel odometry and the true poses."""
    if storage not in STORAGES:
        raise InputError(f"There is no storage {storage!r}. Give one of: {', '.join(STORAGES)}.")
    # Version 9 spells QoS in a way that Humble cannot read.
    with (
        _staged(Path(path)) as folder,
        Writer(folder, version=8, storage_plugin=STORAGES[storage]) as bag,
    ):
        connections = {}
        for topic, stamp, message in messages.stream(simulation, progress(simulation)):
            kind = message.__msgtype__
            if topic not in connections:
                qos = [messages.LATCHED] if topic == "/tf_static" else []
                connections[topic] = bag.add_connection(
                    topic, kind, typestore=messages.TYPES, offered_qos_profiles=qos
                )
            bag.write(connections[topic], stamp, messages.TYPES.serialize_cdr(message, kind))


def _write_plys(clouds: Iterable[Cloud], folder: Path) -> None:
    folder.mkdir()
    for cloud in clouds:
        (folder / f"{cloud.stamp:.6f}.ply").write_bytes(encode_ply(cloud.points, times=cloud.times))


def _write_tables(simulation: Simulation | LidarSimulation, folder: Path) -> None:
    np.savetxt(folder / "groundtruth.txt", simulation.truth, "%.6f", header=POSE_ROW)
    if imu := [[s.stamp, *s.angular_velocity, *s.acceleration] for s in simulation.imu_samples()]:
        np.savetxt(folder / "imu.txt", imu, "%.6f", header="stamp wx wy wz ax ay az")
    if wheels := [tum_row(s.stamp, s.T_wheels_sensor) for s in simulation.wheel_samples()]:
        np.savetxt(folder / "wheel_odom.txt", wheels, "%.6f", header=POSE_ROW)


@contextmanager
def _staged(path: Path) -> Iterator[Path]:
    """A place to build a folder, which moves to `path` once it is complete."""
    try:
        if path.exists() and not (path.is_dir() and not any(path.iterdir())):
            raise InputError(f"{path} exists and is not an empty folder. Give a new path.")
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".partial-", dir=target.parent) as scratch:
            # It has its final name already, because a bag names its files after its folder.
            staged = Path(scratch, target.name)
            yield staged
            staged.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another path.") from error
