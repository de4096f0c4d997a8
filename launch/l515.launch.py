"""Map live with an L515."""

from launch.launch_description import LaunchDescription

from ssl_slam.ros.runtime.launching import BASE, LOCALIZING, WHEELS, Argument, flag, with_sensor

ARGUMENTS = [
    Argument("serial", "serial number of the camera, if there are several", "sensor.serial"),
    Argument("resolution", "qvga, vga or xga", "sensor.resolution"),
    Argument("preset", "no_ambient, low_ambient, max_range or short_range", "sensor.preset"),
    Argument("python", "interpreter that has pyrealsense2 2.54.2", "sensor.python"),
    Argument("color", "stream colour: true or false", "sensor.color", flag),
    Argument("infrared", "stream the infrared image: true or false", "sensor.infrared", flag),
    Argument("imu", "stream the IMU: true or false", "sensor.imu", flag),
    BASE,
    WHEELS,
    *LOCALIZING,
]


def generate_launch_description() -> LaunchDescription:
    return with_sensor(ARGUMENTS, source="l515")
