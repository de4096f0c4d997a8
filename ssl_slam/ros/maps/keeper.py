"""The maps of one run, and the folder that they are saved to."""

import os
import time
from pathlib import Path

from ssl_slam.config import Config
from ssl_slam.core.colors import ColoredPoints
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Tracking, Verdict
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.builder import MapBuilder
from ssl_slam.core.se3 import Pose
from ssl_slam.export.files import claim_folder
from ssl_slam.export.results import Results, write_results
from ssl_slam.export.saved_map import load_map


def output_root(config: Config) -> Path:
    """Where each saved map gets a folder."""
    default = Path(os.environ.get("ROS_HOME") or "~/.ros", "ssl_slam")
    return Path(config.ros.output_dir or default).expanduser().absolute()


def saved_map(config: Config) -> Mapping | None:
    """The map to localize in, if there is one."""
    if not config.ros.map_dir:
        return None
    folder = Path(config.ros.map_dir).expanduser()
    saved = load_map(folder, config.mapping)
    if output_root(config).resolve().is_relative_to(folder.resolve()):
        raise InputError(f"New maps would be saved inside {folder}. Set output_dir elsewhere.")
    return saved


class MapKeeper:
    """Maps frames, and saves the result."""

    def __init__(self, config: Config, saved: Mapping | None) -> None:
        self.builder = MapBuilder(config.mapping, saved)
        self.is_mapping = saved is None or config.mapping.extend
        self.unsaved = False
        self._root = output_root(config)
        self._folder: Path | None = None
        self._map_folder = Path(config.ros.map_dir) if config.ros.map_dir else None
        self._began = time.strftime("%Y-%m-%d_%H-%M-%S")
        self._frames, self._cpu_seconds = 0, 0.0

    def add(self, stamp: float, verdict: Verdict, T_map_sensor: Pose, cloud: ColoredPoints) -> None:
        """Take one frame."""
        start = time.thread_time()
        self.builder.add(stamp, verdict, T_map_sensor, cloud)
        self._cpu_seconds += time.thread_time() - start
        self._frames += 1
        self.unsaved |= verdict.tracking is not Tracking.LOST

    def save(self) -> Path:
        """Write the same files as the command line. A later save replaces them; no other does."""
        if not (self.unsaved or self._folder):
            raise InputError("There is no map to save yet. See /diagnostics for what is missing.")
        self._folder = self._folder or claim_folder(self._root / self._began)
        mapping_ms = round(1000 * self._cpu_seconds / self._frames, 3)
        cpu_ms = {"features": None, "odometry": None, "mapping": mapping_ms}
        results = Results(self._began, self.builder, cpu_ms, map_folder=self._map_folder)
        write_results(self._folder, results)
        self.unsaved = False
        return self._folder
