"""Find the sensor in a saved map, from another driver's topics or from `ros2 bag play`."""

from dataclasses import replace

from launch.launch_description import LaunchDescription

from ssl_slam.ros.runtime.launching import EXTEND, MAP, POSE, RESUME, on_topics


def generate_launch_description() -> LaunchDescription:
    return on_topics([replace(MAP, default=None), EXTEND, POSE, RESUME])
