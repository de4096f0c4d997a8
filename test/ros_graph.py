"""Our nodes as real processes, and one node of the caller's own, on a private ROS domain."""

import itertools
import json
import os
import re
import signal
import subprocess
import sys
import time
from array import array
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import rclpy
from fork_server import fork
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField
from std_srvs.srv import Trigger

from ssl_slam.ros.dds import use_large_messages
from ssl_slam.ros.messages.common import header
from ssl_slam.sources.messages.arrays import pose_from_message

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
_domains = itertools.count(7 * os.getpid())
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])  # each has ten domains of its own


class Process(subprocess.Popen):
    def __init__(self, command, log_file, environment):
        self.log_file, self.environment = log_file, environment
        with log_file.open("w") as log:
            super().__init__(command, stdout=log, stderr=subprocess.STDOUT, env=environment)

    @property
    def log(self):
        return self.log_file.read_text()

    @contextmanager
    def paused(self):
        self.send_signal(signal.SIGSTOP)
        yield
        self.send_signal(signal.SIGCONT)

    def kill(self):
        """Fast DDS would leave 35 MB of shared memory behind. Its open lock says which is ours."""
        locks = []
        if self.poll() is None:
            for each in Path(f"/proc/{self.pid}/fd").glob("*"):
                with suppress(OSError):
                    locks += re.findall(r"^(/dev/shm/fastrtps_[0-9a-f]+)_el$", str(each.readlink()))
        super().kill()
        for path in (Path(name + end) for name in locks for end in ("", "_el")):
            path.unlink(missing_ok=True)

    def interrupt(self):
        """Ctrl-C; gives the exit status."""
        self.send_signal(signal.SIGINT)
        return self.wait(60)


class ForkedProcess(Process):
    def _execute_child(self, *_):
        """In the place of `Popen`'s fork and exec. The rest of it needs only a child's id."""
        script = self.args[1:] if self.args[0] == sys.executable else self.args
        self.pid, self._child_created = fork(script, self.log_file, self.environment), True


class Graph:
    """With `forks`, the nodes skip their libraries' imports: see `fork_server.py`."""

    def __init__(self, folder, discovery="LOCALHOST", check_fields=True, forks=False):
        self.folder, self.processes, self.forks = Path(folder), [], forks
        domain = 90 - 10 * (_WORKER % 8) + next(_domains) % 10
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = discovery
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_HOME": str(folder),
            "ROS_PYTHON_CHECK_FIELDS": str(int(check_fields)),
        }
        use_large_messages()
        self.context = rclpy.Context()
        rclpy.init(context=self.context, domain_id=domain)
        self.node = rclpy.create_node("tester", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.wait()
            print(process.log, end="")
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)

    def start(self, executable, *ros_arguments, prefix=(), **parameters):
        command = [
            *prefix,
            Path(sys.executable).with_name(executable),
            "--ros-args",
            *ros_arguments,
        ]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={json.dumps(value, default=str)}"]
        log_file = self.folder / f"{executable}_{len(self.processes)}.log"
        is_python = not prefix or prefix[0] == sys.executable
        has_our_path = self.environment.get("PYTHONPATH") == os.environ.get("PYTHONPATH")
        kind = ForkedProcess if self.forks and is_python and has_our_path else Process
        self.processes.append(kind(command, log_file, self.environment))
        return self.processes[-1]

    def listen(self, topic, kind, qos=200):
        """A list that fills with the topic's messages while `wait` or `spin` runs."""
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def wait(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, "what was waited for did not happen"
            self.executor.spin_once(timeout_sec=0.05)
        return result

    def spin(self, seconds):
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def call(self, service, kind=Trigger, **request):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready)
        self.spin(0.2)  # for the server to find the client in turn
        future = client.call_async(kind.Request(**request))
        self.wait(future.done)
        return future.result()


def image_message(scan):
    """A simulated or recorded frame in millimetres."""
    depth = np.rint(scan.depth * (1000 * scan.metres_per_unit)).astype("<u2")
    image = Image(header=header(scan.stamp, scan.frame), encoding="16UC1", step=depth.strides[0])
    image.height, image.width = depth.shape
    image.data = array("B", depth.tobytes())
    return image


def cloud_message(header, rows, names="xyz"):
    """An unorganised cloud with a float32 field for each column."""
    data, step = array("B", np.asarray(rows, "<f4").tobytes()), 4 * len(names)
    cloud = PointCloud2(header=header, height=1, width=len(rows), point_step=step, data=data)
    cloud.row_step, cloud.is_dense = len(data), bool(np.isfinite(rows).all())
    cloud.fields = [
        PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, name in enumerate(names)
    ]
    return cloud


def pose_of(odometry):
    return pose_from_message(odometry.pose.pose.position, odometry.pose.pose.orientation)


def info_message(camera):
    k = [camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1]
    return CameraInfo(width=camera.width, height=camera.height, k=[float(each) for each in k])
