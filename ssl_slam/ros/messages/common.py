"""Arrays and poses as ROS messages. The other direction is `sources.messages.arrays`."""

import struct
from array import array
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, TransformStamped, Vector3
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.sources.messages.arrays import stamp_of

# The names that PCL and RViz know for a direction. `edge` is 0 for a plane, 1 for an edge and 2
# for a mark.
FEATURE_FIELDS = ("x", "y", "z", "normal_x", "normal_y", "normal_z", "sigma", "edge")


def header(stamp: Time | float, frame: str) -> Header:
    """A header, from a ROS time or from seconds."""
    if not isinstance(stamp, Time):
        sec, microseconds = divmod(round(stamp * 1e6), 1_000_000)
        stamp = Time(sec=sec, nanosec=1000 * microseconds)
    return Header(stamp=stamp, frame_id=frame)


def stamp_in(data: bytes) -> float:
    """Of a serialised message. Its header follows four bytes, which give the byte order."""
    sec, nanosec = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return sec + nanosec / 1e9


def cloud_message(
    header: Header, rows: np.ndarray, names: Sequence[str] = ("x", "y", "z")
) -> PointCloud2:
    """An unorganised cloud with a float32 field for each column."""
    # Handed anything but an `array`, rclpy copies the data a byte at a time.
    data = array("B")
    data.frombytes(np.ascontiguousarray(rows, "<f4").ravel().view(np.uint8).data)
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=_fields(tuple(names)),
        point_step=4 * len(names),
        row_step=len(data),
        data=data,
        is_dense=bool(np.isfinite(rows).all()),
    )


def colored_message(
    header: Header, points: np.ndarray, colors: np.ndarray | None, **others: np.ndarray | None
) -> PointCloud2:
    """Points with any (n, 3) uint8 colours, packed into the float `rgb` as PCL and RViz have it."""
    columns = dict(zip("xyz", points.T, strict=True))
    if colors is not None:
        packed = np.zeros((len(points), 4), np.uint8)
        packed[:, :3] = colors[:, ::-1]
        columns["rgb"] = packed.view("<f4")[:, 0]
    columns |= {name: each.ravel() for name, each in others.items() if each is not None}
    return cloud_message(header, np.array(list(columns.values()), "<f4").T, list(columns))


def features_message(header: Header, features: Features, marks: Patches) -> PointCloud2:
    """All kinds of feature in one cloud, with a last field `time` if any has times."""
    kinds = features.planes, features.edges, marks
    is_timed = any(each.times is not None for each in kinds)
    columns, start = np.zeros((len(FEATURE_FIELDS) + is_timed, sum(map(len, kinds))), "<f4"), 0
    for kind, each in enumerate(kinds):
        part = columns[:, start : (start := start + len(each))]
        part[:3], part[3:6], part[6], part[7] = each.points.T, each.directions.T, each.sigmas, kind
        if each.times is not None:
            part[8] = each.times
    return cloud_message(header, columns.T, (*FEATURE_FIELDS, "time")[: len(columns)])


def features_from_message(cloud: PointCloud2) -> Features:
    """The inverse of `features_message`."""
    names = tuple(field.name for field in cloud.fields)
    if names not in (FEATURE_FIELDS, (*FEATURE_FIELDS, "time")):
        raise InputError("It is a plain cloud. Give it to feature_node, as `points`.")
    if cloud.is_bigendian or len(cloud.data) != 4 * len(names) * cloud.width * cloud.height:
        raise InputError("It is not laid out as feature_node's. Publish its fields as float32.")
    columns = np.frombuffer(cloud.data, "<f4").reshape(-1, len(names)).T.astype(float, order="C")

    def of(kind: int) -> Patches:
        part = columns.compress(columns[7] == kind, axis=1)
        return Patches(part[:3].T, part[3:6].T, part[6], part[8] if part[8:].any() else None)

    return Features(stamp_of(cloud), of(1), of(0), partial(of, 2))


def vector_message(vector: np.ndarray) -> Vector3:
    """Plain floats: rclpy silently corrupts any other kind of number."""
    x, y, z = map(float, vector)
    return Vector3(x=x, y=y, z=z)


def pose_message(T: se3.Pose) -> Pose:
    """A geometry_msgs/Pose."""
    x, y, z = map(float, T[:3, 3])
    return Pose(position=Point(x=x, y=y, z=z), orientation=_quaternion(T))


def transform_message(header: Header, child: str, T_parent_child: se3.Pose) -> TransformStamped:
    """A transform whose parent is the header's frame."""
    message = TransformStamped(header=header, child_frame_id=child)
    message.transform.translation = vector_message(T_parent_child[:3, 3])
    message.transform.rotation = _quaternion(T_parent_child)
    return message


@cache
def _fields(names: tuple[str, ...]) -> list[PointField]:
    return [
        PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, name in enumerate(names)
    ]


def _quaternion(T: se3.Pose) -> Quaternion:
    x, y, z, w = se3.quaternion(T[:3, :3])
    return Quaternion(x=x, y=y, z=z, w=w)
