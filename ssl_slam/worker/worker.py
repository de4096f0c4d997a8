"""The second process as the command sees it. `child.py` is its own side."""

import os
import signal
import sys
import weakref
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from ssl_slam.core.errors import InputError
from ssl_slam.core.features import Extraction, FeatureParams
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.export.results import draw_report
from ssl_slam.sources import Recording
from ssl_slam.sources.ordering import Event
from ssl_slam.worker.channel import Channel
from ssl_slam.worker.child import AHEAD, Child, Message, Request
from ssl_slam.worker.records import Function


@contextmanager
def forked(recording: Recording, params: FeatureParams | None) -> Iterator["Worker | None"]:
    """A worker that reads the recording, or None if there can be none or it would gain nothing.

    Given `params`, it also extracts features.
    """
    pid = None
    with suppress(OSError):  # A limit on processes or on memory leaves no room.
        if _may_fork():
            channels = stream, requests, replies = Channel(AHEAD), Channel(2), Channel(2)
            pid = os.fork()
    if pid is None:
        yield None
        return
    if pid == 0:
        try:
            Child(recording, params, *channels).run()
        finally:
            os._exit(0)  # All that it has inherited is the parent's to flush and to clean up.
    try:
        with closing(stream), closing(requests), closing(replies):
            yield Worker(recording, *channels)
    finally:
        with suppress(ProcessLookupError, ChildProcessError):  # if SIGCHLD is ignored
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def _may_fork() -> bool:
    """With a second core, and no other thread: a lock that one held would never be released."""
    if sys.platform != "linux":
        return False
    return len(os.sched_getaffinity(0)) > 1 and len(list(Path("/proc/self/task").iterdir())) == 1


class Worker:
    """What it does changes no result: each job gives the same here as there."""

    def __init__(
        self, recording: Recording, stream: Channel, requests: Channel, replies: Channel
    ) -> None:
        self.cpu_seconds = 0.0  # that it spent on the features which have been received
        self._recording = recording
        self._stream, self._requests, self._replies = stream, requests, replies
        self._returned = deque[int]()  # the numbers of functions that are no longer borrowed
        stream.receives()
        requests.sends()
        replies.receives()

    def events(self) -> Generator[Event | Extraction, None, None]:
        """Those of the recording, whose notes and errors come in their turn."""
        with _reporting_its_death():
            while batch := self._opened(self._stream.receive(self._borrow)):
                if isinstance(batch[-1], Extraction):
                    batch[-1] = _with_own_intensity_edges(batch[-1])
                yield from batch
                if (count := len(self._returned)) >= AHEAD:
                    self._requests.send(Request([self._returned.popleft() for _ in range(count)]))

    def draw_report(self, *shown: Any) -> bytes:
        """It has imported matplotlib meanwhile. If it fails, the report is drawn here."""
        with suppress(Exception):
            return self._ask(Request(shown=shown)).tobytes()
        return draw_report(*shown)

    def _borrow(self, number: int) -> Function:
        """Few pictures are ever loaded, so the function that loads one stays there."""
        function = partial(self._ask, Request(function=number))
        weakref.finalize(function, self._returned.append, number)
        return function

    def _ask(self, request: Request) -> Any:
        with _reporting_its_death():
            self._requests.send(request)
            return self._opened(self._replies.receive())

    def _opened(self, message: Message) -> Any:
        """Its value, once the recording here has heard what happened to the one there."""
        for text in message.notes:
            self._recording.note(text)
        self._recording.skipped = max(self._recording.skipped, message.skipped)
        self.cpu_seconds += message.cpu_seconds
        if message.error:
            raise (InputError if message.is_bad_input else RuntimeError)(message.error)
        return message.value


def _with_own_intensity_edges(extraction: Extraction) -> Extraction:
    """Odometry waits for those that it wants, so they are quickest to work out here."""
    features, scan = extraction.features, extraction.scan
    if features.intensity_edges == Patches.empty:
        return extraction
    lazy = cache(partial(extraction.intensity_edges_in, scan.picture, scan.infrared))
    return replace(extraction, features=replace(features, intensity_edges=lazy))


@contextmanager
def _reporting_its_death() -> Iterator[None]:
    try:
        yield
    except ConnectionError as error:
        raise ChildProcessError(
            "The process that reads the recording has died, perhaps for lack of memory. Free some, "
            "or run in one process, on one core: taskset -c 0 ssl-slam run ..."
        ) from error
