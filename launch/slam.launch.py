"""Map from another driver's topics, or from `ros2 bag play`. The defaults are realsense-ros's."""

from launch.launch_description import LaunchDescription

from ssl_slam.ros.launching import Argument, Values, flag, on_topics

ARGUMENTS = [
    Argument("depth_topic", "depth images", default="/camera/depth/image_rect_raw"),
    Argument("camera_info_topic", "their CameraInfo", default="/camera/depth/camera_info"),
    Argument("points_topic", "a PointCloud2 to use in place of the depth images"),
    Argument("imu", "topic of the IMU, if there is one", default="/camera/imu"),
    Argument("wheel_odom", "topic of wheel odometry, if there is any", default="wheel_odom"),
    Argument("base_frame", "frame of the robot; TF must lead from it to the camera", "base_frame"),
    Argument("use_sim_time", "take the time from /clock: true or false", "use_sim_time", flag),
]


def inputs(values: Values) -> Values:
    """One kind of scan only: a driver may publish both, and each costs time to receive."""
    scans = {"depth/image": values["depth_topic"], "depth/camera_info": values["camera_info_topic"]}
    if "points_topic" in values:
        scans = {"points": values["points_topic"]}
    return {**scans, "imu": values["imu"], "wheel_odom": values["wheel_odom"]}


def generate_launch_description() -> LaunchDescription:
    return on_topics(ARGUMENTS, inputs)
