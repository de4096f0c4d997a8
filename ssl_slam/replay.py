"""A whole recording through the pipeline."""

import logging
from collections.abc import Callable

from ssl_slam.config import Config
from ssl_slam.core.readings import Reading
from ssl_slam.export.results import Results
from ssl_slam.pipeline import Pipeline
from ssl_slam.sources import Recording

log = logging.getLogger(__name__)


def replay(
    recording: Recording,
    config: Config,
    on_frame: Callable[[], object] = lambda: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> Results:
    """Track and map every scan, or those that come before `should_stop` says so."""
    pipeline, warnings, steps = Pipeline(config), [], 0
    for event in recording.events():
        if isinstance(event, Reading):
            pipeline.add(event)
            continue
        for warning in pipeline.step(event).warnings:
            if warning not in warnings:
                warnings.append(warning)
                log.warning("At frame %d: %s", steps, warning)
        steps += 1
        on_frame()
        if should_stop():
            break

    cpu_ms = {
        stage: round(1000 * s / max(steps, 1), 3) for stage, s in pipeline.cpu_seconds.items()
    }
    return Results(
        recording.name,
        pipeline.survey,
        cpu_ms,
        recording.skipped,
        recording.notes + warnings,
        should_stop(),
        recording.truth,
    )
