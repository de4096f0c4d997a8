"""ROS 1 and ROS 2 bags of clouds or depth images, with any IMU and wheels, read without ROS."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.limits import InputParams
from ssl_slam.core.scan import Camera, Scan
from ssl_slam.sources import messages
from ssl_slam.sources.bag_readings import ReadingConverter, ReadingTopics, choose_topics
from ssl_slam.sources.messages import Message
from ssl_slam.sources.mounting import ScanFrame, StaticTree, axes_of
from ssl_slam.sources.ordering import Event, held_back
from ssl_slam.sources.recording import Recording, Unreadable, WarnOnce

log = logging.getLogger(__name__)

CLOUD = "sensor_msgs/msg/PointCloud2"
IMAGE = "sensor_msgs/msg/Image"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
POSE = "geometry_msgs/msg/PoseStamped"
IMU = "sensor_msgs/msg/Imu"
ODOMETRY = "nav_msgs/msg/Odometry"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
TRUTH_TOPIC = "/ground_truth"

Reader = Any  # an open `rosbags.highlevel.AnyReader`


def is_bag(path: Path) -> bool:
    """Whether a file or a folder is, by its names, a bag."""
    return (path / "metadata.yaml").is_file() or path.suffix in {".bag", ".mcap", ".db3"}


def open_bag(path: Path, topic: str | None, params: InputParams | None = None) -> Recording:
    """Choose the topic and read the camera and the ground truth now, and the scans later."""
    with _reading(path) as bag:
        if any(name.startswith("/device_0/sensor_") for name in bag.topics):
            raise InputError(
                f"{path} was recorded by the RealSense SDK, whose bags cannot be read yet. "
                "Record the topics of realsense-ros instead."
            )
        topic = _choose_topic(bag, path, topic)
        convert: Callable[[Message], Scan] = messages.cloud_from_message
        if bag.topics[topic].msgtype == IMAGE:
            convert = partial(messages.depth_from_message, camera=_find_camera(bag, path, topic))
        count = bag.topics[topic].msgcount
        others = choose_topics(topic, _topics(bag, IMU), _topics(bag, ODOMETRY))
        read = partial(_read_events, path, topic, count, convert, others)
        arrange = partial(held_back, kinds=others.kinds)
        return Recording(path.resolve().name, count, read, _read_truth(bag), arrange)


@contextmanager
def _reading(path: Path) -> Iterator[Reader]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise InputError("Reading a bag needs rosbags. Run `pip install rosbags`.") from error
    try:
        # Humble's bags hold no message definitions.
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as bag:
            yield bag
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as any error of SQLite, zstd, lz4 or struct.
        raise InputError(
            f"Cannot read the bag {path} ({_brief(error)}). If its recording was cut short, "
            "try `rosbag reindex` or `ros2 bag reindex`."
        ) from error


def _read_events(
    path: Path, topic: str, unread: int, convert: Callable[[Message], Scan], others: ReadingTopics
) -> Iterator[Event | Unreadable]:
    warn = WarnOnce(log)
    try:
        with _reading(path) as bag:
            if others.names:
                readings = ReadingConverter(others, _scan_frame(bag, topic, convert, warn))
            wanted = [each for each in bag.connections if each.topic in (topic, *others.names)]
            for connection, _, data in bag.messages(wanted):
                name = connection.topic
                unread -= name == topic
                try:
                    message = bag.deserialize(data, connection.msgtype)
                    yield from (
                        [convert(message)] if name == topic else readings.convert(name, message)
                    )
                except Exception as error:
                    if name == topic:
                        yield Unreadable(f"a message on {topic}: {_brief(error)}.")
                    else:
                        warn(f"Skipping damaged messages on {name}: {_brief(error)}.", name)
    except InputError as error:
        log.warning("The last %d frames are out of reach. %s", unread, error)
        yield from [Unreadable(f"{path} is damaged.")] * unread


def _scan_frame(
    bag: Reader, topic: str, convert: Callable[[Message], Scan], warn: WarnOnce
) -> ScanFrame:
    """Found ahead, since readings may be stored before the first scan and before /tf_static."""

    def scans() -> Iterator[Scan]:
        for message in _readable(bag, topic):
            with suppress(InputError):
                yield convert(message)

    tree = StaticTree()
    static = [name for name in _topics(bag, TRANSFORMS) if name.split("/")[-1] == "tf_static"]
    # Damage further on is for the pass that follows to report, once it has given all it can.
    with suppress(Exception):
        for link in (
            link for name in static for m in _readable(bag, name) for link in m.transforms
        ):
            with suppress(InputError):
                tree.add(link)
    frame = next((scan.frame for scan in scans()), "")
    return ScanFrame(frame, axes_of(scans()), cache(tree.lookup), warn)


def _choose_topic(bag: Reader, path: Path, wanted: str | None) -> str:
    depth_topics = [
        topic
        for topic in _topics(bag, IMAGE)
        if getattr(_first(bag, topic), "encoding", None) in messages.DEPTH_TYPES
    ]
    topics = sorted(depth_topics + _topics(bag, CLOUD))
    if not topics:
        raise InputError(
            f"{path} has no scans. Record a PointCloud2, or a 16UC1 or 32FC1 Image and CameraInfo."
        )
    choices = [name for name in topics if wanted is None or name.strip("/") == wanted.strip("/")]
    if len(choices) != 1:
        cause = "several scan topics" if choices else f"no depth images or clouds on {wanted}"
        raise InputError(f"{path} has {cause}. Give --topic one of: {', '.join(topics)}.")
    return choices[0]


def _find_camera(bag: Reader, path: Path, topic: str) -> Camera:
    """The CameraInfo beside the images, or else one in their frame: never just any camera's."""
    infos = {name: info for name in _topics(bag, CAMERA_INFO) if (info := _first(bag, name))}
    beside = "/".join([*topic.split("/")[:-1], "camera_info"])
    frame = _first(bag, topic).header.frame_id
    in_frame = (info for info in infos.values() if info.header.frame_id == frame)
    info = infos.get(beside) or next(in_frame, None)
    if info is None:
        raise InputError(f"{path} has no CameraInfo for {topic}. Record {beside} as well.")
    return messages.camera_from_message(info)


def _read_truth(bag: Reader) -> np.ndarray | None:
    if TRUTH_TOPIC not in _topics(bag, POSE):
        return None
    rows = [messages.tum_row_from_message(pose) for pose in _readable(bag, TRUTH_TOPIC)]
    # Motion capture reports NaN while its markers are hidden.
    rows = [row for row in rows if np.isfinite(row).all()]
    return np.array(rows) if rows else None


def _topics(bag: Reader, kind: str) -> list[str]:
    return [name for name, info in bag.topics.items() if info.msgtype == kind and info.msgcount]


def _first(bag: Reader, topic: str) -> Message:
    return next(_readable(bag, topic), None)


def _readable(bag: Reader, topic: str) -> Iterator[Message]:
    for connection, _, data in bag.messages(bag.topics[topic].connections):
        try:
            yield bag.deserialize(data, connection.msgtype)
        except Exception as error:
            log.debug("Passing over a message on %s: %s", topic, error)


def _brief(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__
