"""Files of poses: in the rows of the TUM RGB-D benchmark, or in those of KITTI."""

import logging
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ssl_slam.core.errors import InputError
from ssl_slam.sources.numbers import Table, in_seconds, parse_table
from ssl_slam.text import read_text

log = logging.getLogger(__name__)

POSE_ROW = "stamp tx ty tz qx qy qz qw"
KITTI_ROW = "the 12 numbers of a 3×4 pose"
SEGMENT = re.compile(r"\W*#\W*segment\W+(\d+)\W*")
FARTHEST = 1e9  # m
SLACK = 0.1  # by which a rotation, as it was rounded, may fail to keep lengths


def read_poses(
    path: Path,
    stamps: Callable[[], np.ndarray | None] = lambda: None,
    note: Callable[[str], None] = log.warning,
) -> np.ndarray:
    """(n, 8) TUM rows, sorted. KITTI's rows have no times, and ask for the scans' `stamps`.

    `note` hears of what is left out: damaged rows, and segments that have frames of their own.
    """
    text = read_text(path)
    table = parse_table(path, text)
    is_kitti = table.rows.shape[1] == 12 and not table.places(POSE_ROW.split())
    rows = _from_kitti(table, stamps()) if is_kitti else table.columns(POSE_ROW)
    rows = np.column_stack([in_seconds(rows[:, 0]), rows[:, 1:]])
    form = KITTI_ROW if is_kitti else f"`{POSE_ROW}`"
    is_sound, is_first = are_poses(rows), in_first_segment(text, table.lines)
    if not len(rows := rows[is_sound & is_first]):
        raise InputError(f"{path} has no row of {form}. Give a TUM or KITTI file of poses.")
    if len(rows) > 1 and not np.ptp(rows[:, 0]):
        raise InputError(f"Every stamp in {path} is {rows[0, 0]:g}. Give each pose its own time.")
    if not is_sound.all():
        note(f"Skipping rows of {path} that are not {form}, from line {table.lines[~is_sound][0]}.")
    if not is_first.all():
        note(
            f"Using only the first segment of {path}. The {np.sum(~is_first)} poses of the others, "
            f"from line {table.lines[~is_first][0]}, are in frames of their own."
        )
    return rows[np.argsort(rows[:, 0], kind="stable")]


def are_poses(rows: np.ndarray) -> np.ndarray:
    """A mask of the TUM rows that have a time, a place and a unit quaternion."""
    is_finite = np.isfinite(rows[:, 0]) & (np.abs(rows[:, 1:]) < FARTHEST).all(axis=1)
    lengths = np.linalg.norm(np.where(is_finite[:, None], rows[:, 4:], 0), axis=1)
    return np.abs(lengths - 1) < SLACK


def in_first_segment(text: str, lines: np.ndarray) -> np.ndarray:
    """A mask of the numbered lines that no `# segment N` above puts in a later segment."""
    matches = enumerate(map(SEGMENT.fullmatch, text.split("\n") if "segment" in text else []), 1)
    starts = {0: True} | {line: not match[1].strip("0") for line, match in matches if match}
    return np.array(list(starts.values()))[np.searchsorted(list(starts), lines) - 1]


def tum_rows(stamps: np.ndarray, poses: np.ndarray) -> np.ndarray:
    """From (n, 3, 4) or (n, 4, 4) matrices. The row of one that is not rigid is NaN."""
    poses = np.where(np.abs(poses) < FARTHEST, poses, np.nan)
    R, rows = np.nan_to_num(poses[:, :3, :3]), np.full((len(poses), 8), np.nan)
    is_rigid = np.abs(R @ R.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) < SLACK
    is_rigid &= np.linalg.det(R) > 0
    if is_rigid.any():
        turns = Rotation.from_matrix(R[is_rigid]).as_quat()
        rows[is_rigid] = np.column_stack([stamps[is_rigid], poses[is_rigid, :3, 3], turns])
    return rows


def _from_kitti(table: Table, stamps: np.ndarray | None) -> np.ndarray:
    if stamps is None or len(stamps) != len(table.rows):
        scans = "no scans to time them by" if stamps is None else f"{len(stamps)} scans"
        raise InputError(
            f"{table.path} has {len(table.rows)} KITTI poses, which have no times, and there are "
            f"{scans}. Give one for each scan of the whole recording, or rows of `{POSE_ROW}`."
        )
    return tum_rows(np.asarray(stamps, float), table.rows.reshape(-1, 3, 4))
