"""A recording published in real time to the running nodes."""

import sys
import tempfile
import time
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from ssl_slam.ros.messages.common import header
from ssl_slam.sources import open_recording
from ssl_slam.sources.messages.arrays import stamp_of

sys.path.append(str(Path(__file__).parents[1] / "test"))
from ros_graph import LATCHED, Graph, cloud_message, image_message, info_message

NODES = ["feature_node", "odometry_node", "mapping_node"]


@dataclass(frozen=True)
class Heard:
    """What came back on `odom`."""

    sent: int
    rows: np.ndarray  # (n, 4): the recording's own stamp, and the position
    delays: np.ndarray  # seconds from publishing a frame to hearing its `odom`

    @property
    def percent(self) -> float:
        return 100 * len(self.rows) / self.sent


class Player:
    """Holds a recording in memory, so that decoding is not part of what is measured."""

    def __init__(self, folder: Path) -> None:
        recording = open_recording(folder)
        self.truth, self.images = recording.truth, []
        for scan in recording:
            self.images.append(image_message(scan))
            self.images[-1].header.frame_id = "optical"
        self.stamps = np.array([stamp_of(image) for image in self.images])
        self._camera = camera = scan.camera
        v, u = np.indices((camera.height, camera.width))
        rays = [(u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy, np.ones(u.shape)]
        self._rays = (np.reshape(rays, (3, -1)) / 1000).astype(np.float32)
        self._cloud = cloud_message(header(0.0, "optical"), np.zeros((u.size, 4)), [*"xyz", "rgb"])
        self._cloud.height, self._cloud.width = u.shape
        self._cloud.row_step = 16 * camera.width

    def connect(self, graph: Graph, clouds: bool = False) -> None:
        """Join a graph whose nodes are starting, and wait for them."""
        self._graph, self._clouds, self._heard = graph, clouds, []
        kind, topic = (PointCloud2, "points") if clouds else (Image, "depth/image")
        self._publisher = graph.node.create_publisher(kind, topic, 5)
        self._info = graph.node.create_publisher(CameraInfo, "depth/camera_info", LATCHED)
        self._info.publish(info_message(self._camera))
        graph.node.create_subscription(
            Odometry, "odom", lambda m: self._heard.append((time.time(), m)), 100
        )
        graph.wait(self._publisher.get_subscription_count)
        graph.spin(5)

    def play(self, frames: slice = slice(None), hertz: float | None = None) -> Heard:
        """At the recorded pace. With `hertz`, frames are repeated to make up that rate."""
        stamps = self.stamps[frames]
        if hertz:
            stamps = np.arange(stamps[0], stamps[-1], 1 / hertz)
        shift, sent = time.time() - stamps[0], {}
        self._heard.clear()
        for stamp in stamps:
            message = self._message(np.searchsorted(self.stamps, stamp))
            message.header.stamp = header(stamp + shift, "").stamp
            self._graph.executor.spin_once(timeout_sec=0)
            self._graph.spin(stamp + shift - time.time())
            sent[stamp_of(message)] = time.time()
            self._publisher.publish(message)
        self._graph.spin(0.1)
        heard = [(when, m, m.pose.pose.position) for when, m in self._heard if stamp_of(m) in sent]
        rows = [[stamp_of(m) - shift, p.x, p.y, p.z] for _, m, p in heard]
        return Heard(
            len(sent), np.array(rows), np.array([t - sent[stamp_of(m)] for t, m, _ in heard])
        )

    def send(self, image: Image, stamp: float) -> None:
        """Publish one image now."""
        self._heard.clear()
        image.header.stamp = header(stamp, "").stamp
        self._publisher.publish(image)

    def _message(self, index: int) -> Image | PointCloud2:
        image = self.images[index]
        if not self._clouds:
            return image
        assert isinstance(self._cloud.data, array)
        points = np.frombuffer(self._cloud.data, np.float32).reshape(-1, 4)
        for axis in range(3):
            np.multiply(self._rays[axis], np.frombuffer(image.data, np.uint16), points[:, axis])
        return self._cloud


@contextmanager
def nodes(player: Player, clouds: bool = False) -> Iterator[Graph]:
    """All three, running and joined to a player."""
    with tempfile.TemporaryDirectory() as home, Graph(home, check_fields=False) as graph:
        for name in NODES:
            graph.start(name)
        player.connect(graph, clouds)
        yield graph
