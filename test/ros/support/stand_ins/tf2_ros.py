"""Stands in for `tf2_ros`, which has no wheel. On the wire it is the real thing."""

import threading
from bisect import bisect_left

import numpy as np
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

AT_ONCE = Duration()


class TransformException(Exception):
    pass


class LookupException(TransformException):
    pass


class ConnectivityException(TransformException):
    pass


class ExtrapolationException(TransformException):
    pass


def _matrix(transform):
    t, q = transform.translation, transform.rotation
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix(), [t.x, t.y, t.z]
    return T


class _Link:
    """A frame's poses in its parent, by nanosecond."""

    def __init__(self, parent, static):
        self.parent, self.static, self.poses = parent, static, {}

    def at(self, stamp):
        stamps = sorted(self.poses)
        if self.static or stamp in self.poses:
            return _matrix(self.poses[stamps[0] if self.static else stamp])
        if not stamps[0] < stamp < stamps[-1]:
            raise ExtrapolationException(f"{stamp} is outside {stamps[0]} to {stamps[-1]}")
        after = bisect_left(stamps, stamp)
        start, end = stamps[after - 1 : after + 1]
        share = (stamp - start) / (end - start)
        T, T_end = _matrix(self.poses[start]), _matrix(self.poses[end])
        turn = Rotation.from_matrix(T[:3, :3].T @ T_end[:3, :3]).as_rotvec()
        T[:3, :3] = T[:3, :3] @ Rotation.from_rotvec(share * turn).as_matrix()
        T[:3, 3] += share * (T_end[:3, 3] - T[:3, 3])
        return T


class Buffer:
    def __init__(self, cache_time=None, node=None):
        self._span = (cache_time or Duration(seconds=10)).nanoseconds
        self._links = {}
        self._changed = threading.Condition()

    def set_transform(self, transform, authority):
        self._insert(transform, static=False)

    def set_transform_static(self, transform, authority):
        self._insert(transform, static=True)

    def clear(self):
        with self._changed:
            self._links = {child: link for child, link in self._links.items() if link.static}

    def can_transform(self, target_frame, source_frame, time, timeout=AT_ONCE):
        def can():
            try:
                return bool(self._look_up(target_frame, source_frame, time.nanoseconds))
            except TransformException:
                return False

        with self._changed:
            return self._changed.wait_for(can, timeout.nanoseconds / 1e9)

    def lookup_transform(self, target_frame, source_frame, time, timeout=AT_ONCE):
        with self._changed:
            if timeout.nanoseconds:
                self.can_transform(target_frame, source_frame, time, timeout)
            return self._look_up(target_frame, source_frame, time.nanoseconds)

    def _insert(self, message, static):
        parent, child = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
        if not parent or not child or parent == child:
            return
        with self._changed:
            link, stamp = self._links.get(child), Time.from_msg(message.header.stamp).nanoseconds
            # As in tf2: old data is refused, and either kind of transform replaces the other.
            if link and not (static or link.static) and stamp < max(link.poses) - self._span:
                print(f"TF_OLD_DATA ignoring data from the past for frame {child}", flush=True)
                return
            if static or link is None or (link.parent, link.static) != (parent, static):
                link = self._links[child] = _Link(parent, static)
            link.poses[stamp] = message.transform
            oldest = max(link.poses) - self._span
            link.poses = {stamp: pose for stamp, pose in link.poses.items() if stamp >= oldest}
            self._changed.notify_all()

    def _ancestry(self, frame):
        if frame not in self._links and all(frame != link.parent for link in self._links.values()):
            raise LookupException(f'there is no frame "{frame}"')
        frames = [frame]
        while frames[-1] in self._links:
            frames.append(self._links[frames[-1]].parent)
            if frames[-1] in frames[:-1]:
                raise LookupException(f'the frames above "{frame}" form a loop')
        return frames

    def _look_up(self, target, source, stamp):
        up, down = ([], []) if target == source else map(self._ancestry, (source, target))
        if up[-1:] != down[-1:]:
            raise ConnectivityException(f'"{target}" and "{source}" are in different trees')
        shared = set(up) & set(down)
        up, down = ([self._links[f] for f in side if f not in shared] for side in (up, down))
        # Time zero asks for the latest moment that every link has reached.
        stamp = stamp or min((max(link.poses) for link in up + down if not link.static), default=0)
        T = np.eye(4)
        for link in up:
            T = link.at(stamp) @ T
        for link in reversed(down):
            T = np.linalg.inv(link.at(stamp)) @ T

        message = TransformStamped(child_frame_id=source)
        message.header.frame_id, message.header.stamp = target, Time(nanoseconds=stamp).to_msg()
        x, y, z = T[:3, 3].tolist()
        message.transform.translation = Vector3(x=x, y=y, z=z)
        x, y, z, w = Rotation.from_matrix(T[:3, :3]).as_quat().tolist()
        message.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
        return message


class TransformListener:
    def __init__(self, buffer, node, *, qos=None, static_qos=None):
        def listen(topic, insert, profile):
            def on_transforms(message):
                for transform in message.transforms:
                    insert(transform, "default_authority")

            group = ReentrantCallbackGroup()
            node.create_subscription(TFMessage, topic, on_transforms, profile, callback_group=group)

        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        listen("/tf", buffer.set_transform, qos or 100)
        listen("/tf_static", buffer.set_transform_static, static_qos or latched)


def _listed(transform):
    return list(transform) if hasattr(transform, "__iter__") else [transform]


class TransformBroadcaster:
    def __init__(self, node, qos=None):
        self.pub_tf = node.create_publisher(TFMessage, "/tf", qos or 100)

    def sendTransform(self, transform):
        self.pub_tf.publish(TFMessage(transforms=_listed(transform)))


class StaticTransformBroadcaster:
    def __init__(self, node, qos=None):
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.pub_tf = node.create_publisher(TFMessage, "/tf_static", qos or latched)
        self._sent = {}

    def sendTransform(self, transform):
        """Only the last message is latched, so each holds all that came before."""
        for one in _listed(transform):
            self._sent.setdefault(one.child_frame_id, one)
        self.pub_tf.publish(TFMessage(transforms=list(self._sent.values())))
