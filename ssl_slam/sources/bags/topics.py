"""Which of a bag's topics are the scans, their CameraInfo and their pictures."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from posixpath import commonpath, commonprefix

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Camera
from ssl_slam.core.se3 import Pose
from ssl_slam.sources.bags.decoding import CAMERA_INFO, CLOUD, COMPRESSED, IMAGE
from ssl_slam.sources.bags.index import Bag
from ssl_slam.sources.messages import arrays as messages

# These share their encodings with depth, so only the name tells them apart.
NOT_DEPTH = re.compile(r"(^|[/_])(ir\d?($|[/_])|infra|confidence|amplitude|disparity)", re.I)
INFRARED = re.compile(r"(^|[/_])(ir\d?($|[/_])|infra|amplitude)", re.I)
# Words that say which form of a sensor's data a topic has, and not which sensor.
FORM = re.compile(
    r"depth|image|raw|rect|(un)?aligned|registered|to|color|rgbd?|infra\d?|ir|stereo|"
    r"point(s2?|cloud2?)?|cloud|compressed(depth)?"
)
STREAM = re.compile(r"(?:^|/)(?:aligned_depth|depth|points|cloud|image)", re.I)
MOVED = re.compile(r"(?<!un)aligned|registered|_to_")  # into another camera's view
WORLD_FRAMES = "map", "odom", "world", "camera_init"
TRANSPORT = re.compile(r"/compressed(Depth)?$")


@dataclass(frozen=True)
class Pictures:
    """A colour or infrared stream that can be laid over the scans."""

    topic: str
    camera: Camera
    T_camera_scan: Pose
    is_infrared: bool = False


def choose_scans(bag: Bag, wanted: Sequence[str], has_camera: bool) -> list[str]:
    """The wanted topics, or else the best of each sensor's."""
    if not (names := scan_topics(bag)):
        raise InputError(
            f"{bag.path} has no scans. Record a PointCloud2, or a depth Image and its CameraInfo. "
            + " ".join(bag.notes[:1])
        )
    remedy = f"Give --topic one of: {', '.join(names)}."
    known = {name.strip("/"): name for name in names}
    if missing := [each for each in wanted if each.strip("/") not in known]:
        raise InputError(f"{bag.path} has no depth images or clouds on {missing[0]}. {remedy}")
    if wanted:
        return list(dict.fromkeys(known[each.strip("/")] for each in wanted))
    if not (sensors := topics_by_sensor(bag, has_camera)):
        raise InputError(f"{bag.path} has mono16 images that may not be depth. {remedy}")
    for best, *others in sensors:
        if others:
            bag.notes.append(f"Using {best}. --topic can choose {' or '.join(others)} instead.")
    return [each[0] for each in sensors]


def scan_topics(bag: Bag) -> list[str]:
    """All that can be read as depth images or clouds."""
    return [name for name in bag.names(CLOUD, IMAGE, COMPRESSED) if _may_be_scans(bag, name)]


def topics_by_sensor(bag: Bag, has_camera: bool = False) -> list[list[str]]:
    """For each sensor, the topics of its scans with the best, the least processed, first.

    `has_camera` says that depth images need no CameraInfo.
    """

    def rank(name: str) -> tuple[bool, ...]:
        kind, info = bag.topics[name].kind, find_info(bag, name)
        is_usable = kind == CLOUD or has_camera or (info and _fits(bag, info, name))
        is_moved = bool(MOVED.search(name))
        return not is_usable, kind == CLOUD, is_moved, kind == COMPRESSED, "rect" not in name

    def are_of_one_sensor(a: str, b: str) -> bool:
        """They differ only in words for a form; or are two forms in one namespace."""
        are_beside = STREAM.split(a)[0] == STREAM.split(b)[0]
        return _sensor_words(a) == _sensor_words(b) or (are_beside and rank(a) != rank(b))

    names = [n for n in scan_topics(bag) if _encoding(bag, n) != "mono16" or "depth" in n.lower()]
    # A cloud in a world frame is some program's map.
    names = [name for name in names if frame_of(bag, name) not in WORLD_FRAMES] or names
    sensors: list[list[str]] = []
    for name in sorted(names, key=rank):
        its = (each for each in sensors if any(are_of_one_sensor(name, other) for other in each))
        if sensor := next(its, None):
            sensor.append(name)
        else:
            sensors.append([name])
    return sorted(sensors)


def info_beside(topic: str) -> str:
    """Where ROS publishes an image's CameraInfo."""
    return "/".join([*TRANSPORT.sub("", topic).split("/")[:-1], "camera_info"])


def find_info(bag: Bag, topic: str) -> str | None:
    """The CameraInfo beside the images, or else one in their frame: never just any camera's.

    Of several, one for the images' size comes first.
    """
    infos, frame = bag.names(CAMERA_INFO), frame_of(bag, topic)
    found = [name for name in infos if name == info_beside(topic)]
    found += _nearest_first([n for n in infos if frame and frame_of(bag, n) == frame], topic)
    return min(found, key=lambda info: not _fits(bag, info, topic), default=None)


def find_colour(bag: Bag, scans: str, others: Sequence[str] = ()) -> Pictures | None:
    """The nearest colour stream whose lens and place are known."""
    names = [name for name in bag.names(IMAGE, COMPRESSED) if _is_colour(bag, name)]
    names = _own(names, scans, others)
    # A camera's own stream, before pictures that were made from it.
    names.sort(key=lambda name: not re.search("colou?r|rgb", name))
    for name in _nearest_first(names, scans):
        frames = frame_of(bag, name), frame_of(bag, scans)
        T_color_scan = np.eye(4) if frames[0] == frames[1] else bag.tree.lookup(*frames)
        if (info := find_info(bag, name)) and T_color_scan is not None:
            return Pictures(
                name, messages.camera_from_message(bag.topics[info].sample, name), T_color_scan
            )
    if names:
        bag.notes.append(
            f"The colour on {names[0]} is not used. Record its CameraInfo and /tf_static as well."
        )
    return None


def find_infrared(
    bag: Bag, scans: str, depth: Camera, others: Sequence[str] = ()
) -> Pictures | None:
    """The nearest infrared stream. One that does not say otherwise is registered to the depth."""
    names = [n for n in bag.names(IMAGE, COMPRESSED) if INFRARED.search(n) and n != scans]
    names = _own([name for name in names if "aligned_depth" not in name], scans, others)
    for name in _nearest_first(names, scans):
        frames, info = (frame_of(bag, name), frame_of(bag, scans)), find_info(bag, name)
        camera = messages.camera_from_message(bag.topics[info].sample, name) if info else depth
        T_camera_scan = np.eye(4) if frames[0] == frames[1] else bag.tree.lookup(*frames)
        if T_camera_scan is None and not messages.is_aligned_to_color(frames[1]):
            T_camera_scan = np.eye(4)
        if T_camera_scan is not None:
            return Pictures(name, camera, T_camera_scan, is_infrared=True)
    if names:
        bag.notes.append(
            f"The infrared on {names[0]} is not used. Record its CameraInfo and /tf_static as well."
        )
    return None


def frame_of(bag: Bag, topic: str) -> str:
    """The frame of a topic's messages."""
    return bag.topics[topic].sample.header.frame_id.lstrip("/")


def _nearest_first(names: list[str], topic: str) -> list[str]:
    return sorted(names, key=lambda name: -len(commonpath([f"/{name}", f"/{topic}"])))


def _own(names: list[str], scans: str, others: Sequence[str]) -> list[str]:
    """Those whose name is no nearer to another sensor's topic than to the scans'."""

    def shared(a: str, b: str) -> int:
        return len(commonprefix([a, b]))

    return [n for n in names if all(shared(n, other) <= shared(n, scans) for other in others)]


def _sensor_words(name: str) -> list[str]:
    return [word for word in re.findall(r"[^/_]+", name.lower()) if not FORM.fullmatch(word)]


def _fits(bag: Bag, info: str, topic: str) -> bool:
    """Whether a CameraInfo is for images of a topic's size. A compressed one does not state it."""
    image, camera = bag.topics[topic].sample, messages.camera_from_message(bag.topics[info].sample)
    is_sized = bag.topics[topic].kind == IMAGE
    return not is_sized or (image.width, image.height) == (camera.width, camera.height)


def _encoding(bag: Bag, name: str) -> str:
    topic = bag.topics[name]
    return "" if topic.kind == CLOUD else messages.encoding_of(topic.sample)


def _may_be_scans(bag: Bag, name: str) -> bool:
    topic = bag.topics[name]
    if topic.kind == COMPRESSED and "jpeg" in topic.sample.format:
        return False
    depth = _encoding(bag, name) in messages.DEPTH_TYPES and not NOT_DEPTH.search(name)
    return depth or topic.kind == CLOUD


def _is_colour(bag: Bag, name: str) -> bool:
    known = _encoding(bag, name).lower() in (*messages.COLOR_ENCODINGS, "jpeg", "jpg", "png")
    # An image named for depth is a false-colour view of it.
    return known and not NOT_DEPTH.search(name) and "/depth/" not in name
