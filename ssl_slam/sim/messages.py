"""Simulated frames as the ROS 2 messages that realsense-ros would publish."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from rosbags import interfaces
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from ssl_slam.core.scan import R_BODY_OPTICAL, Camera, DepthImage

TYPES = get_typestore(Stores.ROS2_HUMBLE)
NO_LIMIT = interfaces.QosTime(0, 0)
# TF listeners hear /tf_static only from a publisher that keeps its last message.
LATCHED = interfaces.Qos(
    history=interfaces.QosHistory.KEEP_LAST,
    depth=1,
    reliability=interfaces.QosReliability.RELIABLE,
    durability=interfaces.QosDurability.TRANSIENT_LOCAL,
    deadline=NO_LIMIT,
    lifespan=NO_LIMIT,
    liveliness=interfaces.QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=NO_LIMIT,
    avoid_ros_namespace_conventions=False,
)


def stream(images: Iterable[DepthImage], truth: np.ndarray) -> Iterator[tuple[str, int, Any]]:
    """The topic, the stamp in nanoseconds and the message, for images and their TUM rows."""
    for i, image in enumerate(images):
        stamp = int(image.stamp) * 10**9 + round(image.stamp % 1 * 1e6) * 1000
        header = _header(stamp, image.frame)
        if i == 0:
            yield "/tf_static", stamp, _mounting(_header(stamp, "camera_link"), image.frame)
        yield "/camera/depth/camera_info", stamp, _camera_info(header, image.camera)
        yield "/camera/depth/image_rect_raw", stamp, _image(header, image)
        yield "/ground_truth", stamp, _pose(_header(stamp, "world"), truth[i])


def _new(kind: str, *fields: Any, **named_fields: Any) -> Any:
    return TYPES.types[kind.replace("/", "/msg/")](*fields, **named_fields)


def _header(stamp: int, frame: str) -> Any:
    return _new("std_msgs/Header", _new("builtin_interfaces/Time", *divmod(stamp, 10**9)), frame)


def _mounting(header: Any, optical_frame: str) -> Any:
    rotation = _new("geometry_msgs/Quaternion", *Rotation.from_matrix(R_BODY_OPTICAL).as_quat())
    transform = _new("geometry_msgs/Transform", _new("geometry_msgs/Vector3", 0, 0, 0), rotation)
    stamped = _new("geometry_msgs/TransformStamped", header, optical_frame, transform)
    return _new("tf2_msgs/TFMessage", [stamped])


def _camera_info(header: Any, camera: Camera) -> Any:
    P = np.array([[camera.fx, 0, camera.cx, 0], [0, camera.fy, camera.cy, 0], [0, 0, 1, 0]])
    return _new(
        "sensor_msgs/CameraInfo",
        header=header,
        height=camera.height,
        width=camera.width,
        distortion_model="plumb_bob",
        d=np.zeros(5),
        k=P[:, :3].ravel(),
        r=np.eye(3).ravel(),
        p=P.ravel(),
        binning_x=0,
        binning_y=0,
        roi=_new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False),
    )


def _image(header: Any, image: DepthImage) -> Any:
    millimetres = np.rint(image.depth * (1000 * image.metres_per_unit)).astype("<u2")
    return _new(
        "sensor_msgs/Image",
        header=header,
        height=image.camera.height,
        width=image.camera.width,
        encoding="16UC1",
        is_bigendian=0,
        step=2 * image.camera.width,
        data=millimetres.ravel().view(np.uint8),
    )


def _pose(header: Any, row: np.ndarray) -> Any:
    position = _new("geometry_msgs/Point", *row[1:4])
    pose = _new("geometry_msgs/Pose", position, _new("geometry_msgs/Quaternion", *row[4:]))
    return _new("geometry_msgs/PoseStamped", header, pose)
