"""Parameters that only the nodes use. They are declared without ROS, so one file serves the CLI."""

from dataclasses import dataclass

from ssl_slam.core.errors import InputError
from ssl_slam.core.params import Params, param

# The L515's visual presets, and librealsense's numbers for them.
PRESETS = {"no_ambient": 2, "low_ambient": 3, "max_range": 4, "short_range": 5}


@dataclass(frozen=True)
class RosParams(Params):
    """Frames and publishing. Their names have no prefix."""

    base_frame: str = param(
        "", "", None, "frame that `odom` tracks; empty is the root of the scan's static TF tree"
    )
    odom_frame: str = param("odom", "", None, "frame in which the pose never jumps")
    map_frame: str = param("map", "", None, "frame of the maps")
    publish_odom_tf: bool = param(True, "", None, "broadcast `odom → base_frame`")
    publish_map_tf: bool = param(True, "", None, "broadcast `map → odom`")
    transform_tolerance: float = param(0.2, "s", (0.0, 5.0), "how far ahead `map → odom` is dated")
    path_length: int = param(2000, "poses", (2, 20000), "most poses in `path`")
    map_period: float = param(2.0, "s", (0.1, 3600.0), "least time between two published maps")
    map_dir: str = param(
        "", "", None, "saved map to localize in: its folder or its `map.yaml`; empty maps afresh"
    )
    set_initial_pose: bool = param(
        False, "", None, "start in the saved map at `initial_pose.x`, `.y`, `.z` and `.yaw`"
    )
    resume: bool = param(False, "", None, "start in the saved map where the last run in it ended")
    floor_at_zero: bool = param(
        True, "", None, "raise a saved map whose floor is below zero, once a robot stands on that"
    )
    output_dir: str = param(
        "", "", None, "where each saved map gets a folder; empty is `ssl_slam` in the ROS home"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        frames = [self.map_frame, self.odom_frame, self.base_frame]
        if len(set(frames)) < 3 or "" in frames[:2] or any(f.startswith("/") for f in frames):
            raise InputError(
                f"map_frame, odom_frame and base_frame are {frames}. "
                "Give each a name of its own, with no leading slash."
            )


@dataclass(frozen=True)
class InitialPose(Params):
    """Where the base starts in a saved map. As AMCL's, their prefix is `initial_pose`."""

    x: float = param(0.0, "m", (-1e6, 1e6), "the base's start in the map frame")
    y: float = param(0.0, "m", (-1e6, 1e6), "the base's start in the map frame")
    z: float = param(0.0, "m", (-1e6, 1e6), "the base's start, which only chooses the storey")
    yaw: float = param(0.0, "rad", (-7.0, 7.0), "the base's first heading, anticlockwise from x")


@dataclass(frozen=True)
class SensorParams(Params):
    """What `sensor_node` reads."""

    source: str = param("l515", "", None, "`l515`, `sim:SCENE`, or the path of a recording")
    topic: str = param("", "", None, "scan topic of a bag that has several")
    rate: float = param(1.0, "", (0.01, 100.0), "speed of playback")
    loop: bool = param(False, "", None, "play again from the start")
    serial: str = param("", "", None, "serial number of the camera; empty is any")
    resolution: str = param("vga", "", None, "`qvga`, `vga` or `xga`, live or simulated")
    preset: str = param(
        "", "", None, "`no_ambient`, `low_ambient`, `max_range`, `short_range`; empty sets none"
    )
    color: bool = param(True, "", None, "publish colour, live or played")
    infrared: bool = param(True, "", None, "publish the infrared image, live or played")
    imu: bool = param(True, "", None, "stream the camera's IMU")
    python: str = param("", "", None, "interpreter that has pyrealsense2; empty is the node's own")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.source:
            raise InputError("sensor.source is empty. Set it to l515, sim:SCENE or a path.")
        if self.resolution not in ("qvga", "vga", "xga"):
            raise InputError(
                f"sensor.resolution is {self.resolution!r}. Set it to qvga, vga or xga."
            )
        if self.preset and self.preset not in PRESETS:
            raise InputError(
                f"sensor.preset is {self.preset!r}. Set it to one of: {', '.join(PRESETS)}."
            )
