"""What `ssl-slam info` prints."""

from itertools import chain, islice

import numpy as np

from ssl_slam.cli.sensor_facts import sensor_facts
from ssl_slam.config import Config
from ssl_slam.core.scan import DepthImage, Scan, optical_axes
from ssl_slam.sources import Recording
from ssl_slam.sources.checks.plausibility import probe_depths

OPENING = 60  # scans: enough to notice a wrong unit, and for some keyframes to show the error
HELD = 16  # of those, in which to look for one that is not blank
AXES = "body: x forward, z up", "y forward, z up", "optical: z forward, y down"


def describe(recording: Recording, config: Config | None = None) -> str:
    """What the recording holds and what `run` would use. Only its opening is read."""
    opening = islice(recording, OPENING)
    scans = list(islice(opening, HELD))
    count, truth = recording.frame_count, recording.truth
    facts = {"recording": recording.name, "frames": "unknown" if count is None else str(count)}
    facts |= recording.facts
    facts.setdefault("ground truth", "none" if truth is None else f"{len(truth)} poses")
    if scans:
        first = next((each for each in scans if len(probe_depths(each))), scans[0])
        facts |= _scan_facts(first, recording) | sensor_facts(
            chain(scans, opening), config or Config()
        )
    else:
        facts["first scan"] = "none can be read"
    rows = [*facts.items(), *(("note", text) for text in recording.notes)]
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(
        f"{label[:1].upper() + label[1:]:{width}}" + text.replace("\n", "\n" + " " * width)
        for label, text in rows
    )


def _scan_facts(scan: Scan, recording: Recording) -> dict[str, str]:
    if isinstance(scan, DepthImage):
        camera, unit, axes = scan.camera, scan.metres_per_unit, AXES[2]
        colored = scan.picture is not None and scan.picture.load() is not None
        shape = f"{camera.width}×{camera.height} depth image"
        model = f"fx {camera.fx:g}, fy {camera.fy:g}, cx {camera.cx:g}, cy {camera.cy:g}"
    else:
        points = scan.points.reshape(-1, 3)
        valid = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
        unit, colored = recording.params.depth_unit or 1.0, scan.colors is not None
        axes = AXES[optical_axes(valid)[:, 2].argmax()]
        size = "×".join(map(str, scan.points.shape[-2::-1]))
        shape, model = f"cloud of {size} points", "none is needed"
    depths = probe_depths(scan)
    span = "no readings"
    if len(depths):
        span = "{:.2f} to {:.2f} m, median {:.2f} m".format(*np.percentile(depths, [0, 100, 50]))
    return {
        "first scan": f"{shape} {'with' if colored else 'without'} colour, at {scan.stamp:.6f} s",
        "camera model": model,
        "unit": f"{unit:g} m",
        "axes": axes,
        "depth range": "{}; `run` uses {:g} to {:g} m".format(span, *recording.ranges),
    }
