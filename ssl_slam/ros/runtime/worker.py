"""A thread for slow work, with a bounded queue."""

import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ssl_slam.core.errors import InputError
from ssl_slam.ros.runtime.health import Health

BACKLOG = 90  # frames: three seconds' worth


class Worker:
    """Does jobs one at a time, in order. A job's failure is reported, and the next goes on."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._offered: deque[Future] = deque()

    def run(self, job: Callable[[], Any]) -> Future:
        """Queue a job that must be done."""
        future = self._thread.submit(job)
        future.add_done_callback(self._report)
        return future

    def offer(self, job: Callable[[], Any]) -> None:
        """Queue a frame's job. When too many wait, the oldest is dropped."""
        waiting = [job]
        future = self.run(lambda: waiting and waiting[0]())
        # A cancelled job stays in the thread's queue, so it must let go of its frame.
        future.add_done_callback(lambda _: waiting.clear())
        self._offered.append(future)
        if len(self._offered) > BACKLOG and self._offered.popleft().cancel():
            self._health.drop()

    def finish(self) -> None:
        """Wait for all that is queued."""
        self._thread.shutdown()

    def _report(self, future: Future) -> None:
        error = None if future.cancelled() else future.exception()
        if isinstance(error, InputError):
            self._health.warn(str(error), str(error))
        elif error:
            self._health.warn("fault", "".join(traceback.format_exception(error)))
