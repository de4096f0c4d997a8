"""A whole recording through the pipeline."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from ssl_slam.config import Config
from ssl_slam.core.odometry import Tracking
from ssl_slam.core.scan import Scan
from ssl_slam.export.results import Results, Summary
from ssl_slam.export.tum import tum_row
from ssl_slam.pipeline import Pipeline
from ssl_slam.sources import Recording


def replay(
    recording: Recording,
    config: Config,
    progress: Callable[[Recording], Iterable[Scan]] = iter,
    should_stop: Callable[[], bool] = lambda: False,
) -> Results:
    """Track and map every scan, or those that come before `should_stop` says so."""
    pipeline = Pipeline(config)
    rows = []
    verdicts: Counter[Tracking] = Counter()
    for scan in progress(recording):
        estimate = pipeline.step(scan)
        verdicts[estimate.tracking] += 1
        if estimate.tracking is not Tracking.LOST:
            rows.append(tum_row(estimate.stamp, estimate.T_map_sensor))
        if should_stop():
            break

    mapping, steps = pipeline.mapping, verdicts.total()
    summary = Summary(
        frames=steps + recording.skipped,
        keyframes=mapping.keyframe_count,
        weak_frames=verdicts[Tracking.WEAK],
        lost_frames=verdicts[Tracking.LOST],
        skipped_frames=recording.skipped,
        cpu_ms={
            stage: round(1000 * seconds / max(steps, 1), 3)
            for stage, seconds in pipeline.cpu_seconds.items()
        },
        interrupted=should_stop(),
    )
    trajectory, points = np.reshape(rows, (-1, 8)), mapping.surface_points()
    return Results(recording.name, trajectory, points, mapping.octree, summary, recording.truth)
