"""The map as messages."""

import time
from array import array
from functools import partial

import numpy as np
from nav_msgs.msg import MapMetaData, OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.floor.plan import FloorPlan
from ssl_slam.core.mapping.floor.selection import STOREY
from ssl_slam.export.colors import shown_colors
from ssl_slam.export.nav2 import check_size
from ssl_slam.export.octomap import Encoder, coarseness_warning
from ssl_slam.export.precision import rounding_warning
from ssl_slam.export.projection import under_ceiling
from ssl_slam.ros.maps.lift import raised
from ssl_slam.ros.messages.common import pose_message
from ssl_slam.ros.messages.scans import colored_bytes
from ssl_slam.ros.runtime.node import SlamNode

try:
    from octomap_msgs.msg import Octomap
except ImportError:
    Octomap = None

MOST_POINTS = 500_000  # in `map_cloud`, which RViz must draw and a network carry
MOST_CELLS = 64_000_000  # in `map`, at a byte each. The middleware holds several copies.
UNDER_FLOOR = 0.1  # m: drawn at the floor's own height, the 2-D map would flicker through it
PUBLISHING_SHARE = 1 / 30  # of the time, at most, however large the map has grown
LAGGING_SHARE = 1 / 4  # the same, while the maps' thread spends its spare time on a correction


class MapPublishers:
    """Latched, so that RViz and Nav2 may start late."""

    def __init__(self, node: SlamNode) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._period = node.config.ros.map_period
        self.problem = ""  # with the latest maps
        self.was_lagging = False  # whether their far parts were still to follow a correction
        self._shown = np.zeros((2, 3))  # the corners of the box that it serves
        self.rest = self._period  # seconds to let pass before the next time
        self._cloud = node.create_publisher(PointCloud2, "map_cloud", latched)
        self._room = node.create_publisher(PointCloud2, "room_cloud", latched)
        self._has_room = True  # whether the latest map went out there too
        self._grid = node.create_publisher(OccupancyGrid, "map", latched)
        self._metadata = node.create_publisher(MapMetaData, _metadata_topic(node), latched)
        self._octree = Octomap and node.create_publisher(Octomap, "octomap_binary", latched)
        self._encoder, self._lift = Encoder(), 0.0
        if not Octomap:
            node.get_logger().info("For `octomap_binary`, install octomap_msgs.")

    @property
    def is_owed(self) -> bool:
        """Whether someone has come for `room_cloud` since a map was last published without it."""
        return not self._has_room and self._room.get_subscription_count() > 0

    def shows(self, position: np.ndarray) -> bool:
        """Whether the latest 2-D map is of that place's storey, and reaches a metre past it."""
        return bool(((self._shown[0] < position) & (position < self._shown[1])).all())

    def publish(
        self, header: Header, mapping: Mapping, path: np.ndarray | None = None, lift: float = 0.0
    ) -> OccupancyGrid:
        """All forms of the map, `lift` metres higher than it is.

        The 2-D one, which is returned, is of the storey on which an (n, 3) `path` ends. If it is
        too large, an empty one is returned, and the topic keeps the last that was not.
        """
        start = time.thread_time()
        try:
            return self._publish(header, mapping, path, lift)
        finally:
            self.was_lagging = bool(mapping.backlog.regions)
            self.rest = self.rest_after(time.thread_time() - start)

    def rest_after(self, seconds: float) -> float:
        """How long to wait after publishing has taken so many seconds of CPU."""
        return max(
            self._period, seconds / (LAGGING_SHARE if self.was_lagging else PUBLISHING_SHARE)
        )

    def _publish(
        self, header: Header, mapping: Mapping, path: np.ndarray | None, lift: float
    ) -> OccupancyGrid:
        surface, up = mapping.overview(MOST_POINTS), np.array([0, 0, lift], np.float32)
        self._cloud.publish(colored_bytes(header, surface.points + up, shown_colors(surface)))
        self._has_room = self._room.get_subscription_count() > 0
        if self._has_room:
            room = under_ceiling(surface, mapping.viewpoints[:, :3, 3], mapping.sizes.scale)
            self._room.publish(colored_bytes(header, room.points + up, shown_colors(room)))
        problems = [rounding_warning("map_cloud", surface.points)]
        try:
            plan = self._plan(mapping, path)
        except InputError as error:
            grid, self._shown = OccupancyGrid(header=header), np.outer([-1, 1], [np.inf] * 3)
            problems.append(f"`map` is no longer published. {error}")
        else:
            problems.append(plan.problem)
            self._grid.publish(grid := _grid_message(header, plan, lift))
            self._metadata.publish(grid.info)
        if self._octree:
            if lift != self._lift:
                self._encoder, self._lift = Encoder(), lift
            shown = partial(raised, height=lift)
            body = self._encoder.encode(mapping.edited_octree, mapping.sectors, shown)
            problems.append(coarseness_warning("octomap_binary", mapping.octree, body))
            message = Octomap(header=header, binary=True, id="OcTree", resolution=body.resolution)
            message.data = _int8s(body.words)
            self._octree.publish(message)
        self.problem = " ".join(filter(None, problems))
        return grid

    def _plan(self, mapping: Mapping, path: np.ndarray | None) -> FloorPlan:
        """The 2-D map, unless it is too large. It is not even made if the viewpoints show that."""
        if len(eyes := mapping.viewpoints[:, :3, 3]):
            check_size(np.ptp(eyes[:, :2], axis=0), mapping.octree.resolution, MOST_CELLS)
        plan = mapping.floor_plan(path, is_live=True)
        check_size(plan.size, plan.resolution, MOST_CELLS)
        if len(eyes := eyes if path is None else path):
            corner, size, z = plan.corner[:2], plan.size, eyes[-1, 2]
            self._shown = np.array([[*corner + 1, z - STOREY], [*corner + size - 1, z + STOREY]])
        return plan


def _metadata_topic(node: SlamNode) -> str:
    """Beside `map`, wherever that is remapped to, as slam_toolbox has it."""
    return node.resolve_topic_name("map") + "_metadata"


def _int8s(values: np.ndarray) -> array:
    (data := array("b")).frombytes(values.reshape(-1).view(np.uint8).data)
    return data


def _grid_message(header: Header, plan: FloorPlan, lift: float) -> OccupancyGrid:
    grid = OccupancyGrid(header=header, data=_int8s(plan.grid.dense()))
    grid.info.map_load_time, grid.info.resolution = header.stamp, plan.resolution
    grid.info.height, grid.info.width = plan.grid.shape
    grid.info.origin = pose_message(se3.pose(np.eye(3), plan.corner - [0, 0, UNDER_FLOOR - lift]))
    return grid
