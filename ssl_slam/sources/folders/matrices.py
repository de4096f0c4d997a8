"""Matrices in text files, alone or among labelled lines, and the poses that folders list so."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.errors import InputError
from ssl_slam.sources.folders.camera import is_rigid
from ssl_slam.sources.folders.names import files_in, partners
from ssl_slam.sources.folders.tables import Entry
from ssl_slam.sources.numbers import parse_table, read_matrix, read_table
from ssl_slam.sources.poses import are_poses, read_poses, tum_rows
from ssl_slam.text import LONGEST_SETTINGS, read_text

POSE_FOLDERS = ("pose", "poses")
POSE_LISTS = ("poses.txt", "pose.txt", "traj.txt", "trajectory.txt", "trajectory.log")
UNKNOWN = np.full((4, 4), np.nan)


def labelled(path: Path, label: str, count: int) -> np.ndarray:
    """So many numbers, from the line `label: ...` or `label = ...`."""
    pattern = rf"(?mi)^\W*{label}[ \t\"']*[:=][ \t,;\"']*(.*)"
    match = re.search(pattern, read_text(path, LONGEST_SETTINGS))
    numbers = parse_table(path, match[1] if match else "").rows.ravel()
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"{path} has no line `{label}` with {count} numbers. Check the file.")
    return numbers


def rigid(numbers: np.ndarray, path: Path) -> np.ndarray:
    """The 4 × 4 transform that a file gives as 12 or 16 numbers, by rows."""
    if not is_rigid(T := _matrix(numbers)):
        raise InputError(f"{path} does not give a rigid transform in metres. Check the file.")
    return T


def truth_of(
    stamps: np.ndarray, poses: np.ndarray, source: Path, notes: list[str]
) -> np.ndarray | None:
    """TUM rows from a matrix for each stamp, less those that are no poses, as ScanNet's -inf."""
    rows = tum_rows(stamps, poses)
    if not (is_sound := are_poses(rows)).any():
        notes.append(f"Going on without ground truth: {source} gives no frame a rigid pose.")
        return None
    if not is_sound.all():
        notes.append(f"{source} gives no pose for {np.sum(~is_sound)} of the {len(rows)} frames.")
    return rows[is_sound]


def listed_truth(folder: Path, entries: list[Entry], notes: list[str]) -> np.ndarray | None:
    """From a file for each frame, or from one for all. It is optional, so damage stops nothing."""
    stamps, scans = np.array([each.stamp for each in entries]), [each.path for each in entries]
    places = [(folder / name, ".txt") for name in POSE_FOLDERS] + [(folder, ".pose.txt")]
    for place, ending in places:
        if files := files_in(place, [ending]):
            pairs = partners(scans, files)
            poses = [_pose(pairs[each][0]) if each in pairs else UNKNOWN for each in scans]
            return truth_of(stamps, np.array(poses), place, notes)
    lists = [*(folder / name for name in POSE_LISTS), *sorted(folder.glob("*traj*.log"))]
    if (path := next(filter(Path.is_file, lists), None)) is None:
        return None
    try:
        if path.suffix != ".log" and read_table(path).rows.shape[1] not in (4, 16):
            return read_poses(path, lambda: stamps, notes.append)
        if len(matrices := _matrices(path)) != len(stamps):
            raise InputError(
                f"{path} has {len(matrices)} poses, with no times, for {len(stamps)} frames. "
                "Give one for each."
            )
    except InputError as error:
        notes.append(f"Going on without ground truth. {error}")
        return None
    return truth_of(stamps, matrices, path, notes)


def _matrices(path: Path) -> np.ndarray:
    """A 4 × 4 matrix a line, or in four lines, or below a line of three numbers, as in a `.log`."""
    table = read_table(path)
    rows = table.rows
    if rows.shape[1] == 4 and len(rows) % 5 == 0 and np.isnan(rows[::5]).all():
        rows = rows.reshape(-1, 5, 4)[:, 1:]
    elif rows.shape[1] != 16 and (rows.shape[1] != 4 or len(rows) % 4):
        raise InputError(f"{path} is not a list of whole 4×4 matrices. Check the file.")
    return rows.reshape(-1, 4, 4)


def _pose(path: Path) -> np.ndarray:
    with suppress(InputError):
        return _matrix(read_matrix(path))
    return UNKNOWN


def _matrix(numbers: np.ndarray) -> np.ndarray:
    if numbers.size not in (12, 16):
        return UNKNOWN
    rows = numbers.reshape(-1, 4)
    return rows if len(rows) == 4 else se3.pose(rows[:, :3], rows[:, 3])
