"""The output folder of a run."""

import json
from collections import abc
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ssl_slam import calibration_file
from ssl_slam.core.estimate import Tracking, WheelScale
from ssl_slam.core.graph.consistency import Consistency, consistency
from ssl_slam.core.graph.pose_graph import PoseGraph
from ssl_slam.core.graph.self_calibration import focal_warning
from ssl_slam.core.graph.trajectory import Frames
from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.builder import MapBuilder
from ssl_slam.core.mapping.editing.edits import Kind
from ssl_slam.core.mapping.floor.plan import FloorPlan
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.calibration import Calibration
from ssl_slam.core.sensor.colors import ColoredPoints
from ssl_slam.evaluation import TrajectoryError, ate
from ssl_slam.export import nav2, saved_map
from ssl_slam.export.files import KEEP_OUT_FILES
from ssl_slam.export.octomap import Encoder, coarseness_warning, encode_bt, recentred
from ssl_slam.export.outputs import Outputs
from ssl_slam.export.ply import encode_ply, write_ply
from ssl_slam.export.precision import exact_surface
from ssl_slam.export.sensor_error import SensorError
from ssl_slam.export.tum import encode_states, encode_tum
from ssl_slam.given_poses import misfit_warning

POSE_FILES = "trajectory.tum", "trajectory_live.tum", "frames.csv"
MOST_POINTS = 4_000_000  # of a surface that is in memory whole


@dataclass(frozen=True)
class MapViews:
    """What several of a map's files are made from. Each is worked out once, when it is needed."""

    mapping: Mapping
    path: np.ndarray | None = None  # (n, 3), which ends on the 2-D map's storey

    @property
    def is_large(self) -> bool:
        """Whether its bulk is to be written bit by bit."""
        return len(self.mapping.fused) > MOST_POINTS

    @cached_property
    def surface(self) -> ColoredPoints:
        """Exact to a millimetre. That of a large map is thinned."""
        return exact_surface(self.mapping, MOST_POINTS // 4 if self.is_large else None)

    @cached_property
    def plan(self) -> FloorPlan:
        """The 2-D map."""
        return self.mapping.floor_plan(self.path)

    @cached_property
    def plan_if_any(self) -> FloorPlan | None:
        """For what can do without it. Its own files report why there is none."""
        with suppress(Exception):
            return self.plan
        return None

    @property
    def floor_problem(self) -> str:
        """Why the 2-D map is blank, if it is."""
        return self.plan_if_any.problem if self.plan_if_any else ""


@dataclass(frozen=True)
class Results:
    """All that a run leaves behind."""

    name: str
    builder: MapBuilder
    cpu_ms: abc.Mapping[str, float | None]  # by stage, the mean over the frames that were read
    skipped: int = 0
    warnings: abc.Sequence[str] = ()
    interrupted: bool = False
    truth: np.ndarray | None = None  # (k, 8) TUM rows, in a frame of their own
    map_folder: Path | None = None  # the saved map that the run localized in
    calibrates: bool = True  # False if the sensor's error was not to be learnt
    wheel_scale: WheelScale | None = None
    T_map_truth: Pose | None = None  # that of the saved map, if it had a truth too
    has_given_poses: bool = False  # If so, nothing was tracked.

    @cached_property
    def frames(self) -> Frames:
        """Those that were not skipped."""
        return self.builder.frames()

    @cached_property
    def views(self) -> dict[int, "MapViews"]:
        """Those of each segment that has a pose."""
        segments, path = self.frames.segments[self.frames.posed], self.frames.trajectory[:, 1:4]
        return {
            n: MapViews(self.mapping(n), path[segments == n]) for n in np.unique(segments).tolist()
        }

    def mapping(self, segment: int) -> Mapping:
        """One segment's map, which may be empty."""
        return self.builder.maps.get(segment) or Mapping(self.builder.current.params)

    @cached_property
    def error(self) -> TrajectoryError | None:
        """The error of the trajectory, if there is enough truth to tell."""
        return None if self.truth is None else ate(self.frames.trajectory, self.truth)

    @cached_property
    def unaligned_error(self) -> TrajectoryError | None:
        """The error where the saved map has placed the run, if both have a truth."""
        if self.truth is None or self.T_map_truth is None:
            return None
        return ate(self.frames.trajectory, self.truth, self.T_map_truth)

    @cached_property
    def sensor_error(self) -> SensorError:
        """What is known of the sensor and the wheels."""
        return SensorError.of(self.builder.trajectory.graph, self.calibrates, self.wheel_scale)

    @cached_property
    def consistency(self) -> Consistency:
        """How well the keyframes of the first map agree, unless it was only localized in."""
        return consistency(
            self.builder.trajectory.graph if self.builder.is_mapping else PoseGraph()
        )

    @property
    def problems(self) -> list[str]:
        """What the finished map shows to be wrong, each with its remedy."""
        graph, agreement = self.builder.trajectory.graph, self.consistency
        focal = focal_warning(graph.focal_error)
        misfit = misfit_warning(graph, agreement) if self.has_given_poses else agreement.warning
        floor = [each.floor_problem for each in list(self.views.values())[:1]]
        return [each for each in (focal, misfit, *floor) if each]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What became of the frames. Each has a pose, or is lost, or was skipped."""
        return {
            "frames": len(self.frames.stamps) + self.skipped,
            "keyframes": sum(each.keyframe_count for each in self.builder.maps.values()),
            "weak_frames": self.frames.count(Tracking.WEAK),
            "lost_frames": self.frames.count(Tracking.LOST),
            "skipped_frames": self.skipped,
            "segments": len(np.unique(self.frames.segments[self.frames.posed])),
            "loops": [
                {"stamps": each.stamps, "correction_m": each.correction, "merged": each.is_merge}
                for each in self.builder.trajectory.graph.loops
            ],
            "calibration": self.sensor_error.summary,
            "consistency": {
                "disagreement_m": self.consistency.disagreement,
                "doubled_walls": [
                    {"place": each.place, "gap_m": each.gap} for each in self.consistency.doubled
                ],
            },
            "cpu_ms": dict(self.cpu_ms),
            "warnings": [*self.warnings, *self.problems],
            "missing_files": [],
            "interrupted": self.interrupted,
            "map": str(self.map_folder) if self.map_folder else None,
            "ate_m": self.error.rmse if self.error else None,
            "ate_unaligned_m": self.unaligned_error.rmse if self.unaligned_error else None,
        }


def draw_report(*shown: Any) -> bytes:
    """`encode_report`, whose matplotlib is slow to import."""
    from ssl_slam.export.report import encode_report

    return encode_report(*shown)


def write_results(
    folder: Path,
    results: Results,
    is_final: bool = False,
    on_saved: abc.Callable[[], None] = lambda: None,
    draw: abc.Callable[..., bytes] = draw_report,
) -> Outputs:
    """Write every output file that can be made. Other files in the folder are left alone.

    Unless the run `is_final`, a journal builds on each `map.npz`. If one cannot be replaced, it
    then stays, and that is an error. Any other file that fails is then logged. `on_saved` is
    called as soon as every `map.npz` has been replaced, ahead of the slow files. `draw` may have
    another process make the report.
    """
    outputs, calibration = Outputs(folder), results.builder.trajectory.graph.calibration
    homes = {n: f"segment_{n}/" if i else "" for i, n in enumerate(results.views)}
    saved = [home + saved_map.NAME for home in homes.values()]
    outputs.add_all(POSE_FILES, partial(pose_files, results))
    for number, home in homes.items():
        add_saved_map(outputs, results.mapping(number), calibration, home)
    outputs.write(kept=() if is_final else saved)
    if not outputs.missing.keys() & saved:
        on_saved()
    for number, home in homes.items():
        add_views(outputs, results.views[number], home)
    outputs.add("report.png", partial(_encode_report, results, draw))
    outputs.write()
    outputs.add("summary.json", partial(_encode_summary, results, outputs))
    outputs.write()
    if not is_final and outputs.missing.keys() & saved:
        outputs.check()
    if not is_final:
        outputs.warn(outputs.failure)
    return outputs


def pose_files(results: Results) -> dict[str, bytes]:
    """Those that are quick to make, however large the map."""
    frames, live = results.frames, results.builder.trajectory.as_it_was()
    poses = (encode_tum(each.trajectory, each.segments[each.posed]) for each in (frames, live))
    return dict(zip(POSE_FILES, [*poses, encode_states(frames)], strict=True))


def write_map(folder: Path, mapping: Mapping) -> Outputs:
    """Write those files of a map that can be made, for one that has no run behind it."""
    outputs, views = Outputs(folder), MapViews(mapping)
    add_saved_map(outputs, mapping)
    outputs.write()
    add_views(outputs, views)
    outputs.write()
    outputs.warn(views.floor_problem)
    return outputs


def mask_files(*maps: Mapping) -> tuple[str, ...]:
    """The names of the files that only a map with keep-out zones has, if any of these is one."""
    kinds = {kind for each in maps for kind, _ in each.edits}
    return KEEP_OUT_FILES if Kind.KEEP_OUT in kinds else ()


def add_saved_map(
    outputs: Outputs, mapping: Mapping, calibration: Calibration | None = None, home: str = ""
) -> None:
    """What the other forms can be made from again. The calibration is by default the map's own."""
    if calibration is None:
        calibration = calibration_file.calibration_of(mapping)
    if MapViews(mapping).is_large:
        outputs.add_large(home + saved_map.NAME, partial(saved_map.write_map_to, mapping))
    else:
        outputs.add(home + saved_map.NAME, partial(saved_map.encode_map, mapping))
    outputs.add(
        home + calibration_file.NAME, partial(calibration_file.encode_calibration, calibration)
    )


def add_views(outputs: Outputs, views: MapViews, home: str = "") -> None:
    """A map's forms for other programs, under names that start with `home`."""

    def octomap() -> bytes:
        octree, offset = recentred(views.mapping.edited_octree)
        if offset:
            outputs.warn(
                f"{home}map.bt has an origin of its own, as OctoMap's format does not reach so "
                f"far. {offset} For one origin in all files, use `ssl-slam edit --origin`."
            )
        outputs.warn(
            coarseness_warning(home + "map.bt", octree, written := Encoder().encode(octree))
        )
        return encode_bt(written, offset)

    def grid() -> dict[str, bytes]:
        image, description = nav2.encode_pgm(views.plan), nav2.encode_yaml(views.plan, "map.pgm")
        return {"map.pgm": image, "map.yaml": description}

    outputs.add(home + "map.bt", octomap)
    outputs.add_all(("map.pgm", "map.yaml"), grid, home)
    if names := mask_files(views.mapping):
        outputs.add_all(names, lambda: encode_mask(views.mapping, views.plan), home)
    mapping, name = views.mapping, home + "map.ply"
    if views.is_large:
        write = partial(write_ply, parts=lambda: map(mapping.shown, mapping.fused.points()))
        outputs.add_large(name, write)
    else:
        outputs.add(name, lambda: encode_ply(views.surface.points, views.surface.colors))


def encode_mask(mapping: Mapping, plan: FloorPlan) -> dict[str, bytes]:
    """Nav2's keep-out mask on a plan's grid, by its files' names. Empty if there are no zones."""
    # Elsewhere the mask is unknown: Nav2's KeepoutFilter would write its free over the unknown.
    if not (mask := mapping.edits.keep_out_mask(plan)):
        return {}
    image, description = KEEP_OUT_FILES
    return {image: nav2.encode_pgm(mask), description: nav2.encode_yaml(mask, image)}


def _encode_report(results: Results, draw: abc.Callable[..., bytes]) -> bytes:
    graph, shown = results.builder.trajectory.graph, next(iter(results.views.values()))
    loops = graph.poses[[[each.older, each.newer] for each in graph.loops], :3, 3]
    return draw(
        *(results.name, shown.surface, results.frames, results.truth, results.error),
        *(loops, shown.plan_if_any, results.sensor_error, shown.mapping.sizes.scale),
    )


def _encode_summary(results: Results, outputs: Outputs) -> bytes:
    warnings = [*results.summary["warnings"], *outputs.warnings, *outputs.reasons]
    summary = results.summary | {"warnings": warnings, "missing_files": list(outputs.missing)}
    return json.dumps(summary, indent=2).encode() + b"\n"
