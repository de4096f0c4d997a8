"""What each command does. What only one of them needs, it imports, so that `run` starts soon."""

import logging
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ssl_slam.cli.arguments import LIDAR_SCENES, LIDARS
from ssl_slam.cli.inputs import open_input
from ssl_slam.cli.terminal import closing_lines, progress, progress_bar, stop_request
from ssl_slam.cli.values import planar_pose
from ssl_slam.config import Config, load_config
from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.core.graph.consistency import consistency
from ssl_slam.core.graph.map_frame import AMBIGUOUS
from ssl_slam.core.mapping import rebuilding, saved_graph
from ssl_slam.core.mapping.editing.edits import Kind
from ssl_slam.evaluation import pose_fit
from ssl_slam.export.files import MAP_FILES, RESULTS, prepare_results, protect_map
from ssl_slam.export.results import Results, draw_report, mask_files, write_map, write_results
from ssl_slam.export.saved_map import folder_of, load_map
from ssl_slam.given_poses import NO_POSE
from ssl_slam.replay import replay
from ssl_slam.sources import Recording
from ssl_slam.sources.poses import read_poses
from ssl_slam.worker.worker import forked


def run(arguments: Namespace) -> None:
    """Map a recording, or localize it in a saved map."""
    config = load_config(arguments.config, arguments.set)
    is_trusted = arguments.start_at is not None
    option, text = ("--start-at", arguments.start_at) if is_trusted else ("--pose", arguments.pose)
    hint = None if text is None else planar_pose(option, text)
    if hint is not None and not arguments.map:
        raise InputError(f"{option} is a place in a saved map. Give --map too.")
    recording = open_input(arguments, config)
    poses = None if arguments.poses is None else _given_poses(arguments.poses, recording)
    _map(recording, config, arguments.out, arguments.map, hint, is_trusted, poses)


def rebuild(arguments: Namespace) -> None:
    """Refine a saved map, and make it again."""
    config, out = load_config(arguments.config, arguments.set), arguments.out
    saved = load_map(arguments.folder, config.mapping)
    protect_map(folder_of(arguments.folder), out)
    prepare_results(out, MAP_FILES + mask_files(saved))
    rebuilt = rebuilding.rebuild(saved, config.mapping, config.graph.calibrate)
    if saved.T_map_truth is not None and saved.graph and (graph := rebuilt.mapping.graph):
        # The first keyframe holds the frame, so the map as a whole has moved a little in it.
        rebuilt.mapping.T_map_truth = pose_fit(saved.graph.poses, graph.poses) @ saved.T_map_truth
    agreement = rebuilt.after or rebuilt.before
    outputs = write_map(out, rebuilt.mapping)
    _warn_of(agreement.warning if agreement else None)
    outputs.check()
    count, resolution = len(saved.viewpoints), rebuilt.mapping.octree.resolution
    print(f"Rebuilt the map from {count} keyframes, at {resolution:g} m, in {out}.")
    print(_what_changed(rebuilt))


def merge(arguments: Namespace) -> None:
    """Join saved maps."""
    config, out = load_config(arguments.config, arguments.set), arguments.out
    folders = [arguments.folder, *arguments.others]
    hints = [None if each == "auto" else planar_pose("--pose", each) for each in arguments.pose]
    if len(hints) not in (0, len(arguments.others)):
        raise InputError(
            f"The count of --pose is {len(hints)}, and that of the other maps {len(folders) - 1}. "
            "Give one for each, in their order, with `--pose auto` for one to be searched for."
        )
    first, *others = (load_map(each, config.mapping) for each in folders)
    for folder in folders:
        protect_map(folder_of(folder), out)
    prepare_results(out, MAP_FILES + mask_files(first, *others))
    if refusals := saved_graph.merge(first, others, hints):
        raise InputError(_why_not_merged(refusals, arguments))
    outputs = write_map(out, first)
    _warn_of(consistency(saved_graph.graph_of(first)).warning)
    outputs.check()
    print(f"Joined {len(folders)} maps in the frame of {arguments.folder}, in {out}.")
    if crops := [n for n, each in enumerate(first.edits, 1) if each.kind is Kind.CROP]:
        _warn_of(
            f"{arguments.folder} is cropped, so nothing outside that was added. To add it all, "
            f"first lift the crop: `ssl-slam edit {arguments.folder} --undo {crops[0]} --out NEW`."
        )


def edit(arguments: Namespace) -> None:
    """Mend a saved map, or list its edits."""
    from ssl_slam.cli import editing

    editing.edit(arguments)


def mesh(arguments: Namespace) -> None:
    """Add a mesh to a map's folder."""
    from ssl_slam.cli import meshing

    meshing.mesh(arguments)


def export(arguments: Namespace) -> None:
    """Write a map in another program's format."""
    from ssl_slam.cli import exporting

    exporting.export(arguments)


def view(arguments: Namespace) -> None:
    """Show a map."""
    from ssl_slam.meshes import viewer

    viewer.show(folder_of(arguments.folder), load_map(arguments.folder))


def info(arguments: Namespace) -> None:
    """Describe a recording."""
    from ssl_slam.cli.info import describe

    config = load_config(arguments.config, arguments.set)
    logging.disable()  # The notes are part of the description.
    try:
        print(describe(open_input(arguments, config), config))
    finally:
        logging.disable(logging.NOTSET)


def demo(arguments: Namespace) -> None:
    """Map a simulated recording as it is made."""
    from ssl_slam.sim.simulation import Simulation

    simulation = Simulation("demo")
    recording = Recording("Simulated L515", len(simulation), simulation.events, simulation.truth)
    _map(recording, Config(), arguments.out)


def simulate(arguments: Namespace) -> None:
    """Write a simulated recording."""
    write = _simulate_l515 if arguments.sensor == "l515" else _simulate_lidar
    print(f"Wrote {write(arguments)} frames to {arguments.out}. Give that path to `ssl-slam run`.")


def _simulate_l515(arguments: Namespace) -> int:
    from ssl_slam.sim.record import write_bag, write_folder, write_rosette
    from ssl_slam.sim.rosette import rosette_truth
    from ssl_slam.sim.simulation import Simulation

    for_lidars = {
        f"The scene {arguments.scene}": arguments.scene in LIDAR_SCENES,
        "--beams": arguments.beams is not None,
        "--deskew-lag": arguments.deskew_lag is not None,
        "--y-forward": arguments.y_forward,
        "--body": arguments.body,
    }
    if given := [name for name, is_given in for_lidars.items() if is_given]:
        raise InputError(f"{given[0]} is for a LiDAR. Give --sensor one of: {', '.join(LIDARS)}.")
    out = arguments.out
    simulation = Simulation(
        arguments.scene,
        arguments.resolution or "vga",
        arguments.seed,
        arguments.seconds,
        imu=arguments.imu,
        color=arguments.color,
        faults=arguments.fault,
        infrared=arguments.infrared or None,
        wheels=arguments.wheels,
    )
    if arguments.format == "folder":
        write_folder(simulation, out, progress=progress)
    elif arguments.format == "rosette":
        write_rosette(simulation, out)
    else:
        write_bag(simulation, out, storage=arguments.format, progress=progress)
    return len(rosette_truth(simulation) if arguments.format == "rosette" else simulation)


def _simulate_lidar(arguments: Namespace) -> int:
    from ssl_slam.sim.lidar_simulation import LidarSimulation
    from ssl_slam.sim.record import write_bag, write_clouds

    given = [f"--{n}" for n in ("resolution", "color", "infrared", "fault") if vars(arguments)[n]]
    if given := given + ["--format rosette"] * (arguments.format == "rosette"):
        raise InputError(f"{given[0]} is for the L515. Leave it out, or leave out --sensor.")
    simulation = LidarSimulation(
        arguments.scene,
        arguments.sensor,
        arguments.seed,
        arguments.seconds,
        imu=arguments.imu is not False,
        wheels=arguments.wheels,
        beams=arguments.beams,
        y_forward=arguments.y_forward,
        body=arguments.body,
        deskewed=arguments.deskew_lag is not None,
        deskew_lag=arguments.deskew_lag or 0.0,
    )
    if arguments.format == "folder":
        write_clouds(simulation, arguments.out, progress)
    else:
        write_bag(simulation, arguments.out, arguments.format, progress)
    return len(simulation)


def _given_poses(path: Path, recording: Recording) -> np.ndarray:
    if path.exists() or str(path) != "truth":
        return read_poses(path, recording.stamps, recording.note)
    if recording.truth is None:
        raise InputError(f"{recording.name} has no ground truth to map at. Give --poses a file.")
    return recording.truth


def _why_not_merged(refusals: list[saved_graph.Refusal], arguments: Namespace) -> str:
    names = " and ".join(str(arguments.others[each.other]) for each in refusals)
    pose = f"--pose X,Y,YAW: roughly where its origin lies in {arguments.folder}"
    if (agreement := refusals[0].agreement) is not None:
        return (
            f"{names} fits the walls of {arguments.folder}, but only {agreement:.0%} of the "
            "furniture that both should show is the same, so nothing was written. If it is the "
            f"same place, give {pose}."
        )
    return (
        f"{names} and {arguments.folder} share no place that could be told for certain, so nothing "
        "was written. Add a map of a way from one to the other, or "
        f"{'check' if arguments.pose else 'give'} {pose}."
    )


def _warn_of(*problems: str | None) -> None:
    for problem in filter(None, problems):
        logging.getLogger(__name__).warning(problem)


def _what_changed(rebuilt: rebuilding.Rebuilt) -> str:
    if not rebuilt.before:
        return "The poses are as they were: the map has no pose graph to refine."
    if not rebuilt.after:
        return "The poses are as they were: refining did not make the views agree better."
    before, after = (1000 * (each.disagreement or 0) for each in (rebuilt.before, rebuilt.after))
    learnt = "Corrected the sensor's error and refined" if rebuilt.is_recalibrated else "Refined"
    return (
        f"{learnt} the poses, which moved by up to {100 * rebuilt.moved:.1f} cm. "
        f"Overlapping views differed by {before:.1f} mm, and now by {after:.1f} mm."
    )


def _map(
    recording: Recording,
    config: Config,
    out: Path,
    earlier: Path | None = None,
    hint: se3.Pose | None = None,
    is_trusted: bool = False,
    poses: np.ndarray | None = None,
) -> None:
    with ExitStack() as stack:
        # At given poses, few scans need their features.
        worker = stack.enter_context(forked(recording, config.features if poses is None else None))
        saved, map_folder = None, None
        if earlier:
            saved, map_folder = load_map(earlier, config.mapping), folder_of(earlier).resolve()
            protect_map(folder_of(earlier), out)
        prepare_results(out, RESULTS + (mask_files(saved) if saved else ()))
        stop = stack.enter_context(stop_request())
        with progress_bar(recording.frame_count) as advance:
            results = replay(
                recording, config, advance, stop.is_set, saved, hint, is_trusted, poses, worker
            )
        if len(results.frames.trajectory):
            results = replace(results, map_folder=map_folder)
            draw = worker.draw_report if worker else draw_report
            outputs = write_results(out, results, is_final=True, draw=draw)
            if "summary.json" not in outputs.missing:
                _warn_of(*results.problems)
                print(closing_lines(results, out, "report.png" not in outputs.missing))
            outputs.check()
    if stop.is_set():
        raise KeyboardInterrupt
    if not len(results.frames.trajectory):
        raise InputError(_why_no_pose(results, earlier))


def _why_no_pose(results: Results, earlier: Path | None) -> str:
    note, read = _telling_note(results), len(results.frames.stamps)
    if NO_POSE in results.warnings:
        return (
            f"No given pose is at the time of a scan of {results.name}, whose stamps run from "
            f"{results.frames.stamps[0]:.3f} to {results.frames.stamps[-1]:.3f}. Give poses on "
            "that clock, in seconds."
        )
    if AMBIGUOUS in results.warnings:
        return (
            f"Several places in the map {earlier} look like {results.name}, so no poses were "
            "written. Give --pose X,Y,YAW: roughly where it starts. Or record more, and check that "
            "it is a map of this place."
        )
    if earlier and read and not note:
        return (
            f"The place of {results.name} was not found in the map {earlier} in {read} frames, so "
            "no poses were written. Check that it is a map of this place, or record more of it."
        )
    return (
        f"No frame of {results.name} got a pose: {results.skipped} were unreadable and {read} "
        "showed too little. "
        + (note or "Check the depth unit and the camera model with `ssl-slam info`.")
    )


def _telling_note(results: Results) -> str | None:
    """A wrong unit explains frames that showed too little; a skip explains those never seen."""
    clues = ["outside the sensor's range"]
    if results.skipped >= len(results.frames.stamps):
        clues.append("The first:")
    notes = (note for clue in clues for note in results.warnings if clue in note)
    return next(notes, None)
