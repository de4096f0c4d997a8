"""A software device of the real librealsense that poses as an L515.

`interpreter` writes a program to give as `sensor.python`. It plugs the device in, then runs the
capture script unchanged.
"""

import json
import os
import runpy
import shlex
import signal
import sys
import threading
import time
from pathlib import Path

SERIAL = "f0123456"
SIZES = [(320, 240), (640, 480)]
COLOR_SIZES = [(64, 36), (96, 54)]
RAW_DEPTH = 4003  # quarters of a millimetre
# The colour camera is turned a quarter about z, so that a transposed rotation shows.
R_DEPTH_COLOR = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
COLOR_IN_DEPTH = [0.0, -0.015625, 0.0]


def interpreter(folder, **story):
    """The program's path. Calling again changes what the next connection meets."""
    (folder / "story.json").write_text(json.dumps(story))
    path = folder / "python"
    if not path.exists():
        command = shlex.join([sys.executable, __file__, str(folder)])
        path.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        path.chmod(0o755)
    return str(path)


def seen(folder):
    """The process and the options with which the device last gave a first frame."""
    return json.loads((folder / "seen.json").read_text())


def _video(rs, sensor, stream, layout, bytes_per_pixel, width, height):
    lens = rs.intrinsics()
    lens.width, lens.height, lens.fx, lens.fy = width, height, 230.0, 231.0
    lens.ppx, lens.ppy, lens.model = width / 2, height / 2, rs.distortion.brown_conrady
    lens.coeffs = [0.125, -0.5, 0, 0, 0.25] if stream == rs.stream.color else [0] * 5
    video = rs.video_stream()
    video.type, video.fmt, video.bpp, video.fps = stream, layout, bytes_per_pixel, 30
    video.width, video.height, video.intrinsics = width, height, lens
    video.uid = width + int(stream)
    return sensor.add_video_stream(video)


def _motion(rs, sensor, stream, rate):
    motion = rs.motion_stream()
    motion.type, motion.fmt, motion.fps = stream, rs.format.motion_xyz32f, rate
    motion.uid = 1000 + rate + int(stream)
    return sensor.add_motion_stream(motion)


def _place(rs, profiles, depths, rotation, translation):
    extrinsics = rs.extrinsics()
    extrinsics.rotation = [row[column] for column in range(3) for row in rotation]
    extrinsics.translation = translation
    for profile in profiles:
        for depth in depths:
            profile.register_extrinsics_to(depth, extrinsics)


def _build(rs, usb):
    device = rs.software_device()
    device.update_info(rs.camera_info.name, "Intel RealSense L515")
    device.register_info(rs.camera_info.serial_number, SERIAL)
    device.register_info(rs.camera_info.usb_type_descriptor, usb)
    sensors = depth, color, motion = [device.add_sensor(name) for name in ("D", "C", "M")]

    sizes = SIZES[:1] if usb.startswith("2") else SIZES
    depths = [_video(rs, depth, rs.stream.depth, rs.format.z16, 2, *size) for size in sizes]
    colors = [_video(rs, color, rs.stream.color, rs.format.rgb8, 3, *size) for size in COLOR_SIZES]
    greys = [_video(rs, depth, rs.stream.infrared, rs.format.y8, 1, *size) for size in sizes]
    _place(rs, greys, depths, [[1, 0, 0], [0, 1, 0], [0, 0, 1]], [0.0, 0.0, 0.0])
    halves = rs.stream.gyro, rs.stream.accel
    motions = [_motion(rs, motion, half, rate) for half in halves for rate in (100, 200, 400)]
    _place(rs, colors, depths, R_DEPTH_COLOR, COLOR_IN_DEPTH)
    _place(rs, motions, depths, [[1, 0, 0], [0, 1, 0], [0, 0, 1]], [0.03125, 0.0, 0.0])

    span = rs.option_range()
    span.min, span.max, span.step, span.default = 0, 5, 1, 0
    depth.add_read_only_option(rs.option.depth_units, 0.00025)
    depth.add_option(rs.option.visual_preset, span)
    for sensor in sensors:
        sensor.add_option(rs.option.global_time_enabled, span)
    return device, sensors


def _emit(rs, sensor, profile, milliseconds):
    name = profile.stream_type().name
    if profile.is_video_stream_profile():
        frame, video = rs.software_video_frame(), profile.as_video_stream_profile()
        pixels = {"depth": RAW_DEPTH.to_bytes(2, sys.byteorder), "infrared": bytes([77])}
        pixel = pixels.get(name, bytes([10, 20, 30]))
        frame.profile, frame.bpp, frame.stride = video, len(pixel), len(pixel) * video.width()
        frame.pixels = bytearray(pixel * video.width() * video.height())
        deliver = sensor.on_video_frame
    else:
        frame, reading = rs.software_motion_frame(), rs.vector()
        reading.x, reading.y, reading.z = (0.5, 0, 0) if name == "gyro" else (0, -9.75, 0)
        frame.profile, frame.data = profile.as_motion_stream_profile(), reading
        deliver = sensor.on_motion_frame
    frame.timestamp, frame.domain = milliseconds, rs.timestamp_domain.hardware_clock
    deliver(frame)


def _feed(rs, sensors, folder, story):
    while not sensors[0].get_active_streams():
        time.sleep(0.01)
    time.sleep(0.1)
    options = {
        "pid": os.getpid(),
        "pythonpath": os.environ.get("PYTHONPATH"),
        "preset": sensors[0].get_option(rs.option.visual_preset),
        "global_time": [each.get_option(rs.option.global_time_enabled) for each in sensors],
    }
    (folder / "seen.json").write_text(json.dumps(options))
    start = time.monotonic()
    for _ in range(story.get("frames", 10**6)):
        for sensor in sensors:
            for profile in sensor.get_active_streams():
                _emit(rs, sensor, profile, 1000 * (time.monotonic() - start))
        time.sleep(1 / 30)
    if "signal" in story:
        os.kill(os.getpid(), getattr(signal, story["signal"]))


def _main(folder, script, *arguments):
    story = json.loads((folder / "story.json").read_text())
    if story.get("missing"):
        sys.modules["pyrealsense2"] = None
    else:
        import pyrealsense2 as rs

        rs.pyrealsense2.__version__ = story.get("version", rs.pyrealsense2.__version__)
        device, sensors = _build(rs, story.get("usb", "3.2"))

        def refusing(sensor, profiles, opening=rs.sensor.open):
            if any(each.stream_type().name in story.get("refused", ()) for each in profiles):
                raise RuntimeError("Failed to open scan_element: Permission denied")
            opening(sensor, profiles)

        rs.sensor.open = refusing

        class Context:
            """Keeps the tests away from a camera that is really plugged in."""

            def query_devices(self):
                print("librealsense prints, too", flush=True)
                return [device] if story.get("plugged", True) else []

        rs.context = Context
        threading.Thread(target=_feed, args=(rs, sensors, folder, story), daemon=True).start()
    sys.argv = [script, *arguments]
    runpy.run_path(script, run_name="__main__")
    os._exit(0)  # The feeding thread would trip over the interpreter's shutdown.


if __name__ == "__main__":
    _main(Path(sys.argv[1]), *sys.argv[2:])
