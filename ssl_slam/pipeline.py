"""The stages in a row."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ssl_slam.calibration_file import calibration_of, starting_calibration
from ssl_slam.config import Config
from ssl_slam.core.errors import InputError
from ssl_slam.core.estimate import Tracking, Verdict, WheelScale
from ssl_slam.core.features import Extraction, extract
from ssl_slam.core.graph import BackEnd
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.builder import MapBuilder
from ssl_slam.core.mapping.saved_graph import graph_of
from ssl_slam.core.odometry import Estimate, Odometry
from ssl_slam.core.odometry.gathering import Gathered, Gatherer
from ssl_slam.core.odometry.rig import Placement, Sweep
from ssl_slam.core.readings import Reading
from ssl_slam.core.scan import Cloud, Scan
from ssl_slam.core.se3 import Pose


class Stopwatch(dict[str, float]):
    """The seconds of CPU that this thread has spent in each stage."""

    def __init__(self, *stages: str) -> None:
        super().__init__(dict.fromkeys(stages, 0.0))

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Count a block toward a stage."""
        start = time.thread_time()
        yield
        self[stage] += time.thread_time() - start


class Pipeline:
    """Scans go in, in order. Each gives an estimate, and the map grows in `builder`.

    With a `saved` map, poses are in its frame, and there are none until the place is certain.
    """

    def __init__(
        self,
        config: Config | None = None,
        saved: Mapping | None = None,
        T_start_sensor: Pose | None = None,
    ) -> None:
        self._config = config or Config()
        start = starting_calibration(self._config.graph, calibration_of(saved))
        self._odometry = Odometry(self._config.odometry, T_start_sensor, start)
        self.builder = MapBuilder(self._config.mapping, saved)
        self._back_end = BackEnd(self._config.graph, graph_of(saved) if saved else None, start)
        self.wheel_scale: WheelScale | None = None  # as it was last determined
        self.cpu_seconds = Stopwatch("features", "odometry", "graph", "mapping")
        self._mountings: dict[str, Pose] = {}  # each `T_base_sensor`, by its frame
        self._gatherer: Gatherer[Scan] | None = None  # if there are several
        self._latest: Estimate | None = None  # of their last sweep

    @property
    def mapping(self) -> Mapping:
        """The map of the first segment."""
        return self.builder.maps[0]

    def mount(self, frame: str, T_base_sensor: Pose) -> None:
        """Say where on the robot one of several sensors is. Its scans name that `frame`.

        Poses, readings and hints are all of the sensor that is mounted first. Unless the base is
        that sensor's own frame, its z is up, and the map begins at it.
        """
        T = np.array(T_base_sensor, float)
        if not _is_rigid(T):
            raise InputError(f"The mounting of {frame} is not rigid. Give a 4 × 4 pose.")
        is_on_base = not self._mountings and not np.allclose(T, np.eye(4))
        if is_on_base and self._odometry.T_start_sensor is None:
            self._odometry.T_start_sensor = T
        is_new = frame not in self._mountings
        self._mountings[frame] = T
        if is_new and len(self._mountings) > 1:
            self._gatherer = Gatherer(self._mountings)

    def add(self, reading: Reading) -> None:
        """Take an IMU or wheel reading, ahead of the scans that it bears on."""
        self._odometry.add(reading)

    def suggest(self, T_map_body: Pose, trusted: bool = False) -> None:
        """Say roughly where in the saved map the sensor is now, looking along the pose's x.

        A `trusted` pose gives weak poses at once, until scans bear it out or contradict it.
        """
        self._back_end.suggest(T_map_body, np.eye(3)[0], trusted)

    def step(self, scan: Scan | Extraction) -> Estimate:
        """Track one scan, and map it unless it is lost. Its features may be extracted already.

        With several sensors it may wait for the others', and the estimate is the latest so far.
        """
        if isinstance(scan, Extraction):
            return self._track(scan)
        if scan.mountings and not self._gatherer:
            for name, T_base_sensor in scan.mountings.items():
                self.mount(name, T_base_sensor)
        if self._gatherer:
            return self._gather(self._gatherer, scan)
        with self.cpu_seconds.timing("features"):
            extraction = extract(scan, self._config.features)
        return self._track(extraction)

    def _track(self, extraction: Extraction) -> Estimate:
        with self.cpu_seconds.timing("odometry"):
            estimate = self._odometry.step(extraction.features)
            extraction = extraction.deskewed(estimate.motion)
            self.wheel_scale = estimate.verdict.wheel_scale or self.wheel_scale
        with self.cpu_seconds.timing("graph"):
            estimate, frame = self._back_end.step(extraction.features, estimate)
            self._odometry.calibration = self._back_end.calibration
        with self.cpu_seconds.timing("mapping"):
            self.builder.add(frame, extraction)
        return estimate

    def settle(self) -> None:
        """Solve the whole graph and bring the maps up to date, as before they are saved."""
        with self.cpu_seconds.timing("graph"):
            graph = self.builder.trajectory.graph = self._back_end.settle()
        with self.cpu_seconds.timing("mapping"):
            self.builder.settle(graph)

    def _gather(self, gatherer: Gatherer[Scan], scan: Scan) -> Estimate:
        if scan.frame not in self._mountings:
            raise InputError(
                f"A scan's frame is {scan.frame!r}, which is not mounted. Mount it, or give the "
                f"scan one of: {', '.join(self._mountings)}."
            )
        time = scan.stamp - scan.lag + _mean_time(scan)
        for sweep in gatherer.add(Gathered(scan.frame, scan.stamp, time), scan):
            self._latest = self._step_sweep(*sweep)
        latest = self._latest or Estimate.lost(scan.stamp, Verdict(Tracking.LOST, 0, np.eye(4)))
        return replace(latest, warnings=latest.warnings + gatherer.warnings)

    def _step_sweep(self, stamp: float, scans: list[Scan]) -> Estimate:
        """`step`, for a scan each of several sensors."""
        with self.cpu_seconds.timing("features"):
            parts = [(self._place(s, stamp), extract(s, self._config.features)) for s in scans]
            sweep = Sweep(stamp, [(place, extraction.features) for place, extraction in parts])
        with self.cpu_seconds.timing("odometry"):
            estimate = self._odometry.step(sweep)
            self.wheel_scale = estimate.verdict.wheel_scale or self.wheel_scale
        with self.cpu_seconds.timing("graph"):
            estimate, frame = self._back_end.step(sweep, estimate)
        with self.cpu_seconds.timing("mapping"):
            self.builder.trajectory.add(frame)
            for place, extraction in parts:
                self.builder.draw(frame, extraction.deskewed(place.motion(estimate.motion)), place)
        return estimate

    def _place(self, scan: Scan, stamp: float) -> Placement:
        return Placement.of(scan.frame, self._mountings, scan.stamp - stamp)


def _is_rigid(T: np.ndarray) -> bool:
    if T.shape != (4, 4) or not np.isfinite(T).all():
        return False
    R = T[:3, :3]
    return np.allclose(R @ R.T, np.eye(3), atol=1e-3) and bool(np.linalg.det(R) > 0)


def _mean_time(scan: Scan) -> float:
    if not isinstance(scan, Cloud) or scan.times is None:
        return 0.0
    times = scan.times[np.isfinite(scan.times)]
    return float(times.mean()) if len(times) else 0.0
