"""The IMU and the wheels in folders and bags."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import ROS1, ROS2, Messages, depth_images, write_bag, write_folder

from ssl_slam.core.readings import ImuSample, Reading, WheelSample
from ssl_slam.core.scan import Scan
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim import record
from ssl_slam.sim.simulation import Simulation
from ssl_slam.sources import open_recording
from ssl_slam.sources.bags.readings import ReadingTopics, choose_topics
from ssl_slam.sources.ordering import MOST_HELD, held_back

DEPTH = depth_images(1)[0]
QUARTER_TURN = (0, 0, 0.5**0.5, 0.5**0.5)  # about z
OPTICAL = (-0.5, 0.5, -0.5, 0.5)


class Robot(Messages):
    def stamped(self, stamp, frame):
        header = self.header(int(stamp), frame)
        header.stamp.nanosec = round(stamp % 1 * 1e9)
        return header

    def vector(self, xyz=(0, 0, 0)):
        return self.make("geometry_msgs/Vector3", *xyz)

    def turn(self, xyzw=(0, 0, 0, 1)):
        return self.make("geometry_msgs/Quaternion", *xyzw)

    def imu(self, stamp, frame="optical", rate=(1, 2, 3), force=(4, 5, 6)):
        parts = self.turn(), np.zeros(9), self.vector(rate), np.zeros(9), self.vector(force)
        return self.make("sensor_msgs/Imu", self.stamped(stamp, frame), *parts, np.zeros(9))

    def odometry(self, stamp, x=1.0):
        position = self.make("geometry_msgs/Point", x, 0, 0)
        pose = self.make("geometry_msgs/Pose", position, self.turn(QUARTER_TURN))
        twist = self.make("geometry_msgs/Twist", self.vector(), self.vector())
        pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        twist = self.make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
        return self.make("nav_msgs/Odometry", self.stamped(stamp, "odom"), "base", pose, twist)

    def link(self, parent, child, xyz, xyzw):
        T = self.make("geometry_msgs/Transform", self.vector(xyz), self.turn(xyzw))
        link = self.make("geometry_msgs/TransformStamped", self.stamped(0, parent), child, T)
        return "/tf_static", self.make("tf2_msgs/TFMessage", [link])

    def scans(self, *seconds):
        images = [("/camera/depth/image", self.image(DEPTH, second=each)) for each in seconds]
        return [*images, ("/camera/depth/camera_info", self.info())]


def events(path, kind=Scan | Reading):
    return [event for event in open_recording(path).events() if isinstance(event, kind)]


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_static_tf_moves_readings_into_the_frame_of_the_scans(tmp_path, storage, caplog):
    robot = Robot()
    entries = [
        ("/imu/data", robot.imu(1, "/chip")),
        ("/robot/wheel_odom", robot.odometry(1)),
        ("/odom", robot.odometry(1, x=9.0)),
        *robot.scans(1),
        robot.link("base", "optical", (0.2, 0, 0.5), OPTICAL),
        robot.link("base", "chip", (0, 0, 0), QUARTER_TURN),
    ]

    imu, wheels, _ = events(write_bag(tmp_path / "bag", storage, entries))

    # The chip's x is the robot's left, and its y the robot's back.
    assert_allclose([imu.angular_velocity, imu.acceleration], [[-1, -3, -2], [-4, -6, -5]])
    assert_allclose(wheels.T_wheels_sensor[:3, 2:].T, [[0, 1, 0], [1, 0.2, 0.5]], atol=1e-12)
    assert not caplog.records


@pytest.mark.parametrize(
    ("frame", "x_forward", "rate"),
    [
        ("imu_optical_frame", False, [1, 2, 3]),
        ("imu_link", False, [-2, -3, 1]),
        ("imu_optical_frame", True, [3, -1, -2]),
        ("imu_link", True, [1, 2, 3]),
    ],
)
def test_without_tf_the_axes_are_assumed_aloud(tmp_path, frame, x_forward, rate, caplog):
    robot = Robot()
    readings = [("/imu", robot.imu(1, frame)), ("/wheel_odom", robot.odometry(1))] * 2
    cloud = robot.cloud(np.tile([2.0, 0.1, 0.1], (2, 2, 1)))
    scans = [("/points", cloud)] if x_forward else robot.scans(1)

    imu, wheels, *_ = events(write_bag(tmp_path / "bag", "mcap", readings + scans))

    assert_allclose(imu.angular_velocity, rate)
    assert_allclose(wheels.T_wheels_sensor[:3, 0 if x_forward else 2], [0, 1, 0], atol=1e-12)
    assert caplog.text.count("TF does not link") == 2


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_a_scan_waits_for_readings_that_are_stored_after_it(tmp_path, storage):
    robot = Robot(ROS1 if storage == "ros1" else ROS2)
    late = [("/imu", robot.imu(stamp)) for stamp in (1.2, 1.27, 1.28, 2.26)]
    bag = write_bag(tmp_path / "bag", storage, robot.scans(1, 2) + late)

    assert_allclose([event.stamp for event in events(bag)], [1.2, 1.27, 1.25, 1.28, 2.26, 2.25])
    assert [scan.stamp for scan in open_recording(bag)] == [1.25, 2.25]


def test_a_stalled_stream_holds_back_only_a_few_scans(tmp_path):
    scans = iter(list(open_recording(write_folder(tmp_path, depth_images(MOST_HELD + 5)))))

    next(held_back(scans, [ImuSample]))

    assert len(list(scans)) == 4


def test_the_halves_of_an_imu_are_united_and_a_lone_gyro_has_no_acceleration(tmp_path):
    robot = Robot()
    gyro = [("/camera/gyro/sample", robot.imu(1.25, force=(0, 0, 0))), *robot.scans(1)]
    accel = [("/camera/accel/sample", robot.imu(t, force=(0, 0, 4 * t))) for t in (1, 2)]

    (united,) = events(write_bag(tmp_path / "both", "mcap", gyro + accel), ImuSample)
    (lone,) = events(write_bag(tmp_path / "gyro", "mcap", gyro), ImuSample)

    assert_allclose([united.angular_velocity, united.acceleration], [[1, 2, 3], [0, 0, 5]])
    assert np.isnan(lone.acceleration).all()


def test_the_topics_nearest_the_scans_are_chosen():
    imus = ["/a/imu", "/b/accel/sample", "/b/gyro/sample", "/b/imu"]

    chosen = choose_topics("/b/depth/image", imus, ["/a/wheel_odom", "/b/odom", "/b/wheel_odom"])

    assert chosen == ReadingTopics("/b/imu", None, "/b/wheel_odom")


def test_damaged_messages_cost_one_warning_and_no_scan(tmp_path, caplog):
    robot = Robot()
    imu = [robot.imu(1), robot.imu(1.1, rate=(np.nan, 0, 0)), robot.imu(1.2)]
    entries = [*(("/imu", each) for each in imu), *robot.scans(1)]
    recording = open_recording(write_bag(tmp_path / "bag", "mcap", entries, damaged=[0]))

    assert_allclose([event.stamp for event in recording.events()], [1.2, 1.25])
    assert (len(caplog.records), recording.skipped) == (1, 0)


@pytest.mark.parametrize(
    "bad", ["100.1 1 2", "x 1 2 3 4 5 6", "100.1 nan 2 3 4 5 6", "9e9 1 2 3 4 5 6", "0 1 2 3 4 5 6"]
)
def test_damaged_rows_cost_one_warning(tmp_path, bad, caplog):
    good = [f"{stamp} 1 2 3 4 5 6" for stamp in (99, 100, 100.02, 100.1, 100.3)]
    lines = ["# comment", *good[:2], bad, *good[2:4], bad, good[4]]
    (write_folder(tmp_path, depth_images(2)) / "imu.txt").write_text("\n".join(lines))

    stamps = [event.stamp for event in events(tmp_path)]

    assert stamps == [99, 100, 100.02, 100, 100.1, 100.25, 100.3]
    assert len(caplog.records) == 1


def test_an_unreadable_file_and_a_null_quaternion_do_not_stop_the_run(tmp_path, caplog):
    (write_folder(tmp_path, depth_images(1)) / "imu.txt").mkdir()
    (tmp_path / "wheel_odom.txt").write_text("99 1 2 3 0 0 0 0\n100 1 2 3 0 0 0 1\n")

    wheels, _ = events(tmp_path)

    assert isinstance(wheels, WheelSample)
    assert_allclose(wheels.T_wheels_sensor[:3], np.c_[np.eye(3), [1, 2, 3]])
    assert len(caplog.records) == 2


def test_an_imu_read_in_bursts_gives_the_poses_that_its_samples_do(tmp_path):
    record.write_folder(Simulation("roll", "qvga", seconds=1), tmp_path / "roll")
    recording, poses = open_recording(tmp_path / "roll"), []
    for events in recording.events(), recording.events_in_bulk():
        pipeline = Pipeline()
        done = [(pipeline.add if isinstance(e, Reading) else pipeline.step)(e) for e in events]
        poses.append([each.T_map_sensor for each in done if each])
    assert len(done) < 1.5 * len(recording)
    np.testing.assert_allclose(*poses, atol=1e-9)
