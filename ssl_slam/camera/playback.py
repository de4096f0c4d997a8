"""A recording or a simulated scene as records, at the pace of a live camera."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from threading import Event

import numpy as np

from ssl_slam.camera.records import Record, Rig, Status, body_frame, optical_frame
from ssl_slam.core.errors import InputError
from ssl_slam.core.scan import Cloud, Scan, optical_axes
from ssl_slam.node_params import SensorParams
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import open_recording

HEAD_START = 1.5  # seconds between the first subscriber and the first scan, for the other nodes
LOOP_PAUSE = 0.5  # seconds between two passes, in which the nodes finish the earlier one
LONGEST_WAIT = 5.0  # seconds; one wild stamp must not halt the playback


def open_scans(params: SensorParams) -> Iterable[Scan]:
    """The scans that `params.source` names. They can be read more than once."""
    if params.source.startswith("sim:"):
        return Simulation(params.source.removeprefix("sim:"), params.resolution)
    try:
        return open_recording(Path(params.source).expanduser(), params.topic or None)
    except InputError as error:
        raise InputError(f"sensor.source: {error}".replace("--topic", "sensor.topic")) from error


def playback(
    scans: Iterable[Scan], params: SensorParams, has_audience: Callable[[], bool], stop: Event
) -> Iterator[Record]:
    """Records from when somebody listens, until the scans end or `stop` is set."""
    yield Rig({"depth": np.eye(4)})
    yield Status(f"Waiting for a subscriber before playing {params.source}.")
    while not has_audience():
        if stop.wait(0.1):
            return
    if stop.wait(HEAD_START):
        return
    yield Status(f"Playing {params.source}.")

    # Every pass has the same stamps, so the SLAM nodes see time jump back and start afresh.
    start = time.time()
    while True:
        count = 0
        for scan in _paced(_in_camera_frames(scans), start, params.rate, stop):
            count += 1
            yield scan
        if not (params.loop and count) or stop.wait(LOOP_PAUSE):
            break
    if stop.is_set():
        return
    if count:
        yield Status(f"Playback has ended after {count} scans.")
    else:
        yield Status(f"{params.source} has no readable scan. Check the recording.", ok=False)


def _paced(scans: Iterable[Scan], start: float, rate: float, stop: Event) -> Iterator[Scan]:
    """Each scan when it is due, or at once if late. The stamps keep their intervals at any rate."""
    first = previous = None
    due = time.monotonic()
    for scan in scans:
        if first is None or previous is None:
            first = previous = scan.stamp
        due += min(max(scan.stamp - previous, 0.0), LONGEST_WAIT) / rate
        previous = scan.stamp
        if stop.wait(due - time.monotonic()):
            return
        yield replace(scan, stamp=start + (scan.stamp - first))


def _in_camera_frames(scans: Iterable[Scan]) -> Iterator[Scan]:
    """Name the frame of our static TF that has the scans' axes, whatever they were called."""
    frame, known = optical_frame("depth"), False
    for scan in scans:
        if isinstance(scan, Cloud) and not known:
            points = scan.points.reshape(-1, 3)
            points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
            known = len(points) > 0
            if not np.array_equal(optical_axes(points), np.eye(3)):
                frame = body_frame("depth")
        yield replace(scan, frame=frame)
