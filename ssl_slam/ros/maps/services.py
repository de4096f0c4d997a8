"""`mapping_node`'s services: saving the map, loading another, and pausing."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool, Trigger

from ssl_slam.core.errors import InputError
from ssl_slam.export.saved_map import folder_of
from ssl_slam.ros.maps.back_end import BackEndThreads
from ssl_slam.ros.maps.folders import SavedMap
from ssl_slam.ros.maps.publishing import MapSchedule
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.ros.runtime.worker import Worker

Result = TypeVar("Result")
LOAD_MAP = "load_map", "map_server/load_map"  # nav2_simple_commander calls the second
TOGGLE = "slam_toolbox/pause_new_measurements"


class MapServices:
    """`save_map` lets the node go on. Another that waits calls `poll` every `period`, for TF.

    `poll` takes the seconds for which a pose may wait for its scan, or nothing for the usual.
    """

    def __init__(
        self,
        node: SlamNode,
        back_end: BackEndThreads,
        maps: MapSchedule,
        poll: Callable[..., None],
        period: float,
        on_switch: Callable[[], None],
    ) -> None:
        self._node, self._back_end, self._maps = node, back_end, maps
        self._poll, self._period, self._on_switch = poll, period, on_switch
        self._loader, self._is_loaded = Worker(node.health), False
        one_at_a_time = MutuallyExclusiveCallbackGroup()  # and beside all else that the node does
        node.create_service(Trigger, "save_map", self._on_save, callback_group=one_at_a_time)
        node.create_service(SetBool, "pause_mapping", self._on_pause)
        node.add_on_set_parameters_callback(self._on_parameters)
        if kind := _service_type("nav2_msgs", "LoadMap"):
            for name in LOAD_MAP:
                node.create_service(kind, name, self._on_load)
        if kind := _service_type("slam_toolbox", "Pause"):
            node.create_service(kind, TOGGLE, self._on_toggle)

    async def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._poll(0)
        try:
            folder = await self._node.loop.result(self._back_end.save())
            response.message, response.success = str(folder), True
        except Exception as error:  # It has been logged, and must not end the node.
            response.message = str(error) or repr(error)
        return response

    def _on_pause(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        response.success, response.message = True, self._pause(request.data)
        return response

    def _on_toggle(self, _: Any, response: Any) -> Any:
        self._pause(not self._back_end.is_paused)
        response.status = True  # As in slam_toolbox, that is success, and not the new state.
        return response

    def _pause(self, is_paused: bool) -> str:
        self._poll(0)
        run = self._back_end.run
        if is_paused and not self._back_end.is_paused and run and run.has_changed:
            self._await(self._await(self._maps.publish()))
        self._back_end.is_paused = is_paused
        self._node.health.values["paused"] = str(is_paused).lower()
        text = "Mapping is paused. Tracking goes on." if is_paused else "Mapping is not paused."
        self._node.get_logger().info(text)
        return text

    def _on_load(self, request: Any, response: Any) -> Any:
        path = _path_at(request.map_url)
        try:
            response.map = self._await(self._await(self._load(path)))
        except InputError:
            missing, bad = response.RESULT_MAP_DOES_NOT_EXIST, response.RESULT_INVALID_MAP_DATA
            response.result = bad if _exists(path) else missing
            return response
        self._is_loaded = True
        self._node.set_parameters([Parameter("map_dir", value=path)])
        self._is_loaded, response.result = False, response.RESULT_SUCCESS
        return response

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            for each in parameters:
                if each.name == "map_dir" and not self._is_loaded:
                    self._load(each.value)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _load(self, path: str) -> "Future[Future[Any]]":
        """Switch to a map and have it published. Nothing changes until it has been opened."""
        if _exists(path):
            self._poll(0)
            self._await(self._back_end.leave(folder_of(Path(path))))
        saved = self._await(self._loader.run(lambda: self._read(path)))
        self._poll(0)
        self._back_end.switch(saved)
        self._on_switch()
        self._node.get_logger().info(f"Switched to the map {saved.folder}")
        return self._maps.publish()

    def _read(self, path: str) -> SavedMap:
        if not path:
            raise InputError("No map is named. Give a saved map's folder, or the map.yaml in it.")
        try:
            saved = SavedMap.load(path, self._node.config)
        except (OSError, RuntimeError) as error:  # a closed folder, a long name or an unknown user
            raise InputError(f"Cannot read {path}: {error}. Check the path.") from error
        if not len(saved.mapping.viewpoints):
            raise InputError(f"The map in {saved.folder} is empty. Give another.")
        return saved

    def _await(self, future: "Future[Result]") -> Result:
        while not wait([future], self._period).done:
            self._poll()
        return future.result()


def _path_at(url: str) -> str:
    """LoadMap takes `file://` and `package://`, and Nav2's own tools give a bare path."""
    scheme, _, rest = url.partition("://")
    if scheme == "package":
        package, _, within = rest.partition("/")
        try:
            return str(Path(get_package_share_directory(package), within))
        except (PackageNotFoundError, ValueError):
            return url
    return unquote(rest) if scheme == "file" else url


def _exists(path: str) -> bool:
    try:
        return bool(path) and Path(path).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def _service_type(package: str, name: str) -> Any:
    """None if the package is not installed. Then nothing could call the service, either."""
    try:
        return getattr(import_module(f"{package}.srv"), name)
    except (ImportError, AttributeError):
        return None
