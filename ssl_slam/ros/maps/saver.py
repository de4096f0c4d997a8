"""Writing one run to its folder: a journal as it goes, and all the result files on request."""

import time
from concurrent.futures import wait
from functools import partial
from pathlib import Path

from ssl_slam.core.errors import InputError
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.export.files import claim_folder, write_files
from ssl_slam.export.live_folder import LiveFolder
from ssl_slam.export.results import Results, pose_files, write_results
from ssl_slam.ros.maps.folders import output_root
from ssl_slam.ros.maps.mapping_run import MappingRun
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.ros.runtime.worker import Worker

JOURNAL_PERIOD = 2.0  # seconds between two additions to the journal


class Saver:
    """Owns a run's folder, which is created at the first write. Call it on the graph's thread."""

    def __init__(
        self, node: SlamNode, run: MappingRun, graph_thread: Worker, map_thread: Worker
    ) -> None:
        self.run, self._node, self._map_thread = run, node, map_thread
        self._threads = {"graph": graph_thread, "mapping": map_thread}
        self._cpu_before = {stage: each.cpu_seconds for stage, each in self._threads.items()}
        self._began = time.strftime("%Y-%m-%d_%H-%M-%S")
        self._folder: LiveFolder | None = None

    def write_journal(self) -> None:
        """Append the new clouds and poses to the journal, from which a killed run is recovered."""
        if self.run.has_changed:
            self._claim_folder().keep(self.run.clouds, self.run.builder.trajectory)

    def save_if_changed(self) -> None:
        """Save, unless nothing would be lost without it."""
        if self.run.has_changed:
            self._node.get_logger().info(f"Saved the map to {self.save()}")

    def leave(self, folder: Path) -> None:
        """If a folder is this run's, bring it up to date, and from now on write to another."""
        if self._folder and self._folder.path.resolve() == folder.resolve():
            self.save_if_changed()
            self._folder = None

    def save(self) -> Path:
        """Write the same files as the command line, over this run's earlier ones.

        The poses and the journal come first, since the process may be killed before the maps are
        drawn and written.
        """
        graph = self.run.settle()
        if not (results := self._results()).frames.posed.any():
            raise InputError("There is no map to save yet. See /diagnostics for what is missing.")
        self.write_journal()
        folder = self._claim_folder()
        write_files(folder.path, pose_files(results), keep_others=True)
        drawn = self._map_thread.run(lambda: None)
        while not wait([drawn], timeout=0.5).done:
            self.write_journal()
        self.write_journal()
        self._map_thread.run(partial(self._write_maps, folder, graph)).result()
        self.run.has_changed = False
        return folder.path

    def _claim_folder(self) -> LiveFolder:
        if self._folder is None:
            path = claim_folder(output_root(self._node.config) / self._began)
            self._folder = folder = LiveFolder(path, self.run.builder.maps[0].params)
            if self.run.saved:
                self._map_thread.run(partial(folder.begin, 0, self.run.saved.mapping)).result()
        return self._folder

    def _write_maps(self, folder: LiveFolder, graph: PoseGraph) -> None:
        self.run.redraw(graph)
        write_results(folder.path, results := self._results())
        if doubled := results.consistency.warning:
            self._node.get_logger().warning(doubled)
        folder.rebase(self.run.clouds, self.run.frames)

    def _results(self) -> Results:
        run = self.run
        cpu_ms: dict[str, float | None] = {"features": None, "odometry": None}
        for stage, thread in self._threads.items():
            seconds = thread.cpu_seconds - self._cpu_before[stage]
            cpu_ms[stage] = round(1000 * seconds / max(run.frames, 1), 3)
        warnings = []
        if run.dropped:
            warnings.append(
                f"Mapping fell behind, and left out {run.dropped} scans. Their poses are kept. "
                "Raise mapping.resolution, or move mapping_node to a faster computer."
            )
        source = run.saved.folder if run.saved else None
        return Results(
            self._began,
            run.builder,
            cpu_ms,
            warnings=warnings,
            map_folder=source,
            calibrates=self._node.config.graph.calibrate,
            wheel_scale=run.wheel_scale,
        )
