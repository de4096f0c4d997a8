"""Nav2's parameter file, fitted to the launch arguments so that Nav2 and our nodes agree."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ssl_slam.core.errors import InputError
from ssl_slam.text import LONGEST_SETTINGS, read_text

BASE_KEYS = ("robot_base_frame", "base_frame_id", "base_frame")
FILTER_INFO, MASK = "/keepout_costmap_filter_info", "/keepout_filter_mask"


class Nav2Params:
    """The file's contents, which the methods change."""

    def __init__(self, path: Path) -> None:
        try:
            self.tree = yaml.safe_load(read_text(path, LONGEST_SETTINGS))
            names = "local_costmap", "global_costmap"
            self._costmaps = [self.tree[name][name]["ros__parameters"] for name in names]
            for costmap in self._costmaps:  # Nav2 refuses a whole number. This default is its own.
                costmap["robot_radius"] = float(costmap.get("robot_radius", 0.1))
        except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError):
            raise InputError(
                f"{path} is not a parameter file with Nav2's two costmaps and the robot's size. "
                "Start from a copy of config/nav2_params.yaml."
            ) from None

    @property
    def robot(self) -> dict[str, Any]:
        """Our parameters for the local costmap's robot."""
        local = self._costmaps[0]
        footprint = str(local.get("footprint", ""))
        return {
            "base_frame": str(local.get("robot_base_frame", "base_link")),
            "obstacles.robot_radius": local["robot_radius"],
            "obstacles.footprint": footprint if footprint.strip("[] ") else "",
        }

    def set_base_frame(self, frame: str) -> None:
        """For every node."""
        for section in _sections(self.tree):
            section.update((key, frame) for key in BASE_KEYS if key in section)

    def set_radius(self, radius: float) -> None:
        """In place of any footprint."""
        for costmap in self._costmaps:
            costmap.pop("footprint", None)
            costmap["robot_radius"] = radius

    def set_scan_topic(self, topic: str) -> None:
        """For each source on `scan`. A costmap has a namespace of its own, so it is absolute."""
        for section in _sections(self.tree):
            if section.get("topic") in ("scan", "/scan"):
                section["topic"] = f"/{topic.lstrip('/')}"

    def add_keepout_filter(self) -> None:
        """To both costmaps. Filters come after inflation, so a second layer inflates the zones."""
        for costmap in self._costmaps:
            plugin = "nav2_costmap_2d::KeepoutFilter"
            costmap["keepout_filter"] = {"plugin": plugin, "filter_info_topic": FILTER_INFO}
            if "keepout_filter" in (filters := costmap.get("filters", [])):
                continue
            costmap["filters"] = [*filters, "keepout_filter"]
            if "inflation_layer" in costmap:
                costmap["keepout_inflation"] = dict(costmap["inflation_layer"])
                costmap["filters"].append("keepout_inflation")


def _sections(tree: dict) -> Iterator[dict]:
    yield tree
    for value in tree.values():
        if isinstance(value, dict):
            yield from _sections(value)
