"""What each command does."""

import logging
from argparse import Namespace
from pathlib import Path

from ssl_slam.cli.info import describe
from ssl_slam.cli.terminal import closing_lines, progress, progress_bar, stop_request
from ssl_slam.config import Config, load_config
from ssl_slam.core.errors import InputError
from ssl_slam.export.files import prepare_results
from ssl_slam.export.results import Results, write_results
from ssl_slam.replay import replay
from ssl_slam.sources import Recording, open_recording


def run(arguments: Namespace) -> None:
    """Map a recording."""
    config = load_config(arguments.config, arguments.set)
    _map(_open(arguments, config), config, arguments.out)


def info(arguments: Namespace) -> None:
    """Describe a recording."""
    config = load_config(arguments.config, arguments.set)
    logging.disable()  # The notes are part of the description.
    try:
        print(describe(_open(arguments, config)))
    finally:
        logging.disable(logging.NOTSET)


def demo(arguments: Namespace) -> None:
    """Map a simulated recording as it is made."""
    from ssl_slam.sim.simulation import Simulation  # slow to import, and `run` has no use for it

    simulation = Simulation("demo")
    recording = Recording("Simulated L515", len(simulation), simulation.events, simulation.truth)
    _map(recording, Config(), arguments.out)


def simulate(arguments: Namespace) -> None:
    """Write a simulated recording."""
    from ssl_slam.sim.record import write_bag, write_folder
    from ssl_slam.sim.simulation import Simulation

    out = arguments.out
    simulation = Simulation(
        arguments.scene, arguments.resolution, seed=arguments.seed, seconds=arguments.seconds
    )
    if arguments.format == "folder":
        write_folder(simulation, out, progress=progress)
    else:
        write_bag(simulation, out, storage=arguments.format, progress=progress)
    print(f"Wrote {len(simulation)} frames to {out}. Give that path to `ssl-slam run`.")


def _open(arguments: Namespace, config: Config) -> Recording:
    recording = open_recording(arguments.input, arguments.topic, config.input)
    recording.ranges = config.features.min_range, config.features.max_range
    return recording


def _map(recording: Recording, config: Config, out: Path) -> None:
    prepare_results(out)
    with stop_request() as stop:
        with progress_bar(recording.frame_count) as advance:
            results = replay(recording, config, advance, stop.is_set)
        if len(results.frames.trajectory):
            write_results(out, results)
            print(closing_lines(results, out))
    if stop.is_set():
        raise KeyboardInterrupt
    if not len(results.frames.trajectory):
        raise InputError(
            f"No frame of {recording.name} got a pose: {results.skipped} were "
            f"unreadable and {len(results.frames.stamps)} showed too little. "
            f"{_likeliest_cause(results)}"
        )


def _likeliest_cause(results: Results) -> str:
    """A wrong unit explains frames that showed too little; a skip explains those never seen."""
    clues = ["outside the sensor's range"]
    if results.skipped >= len(results.frames.stamps):
        clues.append("The first:")
    notes = (note for clue in clues for note in results.warnings if clue in note)
    return next(notes, "Check the depth unit and the camera model with `ssl-slam info`.")
