"""A live L515 as records. Whatever goes wrong, it says so once and keeps trying."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from ssl_slam.camera.child import CaptureError, Packet, capture
from ssl_slam.camera.clock import HostClock
from ssl_slam.camera.records import ColorImage, InfraredImage, Record, Rig, Status, optical_frame
from ssl_slam.core import se3
from ssl_slam.core.scan import Camera, DepthImage
from ssl_slam.node_params import PRESETS, SensorParams
from ssl_slam.sim.l515 import RESOLUTIONS
from ssl_slam.sources.messages.imu import ImuUniter

RETRY = 2.0  # seconds between two attempts
PATIENCE = 4.0  # seconds without depth after which the camera counts as gone


def live(params: SensorParams, stop: Event) -> Iterator[Record]:
    """Records until `stop` is set. Each connection has its own process, so none can hang us."""
    settings = {
        "serial": params.serial,
        "size": RESOLUTIONS[params.resolution],
        "preset": PRESETS.get(params.preset),
        "color": params.color,
        "infrared": params.infrared,
        "imu": params.imu,
        "patience": PATIENCE,
    }
    reported = ""
    while not stop.is_set():
        try:
            for record in _records(capture(params.python, settings, stop)):
                if isinstance(record, DepthImage):
                    reported = ""
                yield record
        except CaptureError as error:
            if str(error) != reported:
                reported = str(error)
                yield Status(reported, ok=False)
        stop.wait(RETRY)


def _records(packets: Iterator[Packet]) -> Iterator[Record]:
    if (first := next(packets, None)) is None:
        return
    start = first.fields
    yield _rig(start["streams"])

    clocks: dict[str, HostClock] = defaultdict(HostClock)
    imu = ImuUniter()
    for packet in packets:
        fields, stream = packet.fields, packet.fields["kind"]
        # A camera that opens may still give nothing, so good news waits for the first depth.
        if stream == "depth" and stream not in clocks:
            yield _greeting(start)
        stamp = clocks[stream].stamp(fields["time"], fields["on_host"], fields["arrival"])
        if stamp is None:
            continue
        if stream in ("gyro", "accel"):
            yield from imu.add(stream, stamp, fields["xyz"])
        else:
            yield _image(stream, stamp, packet.payload, start)


def _rig(streams: dict[str, Any]) -> Rig:
    def T_depth(stream: str) -> se3.Pose:
        rotation = np.reshape(streams[stream]["rotation"], (3, 3), order="F")  # column by column
        return se3.pose(rotation, np.array(streams[stream]["translation"]))

    names = {"depth": "depth", "infra": "infrared", "color": "color", "imu": "gyro"}
    return Rig({name: T_depth(stream) for name, stream in names.items() if stream in streams})


def _greeting(start: dict[str, Any]) -> Status:
    text = f"Streaming {', '.join(start['streams'])} from the L515 {start['serial']}."
    problems = list(start["warnings"])
    if start["usb_2"]:
        problems.append("It is on USB 2. Use a USB 3 port and cable for colour and finer depth.")
    return Status(" ".join([text, *problems]), ok=not problems)


def _image(stream: str, stamp: float, pixels: bytes, start: dict[str, Any]) -> Record:
    calibration = start["streams"][stream]
    camera = Camera(*calibration["pinhole"])
    if any(calibration["distortion"]):
        camera = replace(camera, distortion=tuple(calibration["distortion"]))
    if stream == "color":
        rgb = np.frombuffer(pixels, np.uint8).reshape(camera.height, camera.width, 3)
        return ColorImage(stamp, rgb, camera)
    if stream == "infrared":
        grey = np.frombuffer(pixels, np.uint8).reshape(camera.height, camera.width)
        return InfraredImage(stamp, grey, camera)
    depth = np.frombuffer(pixels, np.uint16).reshape(camera.height, camera.width)
    return DepthImage(stamp, depth, start["metres_per_unit"], camera, optical_frame("depth"))
