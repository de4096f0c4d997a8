"""A simulation as the ROS 2 messages that a sensor's driver and a robot would publish."""

import heapq
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from rosbags import interfaces
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from ssl_slam.core import se3
from ssl_slam.core.scan import R_BODY_OPTICAL, Camera, Cloud, DepthImage
from ssl_slam.sim import color, wheels
from ssl_slam.sim.lidar_simulation import LIDAR_FRAME, LidarSimulation
from ssl_slam.sim.simulation import OPTICAL_FRAME, Simulation

Entry = tuple[str, int, Any]  # the topic, the stamp in nanoseconds and the message
Link = tuple[str, str, se3.Pose]  # the parent frame, the child and `T_parent_child`

COLOR_FRAME = "camera_color_optical_frame"
INFRARED_FRAME = "camera_infra_optical_frame"
IMU_FRAME = "camera_imu_optical_frame"
LIDAR_IMU_FRAME = "lidar_imu"
FLOAT32 = 7  # as a PointField has it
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


def stream(simulation: Simulation | LidarSimulation, scans: Iterable[Any]) -> Iterator[Entry]:
    """The messages of a simulation whose images or clouds are `scans`, by stamp."""
    if isinstance(simulation, LidarSimulation):
        links, T_body_scan = _lidar_links(simulation), simulation.T_body_sensor
        frames = _clouds(scans, simulation.truth)
        imu = _imu(simulation, "/lidar/imu", LIDAR_IMU_FRAME)
    else:
        links, T_body_scan = _camera_links(simulation), se3.pose(R_BODY_OPTICAL)
        frames = _frames(scans, simulation.truth)
        imu = _imu(simulation, "/camera/imu", IMU_FRAME)
    first = _nanoseconds(simulation.truth[0, 0])
    yield "/tf_static", first, _new("tf2_msgs/TFMessage", [_link(first, *each) for each in links])
    yield from heapq.merge(frames, imu, _wheels(simulation, T_body_scan), key=lambda each: each[1])


def _clouds(clouds: Iterable[Cloud], truth: np.ndarray) -> Iterator[Entry]:
    for i, cloud in enumerate(clouds):
        stamp = _nanoseconds(cloud.stamp)
        yield "/lidar/points", stamp, _point_cloud(_header(stamp, cloud.frame), cloud)
        yield _true_pose(stamp, truth[i])


def _frames(images: Iterable[DepthImage], truth: np.ndarray) -> Iterator[Entry]:
    for i, image in enumerate(images):
        stamp = _nanoseconds(image.stamp)
        header = _header(stamp, image.frame)
        if image.picture and (rgb := image.picture.load()) is not None:
            beside = _header(stamp, COLOR_FRAME)
            yield "/camera/color/camera_info", stamp, _camera_info(beside, image.picture.camera)
            yield "/camera/color/image_raw", stamp, _image(beside, rgb, "rgb8")
        if image.infrared and (grey := image.infrared.load()) is not None:
            beside = _header(stamp, INFRARED_FRAME)
            yield "/camera/infra/camera_info", stamp, _camera_info(beside, image.camera)
            yield "/camera/infra/image_rect_raw", stamp, _image(beside, grey, "mono8")
        millimetres = np.rint(image.depth * (1000 * image.metres_per_unit)).astype("<u2")
        yield "/camera/depth/camera_info", stamp, _camera_info(header, image.camera)
        yield "/camera/depth/image_rect_raw", stamp, _image(header, millimetres, "16UC1")
        yield _true_pose(stamp, truth[i])


def _true_pose(stamp: int, row: np.ndarray) -> Entry:
    message = _new("geometry_msgs/PoseStamped", _header(stamp, "world"), _pose(row[1:4], row[4:]))
    return "/ground_truth", stamp, message


def _imu(simulation: Simulation | LidarSimulation, topic: str, frame: str) -> Iterator[Entry]:
    for sample in simulation.imu_samples():
        stamp = _nanoseconds(sample.stamp)
        message = _new(
            "sensor_msgs/Imu",
            header=_header(stamp, frame),
            orientation=_new("geometry_msgs/Quaternion", 0, 0, 0, 1),
            orientation_covariance=np.r_[-1.0, np.zeros(8)],  # absent
            angular_velocity=_vector(sample.angular_velocity),
            angular_velocity_covariance=np.zeros(9),
            linear_acceleration=_vector(sample.acceleration),
            linear_acceleration_covariance=np.zeros(9),
        )
        yield topic, stamp, message


def _wheels(simulation: Simulation | LidarSimulation, T_body_scan: se3.Pose) -> Iterator[Entry]:
    if simulation.scene.T_base_body is None:
        return
    T_scan_base = se3.inverse(simulation.scene.T_base_body @ T_body_scan)
    previous = None
    for sample in simulation.wheel_samples():
        stamp, T = _nanoseconds(sample.stamp), sample.T_wheels_sensor @ T_scan_base
        rates = (
            np.zeros(6) if previous is None else se3.log(se3.inverse(previous) @ T) * wheels.RATE
        )
        pose = _pose(T[:3, 3], Rotation.from_matrix(T[:3, :3]).as_quat())
        twist = _new("geometry_msgs/Twist", _vector(rates[:3]), _vector(rates[3:]))
        message = _new(
            "nav_msgs/Odometry",
            header=_header(stamp, "wheel_odom"),
            child_frame_id="base_link",
            pose=_new("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
            twist=_new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
        )
        yield "/wheel_odom", stamp, message
        previous = T


def _nanoseconds(stamp: float) -> int:
    return int(stamp) * 10**9 + round(stamp % 1 * 1e6) * 1000


def _new(kind: str, *fields: Any, **named_fields: Any) -> Any:
    return TYPES.types[kind.replace("/", "/msg/")](*fields, **named_fields)


def _header(stamp: int, frame: str) -> Any:
    return _new("std_msgs/Header", _new("builtin_interfaces/Time", *divmod(stamp, 10**9)), frame)


def _vector(xyz: np.ndarray) -> Any:
    return _new("geometry_msgs/Vector3", *xyz)


def _link(stamp: int, parent: str, child: str, T: se3.Pose) -> Any:
    rotation = _new("geometry_msgs/Quaternion", *Rotation.from_matrix(T[:3, :3]).as_quat())
    transform = _new("geometry_msgs/Transform", _vector(T[:3, 3]), rotation)
    return _new("geometry_msgs/TransformStamped", _header(stamp, parent), child, transform)


def _lidar_links(simulation: LidarSimulation) -> list[Link]:
    links = [(LIDAR_FRAME, LIDAR_IMU_FRAME, simulation.T_sensor_imu)]
    if (T_base_body := simulation.scene.T_base_body) is not None:
        links.append(("base_link", LIDAR_FRAME, T_base_body @ simulation.T_body_sensor))
    return links


def _camera_links(simulation: Simulation) -> list[Link]:
    links = [("camera_link", OPTICAL_FRAME, se3.pose(R_BODY_OPTICAL))]
    if simulation.color_camera:
        T_link_color = se3.pose(R_BODY_OPTICAL) @ se3.inverse(color.T_COLOR_DEPTH)
        links.append(("camera_link", COLOR_FRAME, T_link_color))
    if simulation.has_infrared:
        links.append(("camera_link", INFRARED_FRAME, se3.pose(R_BODY_OPTICAL)))
    if simulation.has_imu:
        links.append(("camera_link", IMU_FRAME, se3.pose(R_BODY_OPTICAL)))
    if simulation.scene.T_base_body is not None:
        links.append(("base_link", "camera_link", simulation.scene.T_base_body))
    return links


def _point_cloud(header: Any, cloud: Cloud) -> Any:
    rows = cloud.points if cloud.times is None else np.column_stack([cloud.points, cloud.times])
    names = ["x", "y", "z", "time"][: rows.shape[1]]
    return _new(
        "sensor_msgs/PointCloud2",
        header=header,
        height=1,
        width=len(rows),
        fields=[_new("sensor_msgs/PointField", n, 4 * i, FLOAT32, 1) for i, n in enumerate(names)],
        is_bigendian=False,
        point_step=4 * len(names),
        row_step=4 * rows.size,
        data=rows.astype("<f4").ravel().view(np.uint8),
        is_dense=True,
    )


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


def _image(header: Any, pixels: np.ndarray, encoding: str) -> Any:
    return _new(
        "sensor_msgs/Image",
        header=header,
        height=pixels.shape[0],
        width=pixels.shape[1],
        encoding=encoding,
        is_bigendian=0,
        step=pixels[0].nbytes,
        data=pixels.ravel().view(np.uint8),
    )


def _pose(position: np.ndarray, quaternion: np.ndarray) -> Any:
    point = _new("geometry_msgs/Point", *position)
    return _new("geometry_msgs/Pose", point, _new("geometry_msgs/Quaternion", *quaternion))
