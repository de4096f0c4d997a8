"""Small recordings and messages for tests, written without the project's own code."""

import io
import json
import struct
from itertools import groupby
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

ROOT = Path(__file__).resolve().parents[1]
ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
ROS1.register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)
CAMERA = {"width": 8, "height": 6, "fx": 7.0, "fy": 7.5, "cx": 3.5, "cy": 2.5}
BAG_KINDS = [
    *("ros1", "ros1 bz2", "ros1 lz4", "mcap storage"),
    *(s + v for s in ("mcap", "sqlite3") for v in ("", " bare", " split", " file", " message")),
]
DEPTH_FORMS = [
    "mono16",
    *(e + v for e in ("16UC1", "32FC1") for v in ("", " padded", " big-endian", " png", " rvl")),
]
CLOUD_FORMS = ["organised", "shuffled", "float64", "reordered", "zeros", "infinity", "x-forward"]


def real_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real recording {name} is not in ../shared/data")
    return path


def depth_images(count):
    depths = np.random.default_rng(0).integers(1200, 6000, (count, 6, 8), dtype=np.uint16)
    depths[:, 0, 0] = 60000  # which a signed type would misread
    return depths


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

    def compressed(self, form, data):
        data = np.frombuffer(data, np.uint8)
        return self.make("sensor_msgs/CompressedImage", self.header(), form, data)

    def depth(self, metres, form):
        """Depth in one of `DEPTH_FORMS`."""
        encoding, _, variant = form.partition(" ")
        values = np.round(metres * 1000).astype("<u2")
        if variant in ("png", "rvl"):
            a, b = (10100.0, -1009.0) if encoding == "32FC1" else (0.0, 0.0)
            if a:
                inverse = a / np.maximum(metres, 0.2) + b
                values = np.where(metres > 0.2, inverse.round(), 0).clip(0).astype("<u2")
            body = {"png": png, "rvl": rvl}[variant](values)
            header = struct.pack("<iff", 0, a, b)
            return self.compressed(f"{encoding}; compressedDepth {variant}", header + body)
        if encoding == "32FC1":
            values = np.where(metres > 0, metres, np.nan).astype("<f4")
        if variant == "big-endian":
            values = values.astype(values.dtype.newbyteorder(">"))
        return self.image(values, encoding, padding=4 * (variant == "padded"))

    def scan_cloud(self, metres, camera, form):
        """The points of a depth image in one of `CLOUD_FORMS`."""
        v, u = np.indices(metres.shape)
        x, y = (u - camera.cx) / camera.fx * metres, (v - camera.cy) / camera.fy * metres
        points = np.dstack([metres, -x, -y] if form == "x-forward" else [x, y, metres])
        points[metres == 0] = {"zeros": 0, "infinity": np.inf}.get(form, np.nan)
        if form == "shuffled":
            points = np.random.default_rng(0).permutation(points[metres > 0])[None]
        layouts = {
            "float64": (("<f8",) * 3, (0, 8, 16), 24),
            "reordered": ((">f4",) * 3, (16, 0, 8), 32, 12),
        }
        return self.cloud(points, *layouts.get(form, ()))

    def pose(self, second, x):
        position = self.make("geometry_msgs/Point", x, 2.0, 3.0)
        orientation = self.make("geometry_msgs/Quaternion", 0.0, 0.6, 0.0, 0.8)
        pose = self.make("geometry_msgs/Pose", position, orientation)
        return self.make("geometry_msgs/PoseStamped", self.header(second), pose)


def png(pixels):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG", compress_level=1)
    return file.getvalue()


def rvl(depth):
    """Width, height and the RVL stream, one pixel at a time."""
    runs = [list(run) for _, run in groupby(depth.ravel().tolist(), bool)]
    runs = [[]] * bool(runs[0][0]) + runs
    numbers, previous = [], 0
    for i, run in enumerate(runs + [[]] * (len(runs) % 2)):
        numbers.append(len(run))
        for value in run if i % 2 else []:
            step, previous = value - previous, value
            numbers.append(2 * step if step >= 0 else -2 * step - 1)
    nibbles = []
    for number in numbers:
        *low, high = map(int, reversed(f"{number:o}"))
        nibbles += [digit + 8 for digit in low] + [high]
    text = "".join(f"{nibble:x}" for nibble in nibbles) + "0" * (-len(nibbles) % 8)
    words = np.frombuffer(bytes.fromhex(text), ">u4").astype("<u4")
    return struct.pack("<II", *depth.shape[::-1]) + words.tobytes()


def write_bag(path, storage, entries, damaged=(), times=None):
    """Write (topic, message) pairs as one of `BAG_KINDS`, cutting short those in `damaged`."""
    storage, _, variant = storage.partition(" ")
    if variant == "split":  # in over ten files, so that their order is not the alphabet's
        path.mkdir()
        for i, part in enumerate(np.array_split(np.arange(len(entries)), 11)):
            chosen = [entries[j] for j in part], (), times and [times[j] for j in part]
            file = write_bag(path / f"part{i}", f"{storage} bare", *chosen)
            file.rename(path / f"bag_{i}{file.suffix}")
        return path
    if storage == "ros1":
        path = path.with_suffix(".bag")
        writer, store, serialize = rosbag1.Writer(path), ROS1, ROS1.serialize_ros1
        if variant:
            writer.set_compression(writer.CompressionFormat[variant.upper()])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        store, serialize = ROS2, ROS2.serialize_cdr
        if variant in ("file", "message", "storage"):
            mode = rosbag2.CompressionMode[variant.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for i, (topic, message) in enumerate(entries):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = bytes(serialize(message, kind))
            time = times[i] if times else 10**9 + i
            writer.write(connections[topic], time, data[:30] if i in damaged else data)
    if variant == "bare":
        (path / "metadata.yaml").unlink()
        return next(path.iterdir())
    return path


def write_scans(path, scans, kind="mcap", form="16UC1"):
    """DepthImages as one of `BAG_KINDS`, in one of `DEPTH_FORMS` or `CLOUD_FORMS`."""
    build, entries, times = Messages(ROS1 if kind.startswith("ros1") else ROS2), [], []
    for scan in scans:
        metres, camera = np.nan_to_num(scan.depth * scan.metres_per_unit, posinf=0), scan.camera
        metres[scan.depth == 65535] = 0
        if form in CLOUD_FORMS:
            batch = [("/camera/points", build.scan_cloud(metres, camera, form))]
        else:
            info, image = build.info(), build.depth(metres, form)
            info.width, info.height = camera.width, camera.height
            K = info.K if build.store is ROS1 else info.k
            K[[0, 4, 2, 5]] = camera.fx, camera.fy, camera.cx, camera.cy
            topic = "/camera/depth/image" + "/compressedDepth" * hasattr(image, "format")
            batch = [(topic, image), ("/camera/depth/camera_info", info)]
        for _, message in batch:
            times.append(round(scan.stamp * 1e9))
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(times[-1], 10**9)
        entries += batch
    return write_bag(path, kind, entries, times=times)


def small_scans(count):
    """Stand-ins for DepthImages, with a few holes."""
    depths = depth_images(count)
    depths[:, 0, :3] = depths[:, 4, 5] = 0
    camera = SimpleNamespace(**CAMERA)
    return [
        SimpleNamespace(stamp=100 + i / 8, depth=depth, metres_per_unit=0.001, camera=camera)
        for i, depth in enumerate(depths)
    ]
