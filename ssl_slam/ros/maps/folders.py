"""The folders that the nodes read a map from and write to."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from ssl_slam.config import Config
from ssl_slam.core.errors import InputError
from ssl_slam.core.mapping import Mapping
from ssl_slam.export.saved_map import folder_of, load_map
from ssl_slam.ros.maps.lift import Lift


@dataclass(frozen=True)
class SavedMap:
    """A map to localize in."""

    mapping: Mapping
    folder: Path
    fingerprint: str  # the same for every copy of it, and another once its frame or places differ
    lift: Lift

    @classmethod
    def load(cls, name: str, config: Config) -> "SavedMap":
        """From a folder, or from the `map.yaml` or `map.npz` in one."""
        path = Path(name).expanduser()
        mapping = load_map(path, config.mapping)
        protect(path, config)
        fingerprint = hashlib.sha256(mapping.viewpoints.tobytes()).hexdigest()[:16]
        return cls(mapping, folder_of(path), fingerprint, Lift(mapping, config.ros.floor_at_zero))


def output_root(config: Config) -> Path:
    """The folder in which each run gets a folder of its own."""
    default = Path(os.environ.get("ROS_HOME") or "~/.ros", "ssl_slam")
    return Path(config.ros.output_dir or default).expanduser().absolute()


def protect(saved: Path, config: Config) -> None:
    """Refuse an `output_dir` that is inside a saved map's folder."""
    # A lone `map.npz` may lie anywhere, as in the home folder, and does not make that a map's.
    folder = saved if saved.suffix == ".npz" else folder_of(saved)
    if output_root(config).resolve().is_relative_to(folder.resolve()):
        raise InputError(f"New maps would be saved inside {folder}. Set output_dir elsewhere.")
