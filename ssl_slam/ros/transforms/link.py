"""One transform of ours. A frame has one parent (REP 105), and tf2 lets the last word win."""

from collections import Counter, deque

from geometry_msgs.msg import TransformStamped
from tf2_msgs.msg import TFMessage
from tf2_ros import StaticTransformBroadcaster

from ssl_slam.core.se3 import Pose
from ssl_slam.ros.inputs.frames import QUEUE, Frames
from ssl_slam.ros.messages.cdr import Header, Writer
from ssl_slam.ros.runtime.node import SlamNode

REPAIRS = 6  # A listener may hear our last transform after the first of them.


class Link:
    """`switch` is the parameter that turns it off, and `setting` the one that names its child."""

    def __init__(self, node: SlamNode, frames: Frames, switch: str, setting: str) -> None:
        self._node, self._frames, self._switch, self._setting = node, frames, switch, setting
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._repairer: StaticTransformBroadcaster | None = None
        self._parent = self._child = ""
        self._sent: deque[tuple] = deque(maxlen=2 * QUEUE)
        self._repairs = Counter[str]()  # still owed to each child, if it is static after all
        frames.is_ours = self._is_ours
        node.every(0.25, self._watch)

    def send(self, header: Header, child: str, T_parent_child: Pose) -> None:
        """Publish it, unless that would take the child from a static parent."""
        self._parent, self._child = header.frame_id, child
        if static := self._frames.static.get(child):
            self._name_clash(static)
            return
        self._sent.appendleft((*header.stamp, T_parent_child.item(0, 3)))
        self._repairs[child] = REPAIRS
        one_link = Writer().numbers("I", 1).header(header).text(child).pose(T_parent_child)
        self._tf.publish(bytes(one_link))

    def _is_ours(self, link: TransformStamped) -> bool:
        child = link.child_frame_id.lstrip("/")
        is_ours = child in self._repairs and _fingerprint(link) in self._sent
        if child == self._child and not is_ours:
            self._name_clash(link)
        return is_ours

    def _name_clash(self, link: TransformStamped) -> None:
        theirs, ours, child = link.header.frame_id.lstrip("/"), self._parent, self._child
        off = f"set {self._switch} to false"
        text = f"Another node also publishes TF {ours} → {child}. Stop it, or {off}."
        if theirs != ours:
            text = (
                f"{child} has two parents in TF: {ours} from us, and {theirs} from another node. "
                f"Set {self._setting} to the frame at the top of that tree, or {off}."
            )
        self._node.health.warn("clash in TF", text)

    def _watch(self) -> None:
        """A static parent that came after we had given its child another is put back for all."""
        for child in self._frames.static.keys() & +self._repairs:
            self._repairs[child] -= 1
            self._repairer = self._repairer or StaticTransformBroadcaster(self._node)
            self._repairer.sendTransform(self._frames.static[child])


def _fingerprint(link: TransformStamped) -> tuple:
    return link.header.stamp.sec, link.header.stamp.nanosec, link.transform.translation.x
