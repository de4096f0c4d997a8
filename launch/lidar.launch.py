"""Map from any LiDAR's cloud topic and IMU. The defaults are those of Livox's drivers."""

from launch.launch_description import LaunchDescription

from ssl_slam.ros.runtime.launching import on_clouds


def generate_launch_description() -> LaunchDescription:
    return on_clouds()
