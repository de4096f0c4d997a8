"""A topic's publishers or subscribers, cached because querying the ROS graph is slow."""

import time
from typing import Any

from rclpy.node import Node

from ssl_slam.ros.runtime import private

RECOUNT = 0.2  # seconds. A count of zero is never kept, or a first message could be missed.
REFRESH = 5.0  # seconds, since one may have taken another's place


class Peers:
    """A topic's publishers, or its subscribers."""

    def __init__(self, node: Node, topic: str, *, subscribers: bool = False) -> None:
        # rclpy counts by the name as it is given, but remaps the name that it is asked about. So
        # that one is left unresolved, or a second rule could apply to it.
        self._node, self._topic, self._resolved = node, topic, node.resolve_topic_name(topic)
        self._count = private.peer_counter(node, self._resolved, subscribers)
        self._ask = node.get_publishers_info_by_topic
        if subscribers:
            self._ask = node.get_subscriptions_info_by_topic
        self._known: list[Any] = []
        self._number, self._counted, self._asked = 0, 0.0, 0.0

    def __len__(self) -> int:
        if (now := time.monotonic()) - self._counted > RECOUNT or not self._number:
            self._number, self._counted = self._count(self._resolved), now
        return self._number

    def now(self) -> list[Any]:
        """The `TopicEndpointInfo` of each. It is the same list until DDS is asked again."""
        count, now = len(self), time.monotonic()
        is_unnamed = any("UNKNOWN" in each.node_name for each in self._known)
        if count != len(self._known) or (
            count and now - self._asked > (RECOUNT if is_unnamed else REFRESH)
        ):
            self._known, self._asked = self._ask(self._topic), now
        return self._known

    def are_among(self, *names: str) -> bool:
        """Whether all are nodes of our namespace with such a name, and no two have the same."""
        found = [(each.node_namespace, each.node_name) for each in self.now()]
        ours = {(self._node.get_namespace(), name) for name in names}
        return len(ours.intersection(found)) == len(found)
