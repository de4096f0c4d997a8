"""`pose`, `amcl_pose` and `map → odom`, at a steady rate for as long as the place is known."""

from dataclasses import replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile

from ssl_slam.core.graph.map_frame import OdomInMap
from ssl_slam.core.se3 import Pose
from ssl_slam.ros.inputs.frames import Frames
from ssl_slam.ros.maps.lift import Lift
from ssl_slam.ros.messages.cdr import Header, Stamp, Writer
from ssl_slam.ros.messages.odometry import Odom
from ssl_slam.ros.messages.tracking import Report
from ssl_slam.ros.pose.covariance import UNKNOWN, DeadReckoning, Placed, PoseCovariance, spread
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.ros.transforms.map_link import MapLink
from ssl_slam.sources.messages.arrays import stamp_of

SILENCE = 0.5  # seconds without a pose, after which the last one no longer stands for the present


class MapPose:
    """Follows our poses. When they stop, it keeps `map → odom`, and the covariance grows.

    It gives both up only when the place is known to be wrong, and not when it is merely unseen.
    """

    def __init__(self, node: SlamNode, frames: Frames) -> None:
        self._node, self._link = node, MapLink(node, frames)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publishers = [
            node.create_publisher(PoseWithCovarianceStamped, "pose", 10),
            node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", latched),
        ]
        self._placed: Placed | None = None  # the last that was published
        self._report: Report | None = None  # of the last pose in the map
        self._covariance = PoseCovariance()
        self._reckoning: DeadReckoning | None = None  # from that pose
        self._heard = -np.inf  # when a scan last gave a pose, by the node's clock

    def add(
        self, report: Report, odom: Odom, in_map: OdomInMap | None, lift: Lift | None, scale: int
    ) -> None:
        """Take a pose with its correction, in a map of some scale. A saved one has a `lift`."""
        T_map_odom = in_map.T_map_odom if in_map else report.local.T_map_odom
        T_map_odom = lift.T_shown_saved @ T_map_odom if lift else T_map_odom
        if self._reckoning:
            self._reckoning.wait(stamp_of(odom))
            self._covariance.reckoned = self._reckoning.placed.covariance
        covariance = self._covariance.step(report, odom, in_map, lift is not None, scale)
        placed = Placed(stamp_of(odom), T_map_odom @ odom.T_odom_base, covariance)
        self._reckoning = DeadReckoning(placed, float(np.linalg.norm(odom.twist[:3])))
        self._report, self._heard = report, self._link.clock
        self._link.add(odom, T_map_odom, report.is_in_tf)
        self._publish(placed, odom.header.stamp)

    def add_unplaced(self, report: Report, odom: Odom, in_map: OdomInMap | None) -> None:
        """Take a pose that has no place in the saved map, which is being searched."""
        if not (self._report and self._reckoning):
            return
        is_same_run = report.run == self._report.run
        has_broken = not is_same_run or report.local.segment != self._report.local.segment
        is_disputed = report.hint is not None or (in_map and in_map.was_contradicted)
        # Our own `odom` may begin anew with a run, and another node's does not.
        if is_disputed or not has_broken or (report.is_in_tf and not is_same_run):
            self.give_up()
        elif not report.is_in_tf:
            self._heard = -np.inf
        elif (T_map_odom := self._link.T_map_odom) is not None:
            self._reckoning.move(stamp_of(odom), T_map_odom @ odom.T_odom_base)
            self._heard = self._link.clock
            self._publish(self._reckoning.placed)

    def give_up(self) -> None:
        """Stop both. `amcl_pose` is latched, so its last word is that the pose is unknown."""
        if self._placed and self._report:
            self._publish(replace(self._placed, covariance=spread(UNKNOWN)))
        self._report, self._reckoning, self._covariance = None, None, PoseCovariance()
        self._link.clear()

    def beat(self, stamp: float, is_lost: bool) -> None:
        """Call it regularly, with the newest scan's stamp, and whether odometry has lost that."""
        now = self._link.beat(stamp)
        is_silent = self._link.clock - self._heard > SILENCE
        if (reckoning := self._reckoning) and (is_lost or is_silent):
            if (found := self._link.foreign_pose()) and now - found[0] < SILENCE:
                reckoning.move(*found)
            else:
                reckoning.wait(now)
            self._publish(reckoning.placed)

    def _publish(self, placed: Placed, stamp: Stamp | None = None) -> None:
        self._placed = placed
        header = Header(stamp or Stamp.at(placed.stamp), self._node.config.ros.map_frame)
        data = pose_bytes(header, placed.T_map_base, placed.covariance)
        for publisher in self._publishers:
            publisher.publish(data)


def pose_bytes(header: Header, T: Pose, covariance: np.ndarray) -> bytes:
    """Serialise a PoseWithCovarianceStamped."""
    return bytes(Writer().header(header).pose(T).numbers("d", *covariance.ravel().tolist()))
