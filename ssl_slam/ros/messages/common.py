"""Arrays and poses as ROS messages. The other direction is `sources.messages.arrays`."""

from array import array
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, TransformStamped, Vector3
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, PointField
from sensor_msgs_py import point_cloud2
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


def cloud_message(
    header: Header, rows: np.ndarray, names: Sequence[str] = ("x", "y", "z")
) -> PointCloud2:
    """An unorganised cloud with a float32 field for each column."""
    fields = [
        PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, name in enumerate(names)
    ]
    # Handed anything but an `array`, rclpy copies the data a byte at a time.
    data = array("B", np.asarray(rows, "<f4").tobytes())
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=fields,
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
    rows = np.zeros((sum(map(len, kinds)), len(FEATURE_FIELDS) + is_timed), "<f4")
    parts = np.split(rows, np.cumsum([len(each) for each in kinds[:-1]]))
    for kind, (part, each) in enumerate(zip(parts, kinds, strict=True)):
        part[:, :3], part[:, 3:6], part[:, 6], part[:, 7] = (
            *(each.points, each.directions, each.sigmas),
            kind,
        )
        if each.times is not None:
            part[:, 8] = each.times
    return cloud_message(header, rows, (*FEATURE_FIELDS, "time")[: rows.shape[1]])


def features_from_message(cloud: PointCloud2) -> Features:
    """The inverse of `features_message`."""
    names = tuple(field.name for field in cloud.fields)
    if names not in (FEATURE_FIELDS, (*FEATURE_FIELDS, "time")):
        raise InputError("It is a plain cloud. Give it to feature_node, as `points`.")
    rows = np.zeros((0, len(names)))
    if cloud.width * cloud.height:
        rows = point_cloud2.read_points_numpy(cloud).astype(float)

    def of(kind: int) -> Patches:
        part = rows[rows[:, 7] == kind]
        times = part[:, 8] if part[:, 8:].any() else None
        return Patches(part[:, :3], part[:, 3:6], part[:, 6], times)

    return Features(stamp_of(cloud), of(1), of(0), cache(partial(of, 2)))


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


def _quaternion(T: se3.Pose) -> Quaternion:
    x, y, z, w = map(float, Rotation.from_matrix(T[:3, :3]).as_quat())
    return Quaternion(x=x, y=y, z=z, w=w)
