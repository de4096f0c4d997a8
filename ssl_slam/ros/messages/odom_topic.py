"""Publishing `odom` on a robot where other nodes may publish it too, or feed it back."""

from collections import deque

from nav_msgs.msg import Odometry

from ssl_slam.ros.messages.odometry import Odom
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.ros.runtime.peers import Peers

QUEUE = 300  # messages kept for a reader that is slow to take them


class OdomTopic:
    """A publisher that names a clash."""

    def __init__(self, node: SlamNode) -> None:
        self._node, self._name = node, node.resolve_topic_name("odom")
        self._publisher = node.create_publisher(Odometry, "odom", QUEUE)
        self._sent: deque[tuple] = deque(maxlen=60)  # x and y
        self._publishers = Peers(node, "odom")
        node.every(1.0, self._look_for_rivals)

    def publish(self, odom: Odom) -> None:
        """Send one."""
        self._sent.append(tuple(odom.T_odom_base[:2, 3].tolist()))
        self._publisher.publish(odom.to_bytes())

    def is_echo(self, wheels: Odometry) -> bool:
        """Whether a message is one of ours. As an aid, it would only confirm every error."""
        mark = wheels.pose.pose.position.x, wheels.pose.pose.position.y
        if is_echo := any(mark) and mark in self._sent:
            self._node.health.warn(
                "echo",
                f"wheel_odom carries our own {self._name}, so it is ignored. "
                "Give our output another topic, with odom_topic:= or a remapping.",
            )
        return is_echo

    def _look_for_rivals(self) -> None:
        """One of our own name is a forerunner that was killed, which DDS is slow to forget."""
        ours = self._node.get_namespace(), self._node.get_name()
        for each in self._publishers.now():
            if (each.node_namespace, each.node_name) != ours and "UNKNOWN" not in each.node_name:
                self._node.health.warn(
                    "clash on odom",
                    f"Another node, {each.node_name}, also publishes {self._name}. "
                    "Give our output another topic, with odom_topic:= or a remapping.",
                )
