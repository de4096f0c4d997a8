"""Map from another driver's topics, or from `ros2 bag play`. The defaults are realsense-ros's."""

from launch.launch_description import LaunchDescription

from ssl_slam.ros.runtime.launching import on_topics


def generate_launch_description() -> LaunchDescription:
    return on_topics([])
