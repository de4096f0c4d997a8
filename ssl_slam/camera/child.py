"""Run `capture.py` in a process of its own, and read its packets."""

import json
import os
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import IO, Any

SCRIPT = Path(__file__).with_name("capture.py")
SILENCE = 10.0  # seconds without a byte that mean a hang; opening the camera takes a few
GRACE = 2.0  # seconds in which the child may turn the laser off before it is killed


class CaptureError(Exception):
    """Why the frames have ended, and the remedy."""


@dataclass(frozen=True)
class Packet:
    """One line of JSON, and the pixels that follow it."""

    fields: dict[str, Any]
    payload: bytes


def capture(python: str, settings: dict[str, Any], stop: Event) -> Iterator[Packet]:
    """The packets of one child, until `stop` is set or a `CaptureError` says what went wrong."""
    with tempfile.TemporaryFile() as chatter:
        child = _spawn(python, settings, chatter)
        assert child.stdout
        try:
            yield from _packets(_chunks(child.stdout, stop))
        finally:
            child.stdout.close()
            with suppress(subprocess.TimeoutExpired):
                child.wait(GRACE)
            child.kill()
            child.wait()
        if not stop.is_set():
            chatter.seek(0)
            last_words = chatter.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise CaptureError(
                f"The capture process ended with status {child.returncode} "
                f"({last_words or 'no message'}). Check sensor.python and the camera's cable."
            )


def _spawn(python: str, settings: dict[str, Any], chatter: IO[bytes]) -> "subprocess.Popen[bytes]":
    environment = dict(os.environ)
    if python:
        # ROS fills PYTHONPATH with packages that were built for the node's interpreter.
        environment = {k: v for k, v in environment.items() if not k.startswith("PYTHON")}
    try:
        return subprocess.Popen(
            [Path(python or sys.executable).expanduser(), SCRIPT, json.dumps(settings)],
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=chatter,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the node, which then ends the child in order.
        )
    except OSError as error:
        raise CaptureError(
            f"Cannot run {python}: {error.strerror}. "
            "Set sensor.python to an interpreter that has pyrealsense2."
        ) from error


def _chunks(pipe: IO[bytes], stop: Event) -> Iterator[bytes]:
    """Bytes as they come. A blocking read could notice neither a hang nor `stop`."""
    waiting_since = time.monotonic()
    while not stop.is_set():
        if select.select([pipe], [], [], 0.1)[0]:
            if not (chunk := pipe.read(1 << 16)):
                return
            yield chunk
            waiting_since = time.monotonic()
        elif time.monotonic() - waiting_since > SILENCE:
            raise CaptureError("The camera hangs. Restarting it; if that fails, plug it in again.")


def _packets(chunks: Iterator[bytes]) -> Iterator[Packet]:
    buffer = bytearray()
    for chunk in chunks:
        buffer += chunk
        while start := buffer.find(b"\n") + 1:
            try:
                fields = json.loads(buffer[:start])
                end = start + fields["size"]
            except (ValueError, TypeError, KeyError) as error:
                raise CaptureError(
                    f"The capture process printed {bytes(buffer[:start][:60])!r}. "
                    "Set sensor.python to an interpreter that prints nothing of its own."
                ) from error
            if fields["kind"] == "problem":
                raise CaptureError(fields["text"])
            if len(buffer) < end:
                break
            yield Packet(fields, bytes(buffer[start:end]))
            del buffer[:end]
