"""`tracking` and `corrections` with their transforms, whatever becomes of either topic."""

from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("tf2_ros", reason="needs rclpy: run `make test`, or `. test/ros/env.sh`")

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from ros_graph import LATCHED, image_message
from ros_rig import OPTICAL, Rig, assert_near, true_pose, walk
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Tracking, Verdict
from ssl_slam.core.graph.map_frame import OdomInMap
from ssl_slam.core.scan_motion import ScanMotion
from ssl_slam.ros.inputs.frames import Mounting
from ssl_slam.ros.messages.cdr import Header, Stamp
from ssl_slam.ros.messages.common import pose_message
from ssl_slam.ros.messages.status import Status, StatusInbox, StatusPublisher, Transform
from ssl_slam.ros.messages.tracking import Correction, Report
from ssl_slam.ros.runtime.health import Health
from ssl_slam.sim.simulation import OPTICAL_FRAME
from ssl_slam.sources.messages.arrays import pose_from_message

POSES = [se3.exp(each) for each in np.random.default_rng(0).normal(size=(4, 6))]
STAMPED = Header(Stamp(5, 0), "odom")  # the same for all, as when a bag loops


def at(x):
    return Status("good", {"x": str(x)}, [Transform("a", "b", (x, 0, 0, 0, 0, 0, 1))])


def sent(*statuses):
    """What a new publisher sends: the bytes of each status, and those of each set of transforms."""
    topics = {DiagnosticArray: [], TFMessage: []}
    node = Mock(resolve_topic_name=str)
    node.create_publisher = lambda kind, *_: SimpleNamespace(publish=topics[kind].append)
    publisher = StatusPublisher(node, "tracking", 10)
    for status in statuses:
        publisher.publish(STAMPED, status)
    return topics.values()


@pytest.fixture
def deliver(ros):
    """Sends bytes on either topic, and returns the statuses that an inbox then passes on."""
    ros.node.every, ros.node.health, heard = Mock(), Health(ros.node), []
    inbox = StatusInbox(ros.node, "tracking", lambda _, status: heard.append(status), 10)
    publishers = [
        ros.node.create_publisher(DiagnosticArray, "tracking", 10),
        ros.node.create_publisher(TFMessage, "tracking_transforms", LATCHED),
    ]
    ros.wait(lambda: all(each.get_subscription_count() for each in publishers))

    def deliver(statuses=(), transforms=()):
        for publisher, messages in zip(publishers, [statuses, transforms], strict=True):
            for data in messages:
                publisher.publish(data)
            assert publisher.wait_for_all_acked()
        heard.clear()
        inbox.drain()
        return heard.copy()

    return deliver


def pairs(statuses):
    return [(int(each.values["x"]), each.transforms[0].numbers[0]) for each in statuses]


def test_transforms_are_sent_once_and_a_status_waits_for_them(deliver):
    statuses, sets = sent(at(1), at(1), at(2), at(2))

    assert len(sets) == 2
    assert pairs(deliver(statuses, sets[:1])) == [(1, 1), (1, 1)]
    assert pairs(deliver([], sets[1:])) == [(2, 2), (2, 2)]


def test_a_status_is_not_read_with_transforms_that_overtook_it(deliver):
    statuses, sets = sent(at(1), at(2), at(3))

    assert pairs(deliver(statuses[:1], sets)) == [(1, 1)]
    assert pairs(deliver(statuses[1:])) == [(2, 2), (3, 3)]


def test_a_status_whose_transforms_were_lost_is_skipped_and_counted(ros, deliver):
    statuses, sets = sent(at(1), at(2), at(3))

    assert pairs(deliver(statuses, sets[::2])) == [(1, 1), (3, 3)]
    assert ros.node.health.counts["skipped"] == 1


def test_a_restarted_sender_is_not_read_with_its_forerunners_transforms(deliver):
    deliver(*sent(at(1)))
    statuses, sets = sent(at(2))

    assert deliver(statuses) == []
    assert pairs(deliver([], sets)) == [(2, 2)]


def test_a_report_arrives_whole(deliver):
    local, mounting = Verdict(Tracking.WEAK, 3, POSES[0], True), Mounting(POSES[1], np.arange(6.0))
    report = Report("run", Tracking.LOST, 0, local, "searching", POSES[2], mounting, False)

    (back,) = map(Report.from_status, deliver(*sent(report.to_status())))

    assert (back.run, back.tracking, back.segment) == ("run", Tracking.LOST, 0)
    assert (back.local.tracking, back.local.segment, back.local.knows_up) == (Tracking.WEAK, 3, 1)
    assert (back.place, back.is_in_tf) == ("searching", False)
    assert_allclose([back.local.T_map_odom, back.mounting[0], back.hint], POSES[:3], atol=1e-12)
    assert_allclose(back.mounting.twist, mounting.twist, atol=1e-9)


def test_a_report_carries_gravity_only_if_it_is_felt(deliver):
    local = Verdict(Tracking.GOOD, 0, np.eye(4), True, POSES[0][2, :3])
    status = Report("run", Tracking.GOOD, 0, local).to_status()

    (back,) = map(Report.from_status, deliver(*sent(status)))

    assert_allclose(back.local.up, local.up, atol=1e-5)
    for wrong in ("0 0 0", "nan 0 1", "0 1", "up"):
        with pytest.raises(InputError):
            Report.from_status(status._replace(values=status.values | {"up": wrong}))
    del status.values["up"]
    assert Report.from_status(status).local.up is None


def test_a_report_carries_what_a_scan_is_deskewed_by(deliver):
    times = np.linspace(-0.02, 0.12, 29)
    motion = ScanMotion(times, np.outer(times + 5 * times**2, np.arange(6.0)))
    local = Verdict(Tracking.GOOD, 0, np.eye(4), motion=motion, readout=np.array([0, 0.01, 0.06]))
    status = Report("run", Tracking.GOOD, 0, local).to_status()

    (back,) = map(Report.from_status, deliver(*sent(status)))

    assert_allclose(back.local.motion.at(times), motion.twists, atol=1e-3)
    assert_allclose(back.local.readout, local.readout)
    for wrong in ({"motion": "0 0 0 0 0 0 0"}, {"motion": "1 2"}, {"readout": "nan 0 0"}):
        with pytest.raises(InputError):
            Report.from_status(status._replace(values=status.values | wrong))


def test_a_correction_arrives_whole(deliver):
    past = np.array([0.0, 1.7e9 + 0.25, -4.5]), np.array(POSES[1:])
    correction = Correction("run", OdomInMap(2, 1, POSES[0], True, True), False, past)

    (back,) = map(Correction.from_status, deliver(*sent(correction.to_status())))

    assert (back.run, back.has_saved) == ("run", False)
    assert (back.odom.segment, back.odom.map, back.odom.sees_saved) == (2, 1, True)
    assert back.odom.has_rivals
    assert_allclose([back.odom.T_map_odom, *back.past[1]], POSES, atol=1e-12)
    assert_allclose(back.past[0], past[0], rtol=0, atol=1e-6)


def test_the_nodes_send_poses_as_numbers_and_only_when_they_change(ros):
    rig, corrections = Rig(ros), ros.listen("corrections", DiagnosticArray)
    rig.mount(("camera_link", OPTICAL_FRAME, OPTICAL))
    rig.play(walk()[:20])
    late = ros.listen("tracking_transforms", TFMessage, LATCHED)

    values = {each.key: each.value for each in rig.verdicts[-1].status[0].values}
    mounting = f"{values['transforms']}/sensor"
    ros.wait(lambda: late and late[-1].transforms[1].child_frame_id == mounting)
    T = late[-1].transforms[1].transform
    assert_near(pose_from_message(T.translation, T.rotation), OPTICAL)
    assert len(late) <= 2  # before and after the floor is found
    assert corrections
    assert not any("." in v.value for m in rig.verdicts + corrections for v in m.status[0].values)


def test_a_remapped_status_takes_its_transforms_along(ros):
    ros.start("odometry_node", "-r", "tracking:=front/state")

    ros.wait(lambda: ros.node.count_publishers("/front/state_transforms"))


def test_a_status_without_its_topic_of_transforms_is_explained(ros):
    rig, ((status,), _) = Rig(ros, ["mapping_node"]), sent(at(1))
    for kind, topic in [(PointCloud2, "cloud"), (Odometry, "odom"), (DiagnosticArray, "tracking")]:
        publisher = ros.node.create_publisher(kind, topic, 10)
    ros.wait(publisher.get_subscription_count)
    publisher.publish(status)

    assert rig.says("mapping_node", "/tracking comes without /tracking_transforms")


def test_another_packages_odometry_is_mapped(ros):
    odom = ros.node.create_publisher(Odometry, "odom", 100)
    rig = Rig(ros, ["feature_node", "mapping_node"])
    rig.says("mapping_node", "of the same stamp")
    rig.mount(("base_link", OPTICAL_FRAME, OPTICAL))
    for count, scan in enumerate(walk()[:20:4], 1):
        image = image_message(scan)
        pose = Odometry(child_frame_id="base_link")
        pose.header.stamp, pose.header.frame_id = image.header.stamp, "odom"
        pose.pose.pose = pose_message(true_pose(image))
        rig.images.publish(image)
        odom.publish(pose)
        ros.wait(lambda n=count: rig.value("mapping_node", "processed") == str(n))

    rows = np.loadtxt(Path(ros.call("save_map").message, "trajectory.tum"))
    assert_allclose(rows[-1, 1:4], true_pose(image)[:3, 3], atol=1e-3)
    assert rig.links() == {("map", "odom")}
