"""The back end's threads: one optimises the pose graph, one draws the maps, and one saves them."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ssl_slam.calibration_file import calibration_of, starting_calibration
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.sensor.calibration import Calibration
from ssl_slam.export.files import prepare_folder
from ssl_slam.ros.maps.folders import SavedMap, output_root
from ssl_slam.ros.maps.mapping_run import Frame, MappingRun
from ssl_slam.ros.maps.saver import JOURNAL_PERIOD, Saver
from ssl_slam.ros.maps.writer import Writer
from ssl_slam.ros.messages.tracking import Correction
from ssl_slam.ros.runtime.node import SlamNode
from ssl_slam.ros.runtime.worker import BACKLOG, Worker, flattened

Result = TypeVar("Result")


class BackEndThreads:
    """Queues the node's work for the graph's thread, which queues drawing for the maps' thread.

    So a place search never delays TF, redrawing a map never delays the graph, and writing one
    delays neither.

    Call it from the node's thread only. All that a reset discards is in one `MappingRun` and its
    `Saver`, and a job is bound to those when it is queued. So no job can reach a later run.
    """

    def __init__(self, node: SlamNode, on_correction: Callable[[float, Correction], None]) -> None:
        self._node, self._on_correction = node, on_correction
        name = node.config.ros.map_dir
        self.saved = SavedMap.load(name, node.config) if name else None
        self.is_paused = False  # While it is, no cloud is drawn.
        self._start = self._calibration_for(self.saved)
        if self.saved is None or node.config.mapping.extend:
            prepare_folder(output_root(node.config))
        self._batch: list[Frame] = []
        self._graph_thread, self._map_thread = Worker(node.health), Worker(node.health)
        self._writer = Writer(node.health)
        self._current = self._graph_thread.run(lambda: self._begin(self.saved, self._start))
        self._current.result()
        node.every(JOURNAL_PERIOD, self._write_journal)

    @property
    def run(self) -> MappingRun | None:
        """The current run. After a reset it is None until the previous one has been drawn."""
        return self._current.result().run if self._current.done() else None

    def add(self, frame: Frame) -> None:
        """Collect a frame for `hand_over`. If the graph is far behind, keep only its pose."""
        if self._graph_thread.backlog > BACKLOG // 2:
            frame = replace(frame, features=None, cloud=None, clouds=(), is_whole=False)
        if self.is_paused:
            frame = replace(frame, cloud=None, clouds=())
        self._node.health.drop(int(not frame.is_whole))
        self._batch.append(frame)

    def hand_over(self) -> None:
        """Queue the collected frames for the graph's thread, as one job.

        If the maps' thread has time to spare, that goes to the far parts of a corrected map.
        """
        if (run := self.run) and not self._map_thread.backlog and run.builder.is_lagging:
            self._map_thread.run(run.builder.redraw_ahead)
        batch, self._batch = self._batch, []
        if batch:
            self._queue(lambda saver: saver.run.add(batch))

    def when_drawn(self, job: Callable[[Mapping], Result]) -> "Future[Future[Result]]":
        """Call `job` with this run's map, on the maps' thread, after the frames queued so far."""
        return self._queue(
            lambda saver: self._map_thread.run(lambda: job(saver.run.builder.current))
        )

    def save(self) -> "Future[Path]":
        """Queue a save of the run so far. The result is its folder."""
        return flattened(self._queue(Saver.save))

    def leave(self, folder: Path) -> "Future[None]":
        """Queue the last save into a folder that is about to be loaded, if it is this run's."""
        return self._queue(lambda saver: saver.leave(folder))

    def start_afresh(self, is_same_sensor: bool = True) -> None:
        """Save this run if it has changed, and begin another.

        A loaded map keeps what was added, and the same sensor keeps its calibration.
        """
        self.hand_over()
        self._queue(Saver.save_if_changed)
        saved, start = self.saved, self._start
        self._current = self._queue(
            lambda last: self._begin(saved, last.run.calibration if is_same_sensor else start)
        )

    def switch(self, saved: SavedMap) -> None:
        """Save this run if it has changed, and begin one in another map, as if at start-up."""
        self._start, self.saved = self._calibration_for(saved), saved
        self.start_afresh(is_same_sensor=False)

    def close(self) -> None:
        """Save this run if it has changed, and end the threads."""
        self.hand_over()
        self._queue(Saver.save_if_changed)
        self._graph_thread.finish()
        self._writer.finish()
        self._map_thread.finish()

    def _queue(self, job: Callable[[Saver], Result]) -> "Future[Result]":
        """Bind a job to the current run, and queue it for the graph's thread."""
        current = self._current
        return self._graph_thread.run(lambda: job(current.result()))

    def _calibration_for(self, saved: SavedMap | None) -> Calibration:
        own = calibration_of(saved.mapping if saved else None)
        return starting_calibration(self._node.config.graph, own)

    def _begin(self, saved: SavedMap | None, start: Calibration) -> Saver:
        # Runs share a loaded map, so the previous one must have finished drawing into it.
        self._map_thread.run(lambda: None).result()
        run = MappingRun(self._node, saved, start, self._map_thread, self._on_correction)
        return Saver(self._node, run, self._graph_thread, self._map_thread, self._writer)

    def _write_journal(self) -> None:
        self._writer.retry()
        if (run := self.run) and (run.has_changed or self._node.health.failures):
            self._queue(Saver.write_journal)
