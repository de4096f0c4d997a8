"""Waiting for a node's next work. rclpy's executor takes longer over that than a scan does."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from ssl_slam.sources.messages.arrays import Message


class Unwatched(ReentrantCallbackGroup):
    """Its subscriptions wake nothing. Their messages wait until they are `taken`."""

    def can_execute(self, entity: Any) -> bool:
        return False


def taken(subscription: Any, most: int) -> Iterator[Message]:
    """The messages that wait in the middleware's queue."""
    for _ in range(most):
        with subscription.handle:
            found = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if found is None:
            return
        yield found[0]


class Loop:
    """It keeps one wait set. The executor is left only services and the middleware's events."""

    def __init__(self, node: Node) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._chores: dict[float, list[Callable[[], Any]]] = {}  # by period
        self._due: dict[float, float] = {}
        self._sizes, self._wait_set = (0, 0), None
        self.every(1.0, self._serve)

    def every(self, seconds: float, chore: Callable[[], Any]) -> None:
        """Do something regularly by the wall clock, which runs even while `/clock` does not."""
        self._chores.setdefault(seconds, []).append(chore)
        self._due.setdefault(seconds, _next_beat(seconds))

    def turn(self) -> None:
        """Wait until there is something to do, and do it."""
        watched = [
            each for each in self._node.subscriptions if each.callback_group.can_execute(each)
        ]
        wait_set = self._filled(watched, list(self._node.services))
        wait_set.wait(max(int(1e9 * (min(self._due.values()) - time.monotonic())), 0))
        ready, is_asked = map(wait_set.get_ready_entities, ("subscription", "service"))
        for subscription in [each for each in watched if each.handle.pointer in ready]:
            for message in taken(subscription, 1):
                subscription.callback(message)
        if is_asked:
            self._serve()
        now = time.monotonic()
        for period in [period for period, due in self._due.items() if due <= now]:
            self._due[period] = _next_beat(period)
            for chore in list(self._chores[period]):
                chore()

    def close(self) -> None:
        """Let go of the node."""
        self._wait_set = None
        self._executor.shutdown()

    def _filled(self, subscriptions: list[Any], services: list[Any]) -> Any:
        if self._wait_set is None or self._sizes != (len(subscriptions), len(services)):
            self._sizes, context = (len(subscriptions), len(services)), self._node.context.handle
            sizes = len(subscriptions), 0, 0, 0, len(services), 0
            self._wait_set = rclpy_implementation.WaitSet(*sizes, context)
        wait_set: Any = self._wait_set
        wait_set.clear_entities()
        for each in subscriptions:
            wait_set.add_subscription(each.handle)
        for each in services:
            wait_set.add_service(each.handle)
        return wait_set

    def _serve(self) -> None:
        self._executor.spin_once(timeout_sec=0)


def _next_beat(period: float) -> float:
    """Chores keep to one beat, so that they share their wakings."""
    return (math.floor(time.monotonic() / period + 0.01) + 1) * period
