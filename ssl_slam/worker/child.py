"""The second process: one thread reads and extracts features, and another answers requests."""

import itertools
import os
import signal
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.core.features import FeatureParams, extract
from ssl_slam.core.scan import DepthImage, Scan
from ssl_slam.export.results import draw_report
from ssl_slam.process import import_for_good, stop_signals
from ssl_slam.sources import Recording
from ssl_slam.sources.ahead import batches
from ssl_slam.sources.ordering import Event
from ssl_slam.worker.channel import Channel
from ssl_slam.worker.records import Function

AHEAD = 16  # slots: a keyframe takes as long as several other frames


@dataclass(frozen=True)
class Request:
    """From the parent: to forget functions that were lent, to call one, or to draw the report."""

    returned: Sequence[int] = ()
    function: int | None = None
    shown: Sequence[Any] = ()


@dataclass(frozen=True)
class Message:
    """To the parent: a value or an error, and what reading has come to so far."""

    value: Any = None
    error: str = ""
    is_bad_input: bool = False
    cpu_seconds: float = 0.0  # of extracting its features
    notes: Sequence[str] = ()
    skipped: int = 0


class Child:
    """It sends each scan on `stream`, and answers `requests` on `replies`."""

    def __init__(
        self,
        recording: Recording,
        params: FeatureParams | None,
        stream: Channel,
        requests: Channel,
        replies: Channel,
    ) -> None:
        self._recording, self._params = recording, params
        self._stream, self._requests, self._replies = stream, requests, replies
        self._lent: dict[int, Function] = {}
        self._numbers = itertools.count()
        recording.tell = lambda _: None  # The parent does, when it gets that far.
        stream.sends()
        requests.receives()
        replies.sends()

    def run(self) -> None:
        """Until the parent has gone. Ctrl-C reaches both, and is for the parent to act on."""
        for number in stop_signals():
            signal.signal(number, signal.SIG_IGN)
        threading.Thread(target=self._read, daemon=True).start()
        while True:
            request = self._requests.receive()
            for number in request.returned:
                del self._lent[number]
            with self._reporting_errors(self._replies):
                if request.function is not None:
                    self._send(self._replies, Message(self._lent[request.function]()))
                elif request.shown:
                    png = np.frombuffer(draw_report(*request.shown), np.uint8)
                    self._send(self._replies, Message(png))

    def _read(self) -> None:
        try:
            with self._reporting_errors(stream := self._stream):
                for batch in batches(self._recording.events_in_bulk(), stream.backlog):
                    self._send(stream, self._with_features(batch))
                self._send(stream, Message([]))
                import_for_good("ssl_slam.export.report")  # while the parent settles the graph
        except BaseException:  # Not even an error could be sent, so the parent must not wait.
            os._exit(1)

    def _with_features(self, batch: list[Event]) -> Message:
        """Unless the parent is about to run out of scans, so that neither of the two is idle.

        Of a rig's scans, the parent alone knows which it will use.
        """
        *readings, scan = batch
        params = self._params if self._stream.backlog() >= AHEAD // 4 else None
        if not (params and isinstance(scan, Scan) and not scan.mountings):
            return Message(batch)
        start = time.thread_time()
        extraction = extract(scan, params)
        seconds = time.thread_time() - start
        if isinstance(scan, DepthImage):  # Its range image now stands for its pixels.
            extraction = replace(extraction, scan=replace(scan, depth=scan.depth[:0]))
        return Message([*readings, extraction], cpu_seconds=seconds)

    def _send(self, channel: Channel, message: Message) -> None:
        notes, skipped = list(self._recording.notes), self._recording.skipped
        channel.send(replace(message, notes=notes, skipped=skipped), self._lend)

    def _lend(self, function: Function) -> int:
        self._lent[number := next(self._numbers)] = function
        return number

    @contextmanager
    def _reporting_errors(self, channel: Channel) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            self._send(channel, Message(error=str(error) or repr(error), is_bad_input=True))
        except BaseException:
            self._send(channel, Message(error=traceback.format_exc()))
