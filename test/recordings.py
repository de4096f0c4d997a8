"""Small recordings and messages for tests, written without the project's own code."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

ROOT = Path(__file__).resolve().parents[1]
ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
CAMERA = {"width": 8, "height": 6, "fx": 7.0, "fy": 7.5, "cx": 3.5, "cy": 2.5}


def real_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real recording {name} is not in ../shared/data")
    return path


def depth_images(count):
    return np.random.default_rng(0).integers(500, 60000, (count, 6, 8), dtype=np.uint16)


def write_folder(folder, depths):
    (folder / "depth").mkdir(parents=True)
    for i, depth in enumerate(depths):
        Image.fromarray(depth).save(folder / f"depth/{i}.png")
    index = "".join(f"{100 + i / 4} depth/{i}.png\n" for i in range(len(depths)))
    (folder / "depth.txt").write_text(f"# stamp file\n{index}")
    (folder / "camera.json").write_text(json.dumps(CAMERA | {"depth_units_per_metre": 4000}))
    return folder


class Messages:
    """Builds the messages of one ROS version."""

    def __init__(self, store=ROS2):
        self.store = store

    def make(self, kind, *values, **named):
        return self.store.types[kind.replace("/", "/msg/")](*values, **named)

    def header(self, second=100, frame="optical"):
        stamp = self.make("builtin_interfaces/Time", second, 250_000_000)
        sequence = [0] if self.store is ROS1 else []
        return self.make("std_msgs/Header", *sequence, stamp, frame)

    def image(self, depth, encoding="16UC1", padding=0, second=100):
        rows = np.pad(depth.view(np.uint8), [(0, 0), (0, padding)], constant_values=0xAB)
        layout = *depth.shape, encoding, int(depth.dtype.byteorder == ">"), rows.shape[1]
        return self.make("sensor_msgs/Image", self.header(second), *layout, rows.ravel())

    def info(self, frame="optical", fx=7.0, binning=0, roi=(0, 0, 0, 0)):
        K = np.array([fx, 0, 3.5, 0, 7.5, 2.5, 0, 0, 1])
        model = "plumb_bob", np.zeros(5), K, np.zeros(9), np.zeros(12)
        region = self.make("sensor_msgs/RegionOfInterest", *roi, False)
        header = self.header(frame=frame)
        return self.make("sensor_msgs/CameraInfo", header, 6, 8, *model, binning, binning, region)

    def cloud(self, points, formats=("<f4",) * 3, offsets=(0, 4, 8), step=16, padding=0):
        layout = {"names": list("xyz"), "formats": formats, "offsets": offsets, "itemsize": step}
        records = np.zeros(points.shape[:2], np.dtype(layout))
        records["x"], records["y"], records["z"] = np.moveaxis(points, 2, 0)
        rows = np.pad(records.view(np.uint8), [(0, 0), (0, padding)], constant_values=0xAB)
        fields = [
            self.make("sensor_msgs/PointField", name, offset, {"4": 7, "8": 8}[code[-1]], 1)
            for name, offset, code in zip("xyz", offsets, formats, strict=True)
        ]
        shape = *records.shape, fields, formats[0][0] == ">", step, rows.shape[1]
        return self.make("sensor_msgs/PointCloud2", self.header(), *shape, rows.ravel(), False)

    def pose(self, second, x):
        position = self.make("geometry_msgs/Point", x, 2.0, 3.0)
        orientation = self.make("geometry_msgs/Quaternion", 0.0, 0.6, 0.0, 0.8)
        pose = self.make("geometry_msgs/Pose", position, orientation)
        return self.make("geometry_msgs/PoseStamped", self.header(second), pose)


def write_bag(path, storage, entries, damaged=()):
    """Write (topic, message) pairs, cutting short those whose index is in `damaged`."""
    if storage == "ros1":
        path = path.with_suffix(".bag")
        writer, store, serialize = rosbag1.Writer(path), ROS1, ROS1.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        store, serialize = ROS2, ROS2.serialize_cdr
    connections = {}
    with writer:
        for i, (topic, message) in enumerate(entries):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = serialize(message, kind)
            writer.write(connections[topic], 10**9 + i, data[:30] if i in damaged else data)
    return path
