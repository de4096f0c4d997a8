"""A bounded queue of values from one process to another, through shared memory."""

import itertools
import json
import mmap
import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from ssl_slam.worker.records import Function, flattened, rebuilt

SLOT = 2 << 20  # bytes: a VGA depth image and its features. A larger value takes several.


def _refuse(_: object) -> NoReturn:
    raise TypeError("This channel carries no functions.")


class Channel:
    """A ring buffer, made before a fork. Then one process `sends` on it, and the other `receives`.

    Only one of them holds a slot at a time, and hands it over with a byte on a socket. Once either
    has closed its end or died, the other gets a `ConnectionError`.
    """

    def __init__(self, slots: int) -> None:
        self._ring = np.frombuffer(mmap.mmap(-1, slots * SLOT), np.uint8).reshape(slots, SLOT)
        self._end, self._other_end = socket.socketpair()
        self._other_end.sendall(bytes(slots))  # The sender begins with them all.
        self._slots = itertools.cycle(self._ring)
        self._rest: np.ndarray | None = None  # what is left of the slot that this end holds

    def sends(self) -> None:
        """Be the end that sends."""
        self._other_end.close()

    def receives(self) -> None:
        """Be the end that receives."""
        self._end.close()
        self._end = self._other_end

    def close(self) -> None:
        """Close this end."""
        self._end.close()

    def backlog(self) -> int:
        """For the sender, how many slots are waiting to be received."""
        with suppress(BlockingIOError):
            free = self._end.recv(len(self._ring), socket.MSG_PEEK | socket.MSG_DONTWAIT)
            return len(self._ring) - len(free)
        return len(self._ring)

    def send(self, value: Any, lend: Callable[[Function], int] = _refuse) -> None:
        """Copy in whatever `flattened` takes. This waits while the ring is full."""
        arrays = list[np.ndarray]()
        tree = np.frombuffer(json.dumps(flattened(value, arrays, lend)).encode(), np.uint8)
        for buffer in np.array([len(tree)], np.int64).view(np.uint8), tree, *arrays:
            for own, shared in self._pieces(buffer):
                shared[:] = own
        self._hand_over()

    def receive(self, borrow: Callable[[int], Function] = _refuse) -> Any:
        """The next value, once there is one. It shares no memory with the ring."""
        self._fill(length := np.empty(8, np.uint8))
        self._fill(tree := np.empty(length.view(np.int64), np.uint8))
        value = rebuilt(json.loads(tree.tobytes()), self._fill, borrow)
        self._hand_over()
        return value

    def _fill(self, buffer: np.ndarray) -> None:
        for own, shared in self._pieces(buffer):
            own[:] = shared

    def _pieces(self, buffer: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A buffer in parts, each with the ring's next bytes."""
        while len(buffer):
            if self._rest is not None and not len(self._rest):
                self._hand_over()
            if self._rest is None:
                if not self._end.recv(1):
                    raise ConnectionResetError("The other process has ended.")
                self._rest = next(self._slots)
            count = min(len(buffer), len(self._rest))
            yield buffer[:count], self._rest[:count]
            buffer, self._rest = buffer[count:], self._rest[count:]

    def _hand_over(self) -> None:
        self._end.send(b"\0")
        self._rest = None
