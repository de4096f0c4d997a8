"""A recording or a simulated scene as records, at the pace of a live camera."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from threading import Event

import numpy as np

from ssl_slam.camera.records import (
    ColorImage,
    InfraredImage,
    Record,
    Rig,
    Status,
    body_frame,
    optical_frame,
)
from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.readings import ImuSample, WheelSample
from ssl_slam.core.scan import Picture, Scan
from ssl_slam.limits import InputParams
from ssl_slam.node_params import SensorParams
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import Recording, open_recording, ordering
from ssl_slam.sources.messages.mounting import axes_of

HEAD_START = 1.5  # seconds between the first subscriber and the first scan, for the other nodes
LOOP_PAUSE = 0.5  # seconds between two passes, which tells odometry that the view may have changed
LONGEST_WAIT = 5.0  # seconds; one wild stamp must not halt the playback
LAST_STAMP = 2**31 - 1  # seconds; the most that a ROS header holds
IMAGES: dict[str, Callable[..., Record]] = {"color": ColorImage, "infra": InfraredImage}


def open_scans(
    params: SensorParams, overrides: InputParams | None = None
) -> Recording | Simulation:
    """The scans that `params.source` names. They can be read more than once."""
    if params.source.startswith("sim:"):
        return Simulation(params.source.removeprefix("sim:"), params.resolution)
    try:
        recording = open_recording(
            Path(params.source).expanduser(), params.topic or None, overrides
        )
        if recording.sensors:
            raise InputError(
                f"{params.source} has several sensors. Play it with `ros2 bag play` into a "
                f"feature_node for each, or give --topic one of: {', '.join(recording.sensors)}."
            )
        return recording
    except InputError as error:
        raise InputError(f"sensor.source: {error}".replace("--topic", "sensor.topic")) from error


def playback(
    scans: Recording | Simulation,
    params: SensorParams,
    has_audience: Callable[[], bool],
    stop: Event,
) -> Iterator[Record]:
    """Records from when somebody listens, until the scans end or `stop` is set."""
    first, R_sensor_optical = next((scan.stamp for scan in scans), 0.0), axes_of(scans)
    rig = Rig({"depth": np.eye(4), "imu": np.eye(4)})
    if isinstance(scans, Recording) and scans.T_start_sensor is not None:
        rig = replace(rig, T_level_depth=scans.T_start_sensor @ se3.pose(R_sensor_optical))
    yield rig
    yield Status(f"Waiting for a subscriber before playing {params.source}.")
    while not has_audience():
        if stop.wait(0.1):
            return
    if stop.wait(HEAD_START):
        return
    yield Status(f"Playing {params.source}.")

    start = latest = time.time()
    while True:
        count = 0
        for event in _paced(scans.events(), first, params.rate, stop):
            stamp = start + (event.stamp - first)
            if 0 <= stamp < LAST_STAMP:
                if isinstance(event, Scan):
                    count, latest = count + 1, max(latest, stamp)
                    for stream, picture in _pictures(event, params).items():
                        if stream not in rig.T_depth_stream:
                            place = {stream: se3.inverse(picture.T_color_scan)}
                            yield (rig := replace(rig, T_depth_stream=rig.T_depth_stream | place))
                        if (pixels := picture.load()) is not None:
                            yield IMAGES[stream](stamp + picture.delay, pixels, picture.camera)
                yield replace(_in_camera_frames(event, R_sensor_optical), stamp=stamp)
        if not (params.loop and count) or stop.wait(LOOP_PAUSE):
            break
        # Stamps keep rising, since TF and RViz refuse all that is older than what they have.
        start = max(time.time(), latest + LOOP_PAUSE)
    if stop.is_set():
        return
    if count:
        yield Status(f"Playback has ended after {count} scans.")
    else:
        yield Status(f"{params.source} has no readable scan. Check the recording.", ok=False)


def _pictures(scan: Scan, params: SensorParams) -> dict[str, Picture]:
    wanted = [("color", params.color, scan.picture), ("infra", params.infrared, scan.infrared)]
    return {stream: picture for stream, is_on, picture in wanted if is_on and picture}


def _paced(
    events: Iterable[ordering.Event], first: float, rate: float, stop: Event
) -> Iterator[ordering.Event]:
    """Each event when due, or at once if late. Scans set the pace: readings may be on any clock."""
    previous, due = first, time.monotonic()
    for event in events:
        gap = max(event.stamp - previous, 0.0)
        if isinstance(event, Scan):
            previous, due, gap = event.stamp, due + min(gap, LONGEST_WAIT) / rate, 0.0
        if stop.wait(due + (gap / rate if gap < LONGEST_WAIT else 0.0) - time.monotonic()):
            return
        yield event


def _in_camera_frames(event: ordering.Event, R_sensor_optical: np.ndarray) -> ordering.Event:
    """A reading in optical axes, or a scan in the frame of our static TF that has its axes."""
    R = R_sensor_optical
    match event:
        case ImuSample():
            return ImuSample(event.stamp, R.T @ event.angular_velocity, R.T @ event.acceleration)
        case WheelSample():
            return WheelSample(event.stamp, event.T_wheels_sensor @ se3.pose(R))
    assert isinstance(event, Scan)
    named = optical_frame if np.array_equal(R, np.eye(3)) else body_frame
    return replace(event, frame=named("depth"))
