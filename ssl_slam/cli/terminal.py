"""What the user sees and presses: the progress bar, Ctrl-C and the closing lines."""

import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import TypeVar

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from ssl_slam.export.results import Results

Frame = TypeVar("Frame")


def progress(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Pass frames through, with a bar if stderr is a terminal."""
    with logging_redirect_tqdm():
        yield from tqdm(frames, unit="frame", leave=False, dynamic_ncols=True, disable=None)


@contextmanager
def stop_request() -> Iterator[Event]:
    """Turn the first Ctrl-C into an event, since an exception could leave the map half updated."""
    stop = Event()

    def on_interrupt(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    earlier = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, earlier)


def closing_lines(results: Results, out: Path) -> str:
    """The counts, the error, the speed and where to look."""
    summary = results.summary
    stages = ", ".join(f"{stage} {ms:.1f}" for stage, ms in summary.cpu_ms.items())
    lines = ["Stopped by Ctrl-C. These are the results so far."] if summary.interrupted else []
    lines += [
        f"Frames   {summary.frames} (keyframes {summary.keyframes}, weak {summary.weak_frames}, "
        f"lost {summary.lost_frames}, skipped {summary.skipped_frames})",
        f"Error    {_error(results)}",
        f"Speed    {sum(filter(None, summary.cpu_ms.values())):.1f} ms of CPU a frame ({stages})",
        f"Results  {out}",
        f"Picture  {out / 'report.png'}",
    ]
    return "\n".join(lines)


def _error(results: Results) -> str:
    if results.truth is None:
        return "unknown: the recording has no ground truth"
    if results.error is None:
        return "unknown: too few poses share a stamp with the ground truth"
    return f"{100 * results.error.rmse:.2f} cm (ATE RMSE over {len(results.error.stamps)} poses)"
