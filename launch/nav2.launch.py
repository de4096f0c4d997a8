"""Nav2 on our map, scan and TF: mapping as it goes, or localized in a saved map."""

from launch.launch_description import LaunchDescription

from ssl_slam.ros.runtime.nav2_launching import with_nav2


def generate_launch_description() -> LaunchDescription:
    return with_nav2()
