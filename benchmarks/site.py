"""A whole site, live: memory, the CPU a frame and the time to follow a loop, on 3 km of new ground.

Tracking 3 km takes half an hour. So the first 30 m of an aisle are tracked, and all that they left
in the graph and the maps is copied end to end. Tracking then goes on from the last copy, in turns
with a run that has just begun. Both publish their maps to subscribers, with `mapping_node`'s code
and at its rate. Then the files other than `map.npz` are written. For the loop, the graph is bent
into a ring that is 1% short of closing, and given the factor that closes it.
"""

import math
import re
import tempfile
import time
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.aisle import SPEED, Aisle
from benchmarks.recordings import Recordings
from benchmarks.table import Table
from benchmarks.turns import turns, workers
from ssl_slam.config import Config
from ssl_slam.core import se3
from ssl_slam.core.graph.factors import odometry_factor
from ssl_slam.core.graph.pose_graph import PoseGraph, RelativePose
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.octree.octree import BRICK
from ssl_slam.core.places.keyframe import Keyframe
from ssl_slam.core.scan import Scan
from ssl_slam.export.outputs import Outputs
from ssl_slam.export.results import MapViews, add_views
from ssl_slam.pipeline import Pipeline
from ssl_slam.sim.l515 import RATE
from ssl_slam.swap import disk_folder

STRETCH, COPIES = 30.0, 100  # m that are tracked, and how many times the site has them
PERIOD = 38.4  # m from copy to copy: whole tiles and whole bricks, and as far as the camera saw
DRIFT = 0.01  # of the ring, that is open before the loop closes
SAMPLE = 30.0  # seconds of the redrawing, from which that of the whole map is extrapolated


class Figures(NamedTuple):
    """Those of one site. Times are of CPU, and in seconds unless they say otherwise."""

    first_ms: float  # a frame, at its start
    last_ms: float
    period: float  # between two published maps
    writing: float  # the files
    solving: float  # from the loop until the graph is corrected
    redrawing: float  # from then until the maps are around the sensor, and have a new frame
    publishing: float  # from then until they have gone out
    whole: float  # from then until all of the map is corrected
    live_megabytes: float  # the process's peak, apart from the writing
    writing_megabytes: float


def measure(recordings: Recordings) -> Table:
    with workers() as pool:  # A fresh process has no earlier peak of memory.
        found = pool.submit(_whole).result()
    table = Table("3 km of new ground", "measured")
    table.row("peak memory, MB", table.at_most(found.live_megabytes, 1500, 0))
    table.row(
        "CPU a frame, over the first 30 m's", table.at_most(found.last_ms / found.first_ms, 1.3)
    )
    table.row("between two published maps, s", f"{found.period:.0f}")
    corrected = found.solving + found.redrawing
    table.row("from a loop to the maps around the sensor, s", table.at_most(corrected, 5, 1))
    table.check("of which solving the graph, s", f"{found.solving:.1f}")
    table.row("until those are published, s", table.at_most(corrected + found.publishing, 5, 1))
    table.row("to the whole map, extrapolated, minutes of CPU", f"{found.whole / 60:.1f}")
    table.row("writing the files other than `map.npz`, s", f"{found.writing:.0f}")
    table.row("peak memory meanwhile, MB", table.at_most(found.writing_megabytes, 1500, 0))
    return table


def _whole() -> Figures:
    from benchmarks.live import LATCHED, Graph  # All else here works without ROS.

    with tempfile.TemporaryDirectory(dir=disk_folder()) as folder, Graph(folder) as graph:
        aisle, node = Aisle(), graph.node
        node.config = Config()
        runs = LiveRun(node), LiveRun(node)
        for each in list(node.publishers):
            if each.topic_name.endswith(("/map", "_cloud", "/octomap_binary")):
                node.create_subscription(each.msg_type, each.topic_name, len, LATCHED, raw=True)
        found = figures(runs, aisle, round(STRETCH / SPEED * RATE), COPIES, Path(folder, "map"))
    images = sum(each.depth.nbytes for each in aisle.stretch) / 1e6  # A robot keeps none.
    return Figures(*found[:-2], *(each - images for each in found[-2:]))


class LiveRun:
    """A pipeline whose maps go out as often as `mapping_node`'s."""

    def __init__(self, node: Any) -> None:
        from ssl_slam.ros.messages.maps import MapPublishers

        self.pipeline, self.publishers = Pipeline(), MapPublishers(node)
        self.seconds = 0.0  # of CPU, in `take`'s steps
        self.publications: list[tuple[float, float]] = []  # the cost of each, and the rest after it
        self._stamp, self._due = 0.0, -math.inf

    def take(self, scans: Iterable[Scan]) -> None:
        for scan in scans:
            self.seconds += _timed(partial(self.pipeline.step, scan))
            if (stamp := scan.stamp) >= self._due:
                self.publications.append((self.publish(), self.publishers.rest))
                self._due = stamp + self.publishers.rest
            self._stamp = stamp

    def publish(self) -> float:
        """Gives the seconds of CPU that it took."""
        from ssl_slam.ros.messages.common import header

        stamped = header(self._stamp, "map")
        return _timed(lambda: self.publishers.publish(stamped, self.pipeline.mapping))

    def ms_a_frame(self, frames: int) -> float:
        """With the publishing's share of the time."""
        cost, rest = np.sum(self.publications, axis=0)
        return 1000 * (self.seconds / frames + cost / rest / RATE)


def figures(
    runs: tuple[LiveRun, LiveRun], aisle: Iterable[Scan], frames: int, copies: int, folder: Path
) -> Figures:
    """Of a site that has so many copies of what some frames show."""
    (small, run), far = runs, iter(aisle)
    large = run.pipeline
    for scan in islice(far, frames):
        large.step(scan)
    slam, count = large._back_end._slam, len(large.builder.trajectory.graph)
    repeat(large, copies)
    run.publish()  # On a real drive, this one's work is spread over the whole way.

    for batches in zip(turns(islice(aisle, frames)), turns(islice(far, frames)), strict=True):
        small.take(batches[0])
        run.take(batches[1])
    driving = small.ms_a_frame(frames), run.ms_a_frame(frames), run.publishers.rest

    peaks = [_begin_peak()]
    writing = _timed(partial(_write_views, large, folder))
    peaks.append(_begin_peak())

    graph = bent(slam.graph, count, copies)
    solving = _timed(lambda: slam._revise(graph.revised()))
    before, mapped = large.cpu_seconds["mapping"], large.mapping.keyframe_count
    for scan in takewhile(lambda _: large.mapping.keyframe_count == mapped, far):
        large.step(scan)
    redrawing = large.cpu_seconds["mapping"] - before
    loop = solving, redrawing, _publish_ring(run), _time_for_the_rest(run)
    return Figures(*driving, writing, *loop, max(peaks[0], _peak_megabytes()), peaks[1])


def _write_views(pipeline: Pipeline, folder: Path) -> None:
    """From a snapshot, as the node does."""
    from ssl_slam.export.report import encode_report
    from ssl_slam.ros.maps.writer import snapshot

    outputs, views = Outputs(folder), MapViews(snapshot(pipeline.mapping))
    add_views(outputs, views)
    frames = pipeline.builder.frames()
    report = partial(encode_report, "site", views.surface, frames, None, None, None, views.plan)
    outputs.add("report.png", report)
    outputs.write()
    outputs.check()


def _publish_ring(run: LiveRun) -> float:
    """A ring of kilometres is too wide for `map`. Its 2-D map is then made, though not sent."""
    seconds, mapping = run.publish(), run.pipeline.mapping
    is_refused = "no longer published" in run.publishers.problem
    return seconds + is_refused * _timed(lambda: mapping.floor_plan(is_live=is_refused))


def _time_for_the_rest(run: LiveRun) -> float:
    """The backlog is drawn as in the node's spare time, and extrapolated by the viewpoints left."""
    builder, seconds, due = run.pipeline.builder, 0.0, 0.0

    def left() -> int:
        eyes, regions = builder.current.viewpoints[:, :3, 3], builder.current.backlog.regions
        return np.count_nonzero(sum(each.meets(eyes, eyes) for each in regions))

    before = left()
    while builder.is_lagging and (seconds < SAMPLE or left() == before):
        seconds += _timed(builder.redraw_ahead)
        if seconds >= due:
            seconds += (cost := _publish_ring(run))
            due = seconds + run.publishers.rest_after(cost)
    return seconds * before / (before - left()) if before else seconds


def repeat(pipeline: Pipeline, copies: int) -> None:
    """Lay copies of a run end to end, each with arrays of its own, and go on from the last."""
    back_end, slam = pipeline._back_end, pipeline._back_end._slam
    count = len(slam.graph)
    slam.graph = _repeated_graph(slam.graph, copies)
    slam._due = 2 * len(slam.graph)  # as after a calibration that found no error
    back_end.odom = back_end.odom._replace(keyframe=back_end.odom.keyframe + (copies - 1) * count)
    _repeat_maps(pipeline.mapping, copies, count)


def bent(graph: PoseGraph, count: int, copies: int) -> PoseGraph:
    """Its copies of so many keyframes as a ring that drift has left open, with a closing factor."""
    copy = np.minimum(np.arange(len(graph)) // count, copies - 1)

    def ring(share: float) -> np.ndarray:
        step = _shift(1) @ se3.exp(np.array([0, 0, 0, 0, 0, share * 2 * math.pi / copies]))
        moves = [np.linalg.matrix_power(step, i) @ _shift(-i) for i in range(copies)]
        return np.array(moves)[copy] @ graph.poses

    poses, factors = ring(1 - DRIFT), graph.factors.copy()
    ties = np.flatnonzero(copy[factors["older"]] != copy[factors["newer"]])
    older, newer = poses[factors["older"][ties]], poses[factors["newer"][ties]]
    factors["T_older_newer"][ties] = np.linalg.solve(older, newer)
    closing = _tie(graph, 0, ring(1)[-1])
    return replace(graph, poses=poses, factors=factors).with_factors(closing, newer=len(graph) - 1)


def _shift(copy: int) -> np.ndarray:
    return se3.pose(np.eye(3), np.array([copy * PERIOD, 0, 0]))


def _tie(graph: PoseGraph, older: int, T_map_newer: np.ndarray) -> np.ndarray:
    T_older_newer = se3.inverse(graph.poses[older]) @ T_map_newer
    return odometry_factor(older, T_older_newer, 1e-6 * np.eye(6), 1e-6)


def _repeated_graph(graph: PoseGraph, copies: int) -> PoseGraph:
    count, tie = len(graph), _tie(graph, len(graph) - 1, _shift(1) @ graph.poses[0])
    tie["newer"] = count

    def tiled(factors: np.ndarray) -> np.ndarray:
        every = np.tile(factors, copies)
        for end in ("older", "newer"):
            every[end] += count * np.arange(copies).repeat(len(factors))
        return every

    return replace(
        graph,
        keyframes=tuple(
            Keyframe(deepcopy(each.features), each.up, each.twist)
            for each in graph.keyframes * copies
        ),
        poses=np.concatenate([_shift(i) @ graph.poses for i in range(copies)]),
        factors=tiled(np.append(graph.factors, tie))[:-1],
        world=tiled(graph.world),
        **{name: np.tile(getattr(graph, name), copies) for name in ("sessions", "maps", "cones")},
    )


def _repeat_maps(mapping: Mapping, copies: int, keyframes: int) -> None:
    store, tiles, (places, steps) = mapping.clouds, mapping.fused.tiles, mapping.octree.bricks()
    clouds, first_tiles = list(store.contents), dict(tiles)
    tile_step = round(PERIOD / mapping.fused.side)
    brick_step = np.array([round(PERIOD / (BRICK * mapping.octree.resolution)), 0, 0])
    for i in range(1, copies):
        for each in clouds:
            pose = RelativePose(each.pose.keyframe + i * keyframes, each.pose.T_keyframe_frame)
            store.contents.append(copy := replace(deepcopy(each), pose=pose))
            _ = copy.corners, copy.bulk, copy.reach  # as the store caches them
        tiles |= {(x + i * tile_step, y, z): deepcopy(t) for (x, y, z), t in first_tiles.items()}
        mapping.octree.assign(places + i * brick_step, steps)
    store.drawn_at = np.concatenate([_shift(i) @ store.drawn_at for i in range(copies)])


def _timed(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def _begin_peak() -> float:
    """Gives the peak so far."""
    megabytes = _peak_megabytes()
    Path("/proc/self/clear_refs").write_text("5")
    return megabytes


def _peak_megabytes() -> float:
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
