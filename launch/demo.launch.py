"""Map a simulated scene: no camera and no data needed."""

from launch.launch_description import LaunchDescription

from ssl_slam.ros.runtime.launching import Argument, with_sensor
from ssl_slam.sim.scenes import SCENES

ARGUMENTS = [
    Argument("scene", f"one of: {', '.join(SCENES)}", "sensor.source", "sim:{}".format, "demo"),
    Argument("resolution", "qvga, vga or xga", "sensor.resolution"),
]


def generate_launch_description() -> LaunchDescription:
    return with_sensor(ARGUMENTS)
