"""The graph and the maps, each on a thread of its own, and the folder that they are saved to."""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ssl_slam.config import Config
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Estimate, Tracking
from ssl_slam.core.features import Features
from ssl_slam.core.geometry.patches import Patches
from ssl_slam.core.graph import Localizer
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.builder import LazyCloud, MapBuilder
from ssl_slam.core.mapping.skeleton import Layout, Placement
from ssl_slam.core.se3 import Pose
from ssl_slam.export.files import claim_folder, prepare_folder, write_files
from ssl_slam.export.journal import Clouds
from ssl_slam.export.live_folder import LiveFolder
from ssl_slam.export.results import Results, pose_files, write_results
from ssl_slam.export.saved_map import load_map
from ssl_slam.ros.messages.tracking import Correction
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.ros.runtime.worker import BACKLOG, Worker

MOST_PAST = 2000  # transforms in one correction
KEEP_PERIOD = 2.0  # seconds between two additions to the journal
NOTHING = Patches.empty()


@dataclass(frozen=True)
class Frame:
    """A scan with odometry's estimate. It may lack its features or its cloud."""

    local: Estimate
    features: Callable[[], Features] | None = None
    cloud: LazyCloud | None = None
    hint: Pose | None = None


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
    """Frames go to the graph's thread, and from there to the maps'. Only `save` waits for either.

    So a search never holds up TF, nor does a map that is being redrawn hold up the graph.
    """

    def __init__(self, node: SlamNode, on_correction: Callable[[Correction], None]) -> None:
        self._node, self._config, self._on_correction = node, node.config, on_correction
        self.saved = saved_map(node.config)
        self.builder = MapBuilder(node.config.mapping, self.saved)
        if self.builder.is_mapping:
            prepare_folder(output_root(node.config))
        self.correction: Correction | None = None
        self._batch: list[tuple[str, Frame]] = []
        self.graph_thread, self.map_thread = Worker(node.health), Worker(node.health)
        self.graph_thread.run(self._begin).result()
        node.every(KEEP_PERIOD / 4, self._keep_if_due)

    def add(self, run: str, frame: Frame) -> None:
        """Take a frame. When the graph is behind, only its pose is kept."""
        if self.graph_thread.backlog > BACKLOG // 2:
            frame = replace(frame, features=None, cloud=None)
            self._node.health.drop()
        self._batch.append((run, frame))

    def hand_over(self) -> None:
        """Give the graph's thread the frames that were added, as one job."""
        batch, self._batch = self._batch, []
        if batch:
            self.graph_thread.run(partial(self._place_all, batch))

    def start_afresh(self) -> None:
        """Save what is new, and begin again. A saved map stays, with all that was added."""
        self.correction = None
        self.hand_over()
        self.graph_thread.run(self._save_if_new)
        self.graph_thread.run(self._begin)

    def save(self) -> "Future[Path]":
        """Write the same files as the command line. A later save replaces them; no other does."""
        return self.graph_thread.run(self._save)

    def close(self) -> None:
        """Save what is new, and end both threads."""
        self.graph_thread.run(self._save_if_new)
        self.graph_thread.finish()
        self.map_thread.finish()

    def _begin(self) -> None:
        self.builder = MapBuilder(self._config.mapping, self.saved)
        self._localizer = Localizer(self._config.graph, self.saved)
        self._folder: LiveFolder | None = None
        self._note_maps()
        self._kept_at, self._dropped = -math.inf, self._node.health.counts["dropped"]
        self._began, self._is_new = time.strftime("%Y-%m-%d_%H-%M-%S"), False
        self._frames, self._run, self._anchor = 0, "", self._localizer.anchor
        self._seconds = self.graph_thread.cpu_seconds, self.map_thread.cpu_seconds

    def _place_all(self, batch: list[tuple[str, Frame]]) -> None:
        for run, frame in batch:
            self._place(run, frame)

    def _place(self, run: str, frame: Frame) -> None:
        localizer, builder = self._localizer, self.builder
        if frame.hint is not None:
            localizer.suggest(frame.hint)
        features = Features(frame.local.stamp, NOTHING, NOTHING)
        if frame.features and localizer.wants(frame.local):
            with self._node.health.skipping("features"):
                features = frame.features()
        estimate, placement = localizer.step(features, frame.local)
        is_revised = placement.layout.revision != builder.trajectory.layout.revision
        builder.trajectory.add(placement)
        self._frames, self._run = self._frames + 1, run
        # While a saved map is being searched, there is nothing to lose.
        self._is_new |= placement.is_posed and (
            not self.saved or estimate.tracking is not Tracking.LOST
        )
        if localizer.anchor is not self._anchor:
            self._correct(is_revised)
        if frame.cloud:
            self.map_thread.offer(partial(self._draw, placement, frame.cloud))

    def _draw(self, placement: Placement, cloud: LazyCloud) -> None:
        self.builder.draw(placement, cloud)
        self._note_maps()

    def _note_maps(self) -> None:
        """The journal is written from this, so that it never waits for the maps' thread."""
        self._drawn = {number: Clouds.of(each) for number, each in self.builder.maps.items()}

    def _correct(self, with_past: bool) -> None:
        self._anchor = self._localizer.anchor
        if fix := self._localizer.fix:
            past = self.builder.trajectory.corrections(MOST_PAST) if with_past else None
            self.correction = Correction(self._run, fix, self.saved is not None, past)
            self._on_correction(self.correction)

    @property
    def _has_news(self) -> bool:
        return self._is_new and self.builder.is_mapping

    def _keep_if_due(self) -> None:
        if self._has_news and time.monotonic() > self._kept_at + KEEP_PERIOD:
            self._kept_at = time.monotonic()
            self.graph_thread.run(self._keep)

    def _keep(self) -> None:
        self._kept_at = time.monotonic()
        if self._has_news:
            self._claim().keep(self._drawn, self.builder.trajectory)

    def _claim(self) -> LiveFolder:
        if self._folder is None:
            path = claim_folder(output_root(self._config) / self._began)
            params = self.builder.maps[0].params
            self._folder = folder = LiveFolder(path, params)
            if self.saved:
                self.map_thread.run(partial(folder.begin, 0, self.saved)).result()
        return self._folder

    def _save_if_new(self) -> None:
        if self._has_news:
            self._node.get_logger().info(f"Saved the map to {self._save()}")

    def _save(self) -> Path:
        """What is quick comes first, since the process may be killed before the rest is done."""
        layout = self.builder.trajectory.layout = self._localizer.settle()
        if not (results := self._results()).frames.posed.any():
            raise InputError("There is no map to save yet. See /diagnostics for what is missing.")
        self._correct(with_past=True)
        self._keep()
        folder = self._claim()
        write_files(folder.path, pose_files(results), keep_others=True)
        drawn = self.map_thread.run(lambda: None)
        while not wait([drawn], timeout=0.5).done:
            self._keep()
        self._keep()
        self.map_thread.run(partial(self._write, folder, layout)).result()
        self._is_new = False
        return folder.path

    def _write(self, folder: LiveFolder, layout: Layout) -> None:
        self.builder.catch_up(layout)
        self._note_maps()
        write_results(folder.path, self._results())
        folder.rebase(self._drawn, self._frames)

    def _results(self) -> Results:
        cpu_ms: dict[str, float | None] = {"features": None, "odometry": None}
        threads = {"graph": self.graph_thread, "mapping": self.map_thread}
        for (stage, thread), before in zip(threads.items(), self._seconds, strict=True):
            cpu_ms[stage] = round(1000 * (thread.cpu_seconds - before) / max(self._frames, 1), 3)
        warnings = []
        if dropped := self._node.health.counts["dropped"] - self._dropped:
            warnings.append(
                f"Mapping fell behind, and left out {dropped} scans. Their poses are kept. "
                "Raise mapping.resolution, or move mapping_node to a faster computer."
            )
        source = Path(self._config.ros.map_dir) if self.saved else None
        return Results(self._began, self.builder, cpu_ms, warnings=warnings, map_folder=source)
