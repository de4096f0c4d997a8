"""A whole recording through the pipeline."""

import logging
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from ssl_slam.config import Config
from ssl_slam.core.errors import InputError
from ssl_slam.core.graph.map_frame import AMBIGUOUS, ASSUMED, SEARCHING
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.builder import MapBuilder
from ssl_slam.core.odometry.odometry import NEW_SEGMENT
from ssl_slam.core.readings import Reading
from ssl_slam.core.se3 import Pose
from ssl_slam.evaluation import truth_frame
from ssl_slam.export.results import Results
from ssl_slam.given_poses import PosedPipeline
from ssl_slam.pipeline import Pipeline
from ssl_slam.sources import Recording
from ssl_slam.sources.ahead import read_ahead
from ssl_slam.worker.worker import Worker

log = logging.getLogger(__name__)

SEARCH_FRAMES = 150


def replay(
    recording: Recording,
    config: Config,
    on_frame: Callable[[], object] = lambda: None,
    should_stop: Callable[[], bool] = lambda: False,
    saved: Mapping | None = None,
    hint: Pose | None = None,
    is_trusted: bool = False,
    poses: np.ndarray | None = None,
    worker: Worker | None = None,
) -> Results:
    """Track and map every scan, or those that come before `should_stop` says so.

    A `hint` is roughly where in the `saved` map the recording starts. If it `is_trusted`, it
    is the pose until scans decide. With `poses`, as (n, 8) TUM rows, nothing is tracked.
    The recording is read by its `worker`, or else on a thread.
    """
    pipeline: Pipeline | PosedPipeline
    if poses is None:
        pipeline = Pipeline(config, saved, recording.T_start_sensor)
        if hint is not None:
            pipeline.suggest(hint, is_trusted)
    elif saved is None:
        pipeline = PosedPipeline(config, poses)
    else:
        raise InputError(
            "Given poses make a new map, so they cannot go with a saved one. Leave one of the two "
            "out. `ssl-slam merge` joins maps afterwards."
        )
    warnings, steps = list[str](), 0
    waiting, heard = set[str](), set[str]()  # sensors, and those that a scan followed
    searches = {SEARCHING, AMBIGUOUS, ASSUMED}
    events = worker.events() if worker else read_ahead(recording.events_in_bulk())
    event: Any  # The worker extracts no features for given poses.
    with closing(events):
        for event in events:
            if isinstance(event, Reading):
                pipeline.add(event)
                waiting.add(event.sensor)
                continue
            heard |= waiting
            present = pipeline.step(event).warnings
            if searches.intersection(warnings) and searches.isdisjoint(present):
                warnings = [each for each in warnings if each not in searches]
                log.warning("At frame %d: The sensor's place has been found.", steps)
            for warning in present:
                # Every localization begins with a search, which is news only if it lasts.
                is_news = warning not in (SEARCHING, ASSUMED) or steps > SEARCH_FRAMES
                if is_news and warning not in warnings:
                    warnings.append(warning)
                    log.warning("At frame %d: %s", steps, warning)
            steps += 1
            on_frame()
            if should_stop():
                break

    pipeline.settle()
    pipeline.cpu_seconds["features"] += worker.cpu_seconds if worker else 0.0
    if saved is None and recording.truth is not None:
        _keep_truth_frames(pipeline.builder, recording.truth)
    if NEW_SEGMENT in warnings and len(pipeline.builder.maps) == 1:
        warnings.remove(NEW_SEGMENT)
        log.warning("The segments have since been joined into one map.")
    for name in sorted(waiting - heard) if steps else []:
        warnings.append(
            f"The {name} went unused: its samples all come after the scans. Check its clock."
        )
        log.warning(warnings[-1])

    return Results(
        recording.name,
        pipeline.builder,
        cpu_ms(pipeline),
        recording.skipped,
        recording.notes + warnings,
        should_stop(),
        recording.truth,
        calibrates=config.graph.calibrate and poses is None,
        wheel_scale=pipeline.wheel_scale,
        T_map_truth=None if saved is None else saved.T_map_truth,
        has_given_poses=poses is not None,
    )


def cpu_ms(pipeline: Pipeline | PosedPipeline) -> dict[str, float]:
    """Each stage's mean for a frame. A sweep of several scans is one frame."""
    count = max(len(pipeline.builder.trajectory), 1)
    return {stage: round(1000 * s / count, 3) for stage, s in pipeline.cpu_seconds.items()}


def _keep_truth_frames(builder: MapBuilder, truth: np.ndarray) -> None:
    """Have each new map remember how it lies in the truth's frame."""
    frames = builder.frames()
    for number, mapping in builder.maps.items():
        rows = frames.trajectory[frames.segments[frames.posed] == number]
        mapping.T_map_truth = truth_frame(rows, truth)
