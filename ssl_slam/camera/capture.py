"""Stream one L515 to standard output: `python capture.py SETTINGS_AS_JSON`.

The last pyrealsense2 that knows the L515 has no wheel for Python 3.12, so this script may run
under another interpreter than the node. It imports only that and the standard library.

A packet is one line of JSON, then as many raw bytes as its "size" says. The first is "start",
and the rest are named for their stream. On any trouble the script sends "problem" and ends.
"""

from __future__ import annotations

import ctypes
import json
import os
import signal
import sys
import time
from contextlib import ExitStack, suppress
from typing import Any, BinaryIO

INSTALL = (
    "Install pyrealsense2==2.54.2.5684 under Python 3.11 or 3.10, "
    "and set sensor.python to that interpreter."
)
NEWEST_LIBRARY = (2, 54)
COLOR_WIDTH = 960  # pixels; enough to colour the map, at little cost
IMU_RATE = 200  # Hz
QUEUE_LENGTH = 64  # frames of all streams, about 0.14 s; older ones are dropped
SPOKEN = {"color": "colour", "infrared": "infrared", "imu": "the IMU"}
PR_SET_PDEATHSIG = 1  # from linux/prctl.h

rs: Any  # pyrealsense2, once `import_library` has run


class Problem(Exception):
    """Why there are no frames, and the remedy."""


def main() -> None:
    """Stream until the camera fails or the reader goes away."""
    # A closed pipe ends us at the next frame. This also does when we hang inside the library.
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    # librealsense prints to standard output, which would corrupt the packets.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(BrokenPipeError), pipe:
        try:
            import_library()
            stream(pipe, json.loads(sys.argv[1]))
        except Problem as problem:
            send(pipe, "problem", text=str(problem))
        except RuntimeError as error:
            remedy = "Close other programs that use it, check its udev rules, or plug it in again."
            send(pipe, "problem", text=f"The L515 failed: {' '.join(str(error).split())}. {remedy}")


def send(pipe: BinaryIO, kind: str, payload: bytes = b"", **fields: Any) -> None:
    """Write one packet."""
    pipe.write(json.dumps({"kind": kind, "size": len(payload), **fields}).encode() + b"\n")
    pipe.write(payload)
    pipe.flush()


def import_library() -> None:
    """Import late, so that a failure can be reported like any other."""
    global rs
    try:
        import pyrealsense2 as rs
    except ImportError as error:
        cause = f"{sys.executable} cannot import pyrealsense2 ({error})."
        raise Problem(f"{cause} {INSTALL}") from error


def stream(pipe: BinaryIO, settings: dict[str, Any]) -> None:
    """Open the camera and pass its frames on."""
    device = find_device(settings["serial"])
    profiles = choose_profiles(device, settings)
    queue = rs.frame_queue(QUEUE_LENGTH, keep_frames=True)
    try:
        with ExitStack() as running:
            # A pipeline would hold depth back to pair it with colour, so each sensor runs alone.
            started: dict[str, Any] = {}
            warnings: list[str] = []
            for sensor in device.query_sensors():
                names = {profile.stream_type().name for profile in profiles_of(sensor)}
                wanted = {name: profiles[name] for name in profiles if name in names}
                while wanted:
                    try:
                        streams = {n: calibration(p, profiles["depth"]) for n, p in wanted.items()}
                        start_sensor(sensor, [*wanted.values()], queue, settings["preset"], running)
                        started.update(streams)
                        break
                    except RuntimeError as error:
                        wanted = give_up_one(wanted, error, warnings)
            if settings["imu"] and "gyro" not in profiles:
                warnings.append(doing_without("imu", RuntimeError("the camera offers none")))
            send(pipe, "start", streams=started, warnings=warnings, **describe(device))
            forward(queue, pipe, settings["patience"])
    except Problem:
        quietly(device.hardware_reset)  # A camera that has stalled may stay so when reopened.
        raise


def find_device(serial: str) -> Any:
    """The L515 with this serial number, or any if it is empty."""
    found = {
        info(device, "serial_number"): device
        for device in rs.context().query_devices()
        if "L515" in info(device, "name")
    }
    for number, device in found.items():
        # The label on the camera leaves out the leading zeros.
        if not serial or number.lower().lstrip("0") == serial.lower().lstrip("0"):
            return device
    if found:
        choices = ", ".join(found)
        raise Problem(f"No L515 has the serial number {serial}. Set sensor.serial to: {choices}.")
    version = getattr(rs, "pyrealsense2", rs).__version__  # A wheel wraps the module in a package.
    if tuple(int(part) for part in version.split(".")[:2]) > NEWEST_LIBRARY:
        raise Problem(f"librealsense {version} is too new: the L515 left after 2.54.2. {INSTALL}")
    raise Problem(
        "No L515 found. Plug it into USB 3, and install librealsense's udev rules. If lsusb lists "
        "it, the kernel may lack the HID sensor driver (hid_sensor_hub), as on a Jetson: build "
        "librealsense with -DFORCE_RSUSB_BACKEND=ON, as docs/install.md shows."
    )


def choose_profiles(device: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """One profile a stream. Depth is a must; the others are taken if the camera has them."""
    offered = [profile for sensor in device.query_sensors() for profile in profiles_of(sensor)]

    def of(name: str, layout: Any) -> list[Any]:
        return [p for p in offered if p.stream_type().name == name and p.format() == layout]

    depths = [p for p in of("depth", rs.format.z16) if size(p) == settings["size"]]
    if not depths and on_usb_2(device):
        raise Problem(
            "The L515 is on USB 2, which carries only 320×240. "
            "Use a USB 3 port and cable, or set sensor.resolution to qvga."
        )
    if not depths:
        raise Problem(
            "The L515 offers no depth at {}×{}. ".format(*settings["size"])
            + "Choose another sensor.resolution, or update its firmware."
        )
    chosen = {"depth": depths[0]}
    greys = [p for p in of("infrared", rs.format.y8) if size(p) == settings["size"]]
    if settings["infrared"] and greys:
        chosen["infrared"] = greys[0]
    if settings["color"] and not on_usb_2(device) and (colors := of("color", rs.format.rgb8)):
        chosen["color"] = min(
            colors, key=lambda p: (abs(p.fps() - 30), abs(size(p)[0] - COLOR_WIDTH))
        )
    motions = {name: of(name, rs.format.motion_xyz32f) for name in ("gyro", "accel")}
    if settings["imu"] and all(motions.values()):
        for name, rates in motions.items():
            chosen[name] = min(rates, key=lambda p: abs(p.fps() - IMU_RATE))
    return chosen


def start_sensor(
    sensor: Any, profiles: list[Any], queue: Any, preset: int | None, running: ExitStack
) -> None:
    """Start one sensor, and leave the steps that stop it in `running`."""
    # It starts off, and then the stamps drift from the host's and wrap every 71.6 minutes.
    if sensor.supports(rs.option.global_time_enabled):
        sensor.set_option(rs.option.global_time_enabled, 1)
    if preset is not None and profiles[0].stream_type() == rs.stream.depth:
        sensor.set_option(rs.option.visual_preset, preset)
    sensor.open(profiles)
    try:
        sensor.start(queue)
    except RuntimeError:
        quietly(sensor.close)  # It may be opened again, with fewer streams.
        raise
    running.callback(quietly, sensor.close)
    running.callback(quietly, sensor.stop)


def give_up_one(wanted: dict[str, Any], error: RuntimeError, warnings: list[str]) -> dict[str, Any]:
    """The streams to try next on a sensor that would not start. Depth is never given up."""
    if list(wanted) == ["depth"]:
        raise error
    name = next((each for each in ("infrared", "color") if each in wanted), "imu")
    warnings.append(doing_without(name, error))
    return {"depth": wanted["depth"]} if "depth" in wanted else {}


def doing_without(name: str, error: RuntimeError) -> str:
    """The warning for a stream that will not open."""
    return (
        f"Going on without {SPOKEN[name]}, which would not open "
        f"({' '.join(str(error).split())}). Check the udev rules, or set sensor.{name} to false."
    )


def calibration(profile: Any, depth: Any) -> dict[str, Any]:
    """The camera's own, for one stream."""
    to_depth = profile.get_extrinsics_to(depth)
    found = {"rotation": to_depth.rotation, "translation": to_depth.translation}
    if profile.is_video_stream_profile():
        lens = profile.as_video_stream_profile().get_intrinsics()
        pinhole = [lens.width, lens.height, lens.fx, lens.fy, lens.ppx, lens.ppy]
        found.update(pinhole=pinhole, distortion=lens.coeffs)
    return found


def describe(device: Any) -> dict[str, Any]:
    """What holds for all its streams."""
    return {
        "serial": info(device, "serial_number"),
        "usb_2": on_usb_2(device),
        "metres_per_unit": device.first_depth_sensor().get_depth_scale(),
    }


def forward(queue: Any, pipe: BinaryIO, patience: float) -> None:
    """Send every frame, until `patience` seconds pass with no depth."""
    last_depth = time.monotonic()
    while time.monotonic() - last_depth < patience:
        arrived, frame = queue.try_wait_for_frame(100)
        if not arrived:
            continue
        name = frame.profile.stream_type().name
        times = {
            "time": frame.get_timestamp() / 1000,
            "on_host": frame.get_frame_timestamp_domain() != rs.timestamp_domain.hardware_clock,
            "arrival": time.time(),
        }
        if frame.is_motion_frame():
            reading = frame.as_motion_frame().get_motion_data()
            send(pipe, name, xyz=[reading.x, reading.y, reading.z], **times)
        else:
            send(pipe, name, bytes(frame.get_data()), **times)
        if name == "depth":
            last_depth = time.monotonic()
    raise Problem("The L515 has stopped sending depth. Check its cable and power. Reconnecting.")


def info(device: Any, name: str) -> str:
    """One of the device's descriptions, or nothing."""
    key = getattr(rs.camera_info, name)
    return device.get_info(key) if device.supports(key) else ""


def profiles_of(sensor: Any) -> list[Any]:
    """An IMU that cannot be read may refuse even to list them."""
    try:
        return list(sensor.profiles)
    except RuntimeError:
        if sensor.is_depth_sensor():
            raise
        return []


def on_usb_2(device: Any) -> bool:
    """Whether the link is too slow for all but the least resolution."""
    return info(device, "usb_type_descriptor").startswith("2")


def size(profile: Any) -> list[int]:
    """Width and height."""
    video = profile.as_video_stream_profile()
    return [video.width(), video.height()]


def quietly(step: Any) -> None:
    """An unplugged camera refuses even to stop."""
    with suppress(RuntimeError):
        step()


if __name__ == "__main__":
    main()
