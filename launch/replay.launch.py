"""Map a recording, played at its own pace."""

from launch.launch_description import LaunchDescription

from ssl_slam.ros.runtime.launching import LOCALIZING, Argument, existing, flag, with_sensor

ARGUMENTS = [
    Argument("bag", "anything that `ssl-slam run` reads", "sensor.source", existing, default=None),
    Argument("topic", "scan topic, if the bag has several", "sensor.topic"),
    Argument("rate", "speed of playback; 1 is as recorded", "sensor.rate", float),
    Argument("loop", "play again from the start: true or false", "sensor.loop", flag),
    *LOCALIZING,
]


def generate_launch_description() -> LaunchDescription:
    return with_sensor(ARGUMENTS)
