"""A recording's true poses: from the file beside it, or from one that the user names."""

from pathlib import Path

import numpy as np

from ssl_slam.core.errors import InputError
from ssl_slam.evaluation import MAX_STAMP_GAP
from ssl_slam.sources.part import steady
from ssl_slam.sources.poses import read_poses
from ssl_slam.sources.recording import Recording

NAME = "groundtruth.txt"


def read_truth(
    folder: Path, notes: list[str], stamps: np.ndarray | None = None
) -> np.ndarray | None:
    """The sound rows of a folder's file, in order. It is optional, so damage stops nothing."""
    try:
        path = folder / NAME
        return read_poses(path, lambda: stamps, notes.append) if path.exists() else None
    except InputError as error:
        notes.append(f"Going on without ground truth. {error}")
        return None


def find_truth(recording: Recording, bag: Path) -> None:
    """Take the file in or beside a bag. One of other times may be a neighbour's, so it yields."""
    bag = bag.absolute()
    whole = bag.parent if bag.is_file() and (bag.parent / "metadata.yaml").exists() else bag
    files = (folder / NAME for folder in (whole, whole.parent))
    if (path := next(filter(Path.is_file, files), None)) is None:
        return
    notes: list[str] = []
    truth = read_truth(path.parent, notes, recording.stamps())
    if truth is not None and (recording.truth is None or not _mismatch(truth, recording)):
        _use(recording, truth, path)
    for text in notes:
        recording.note(text)


def give_truth(recording: Recording, path: Path) -> None:
    """Take a file in place of any truth that the recording has. It must be readable."""
    _use(recording, read_poses(path, recording.stamps, recording.note), path)


def check_truth(recording: Recording) -> None:
    """Say so if no error can be measured, since the truth is of other times than the scans."""
    if recording.truth is not None and (text := _mismatch(recording.truth, recording)):
        recording.note(text)


def _use(recording: Recording, truth: np.ndarray, path: Path) -> None:
    for each in recording, *list(recording.sensors.values())[:1]:
        each.truth, each.facts["truth"] = truth, str(path)


def _mismatch(truth: np.ndarray, recording: Recording) -> str | None:
    scans, true = steady(recording.stamps()), truth[:, 0]
    if recording.part:
        scans = scans[recording.part.frames]
    if not len(scans) or max(true.min() - scans.max(), scans.min() - true.max()) <= MAX_STAMP_GAP:
        return None
    return (
        f"The ground truth, from {true.min():.3f} to {true.max():.3f} s, does not overlap the "
        f"scans, from {scans.min():.3f} to {scans.max():.3f} s, so no error can be measured. "
        "Give --truth a file of this recording, with stamps on the scans' clock."
    )
