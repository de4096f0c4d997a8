"""The stages in a row."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ssl_slam.calibration_file import calibration_of, starting_calibration
from ssl_slam.config import Config
from ssl_slam.core.estimate import WheelScale
from ssl_slam.core.features import extract
from ssl_slam.core.graph import BackEnd
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.builder import MapBuilder
from ssl_slam.core.mapping.saved_graph import graph_of
from ssl_slam.core.odometry import Estimate, Odometry
from ssl_slam.core.readings import Reading
from ssl_slam.core.scan import Scan
from ssl_slam.core.se3 import Pose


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
        self.cpu_seconds = {"features": 0.0, "odometry": 0.0, "graph": 0.0, "mapping": 0.0}

    @property
    def mapping(self) -> Mapping:
        """The map of the first segment."""
        return self.builder.maps[0]

    def add(self, reading: Reading) -> None:
        """Take an IMU or wheel reading, ahead of the scans that it bears on."""
        self._odometry.add(reading)

    def suggest(self, T_map_body: Pose) -> None:
        """Say roughly where in the saved map the sensor is now, looking along the pose's x."""
        self._back_end.suggest(T_map_body, ahead=np.eye(3)[0])

    def step(self, scan: Scan) -> Estimate:
        """Track one scan, and map it unless it is lost."""
        with self._timed("features"):
            extraction = extract(scan, self._config.features)
        with self._timed("odometry"):
            estimate = self._odometry.step(extraction.features)
            extraction = extraction.deskewed(estimate.twist)
            self.wheel_scale = estimate.verdict.wheel_scale or self.wheel_scale
        with self._timed("graph"):
            estimate, frame = self._back_end.step(extraction.features, estimate)
            self._odometry.calibration = self._back_end.calibration
        with self._timed("mapping"):
            self.builder.add(frame, extraction)
        return estimate

    def settle(self) -> None:
        """Solve the whole graph and bring the maps up to date, as before they are saved."""
        with self._timed("graph"):
            graph = self.builder.trajectory.graph = self._back_end.settle()
        with self._timed("mapping"):
            self.builder.settle(graph)

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = time.thread_time()
        yield
        self.cpu_seconds[stage] += time.thread_time() - start
