"""What a map has gained since its `map.npz` was written, in small files that are never changed."""

import itertools
import shutil
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ssl_slam.core.mapping import Mapping
from ssl_slam.core.mapping.clouds import StoredCloud
from ssl_slam.export.archive import (
    CLOUD_LAYOUT,
    OPTIONAL_CLOUD_LAYOUT,
    Layout,
    blaming,
    cloud_values,
    clouds_in,
    decode_arrays,
    encode_arrays,
    require,
)
from ssl_slam.export.files import write_file

FOLDER = "journal"
LAYOUT: Layout = {
    "base": ("<i8", ()),
    "dropped": ("<i8", ("d",)),
    "moved": ("<i8", ("m",)),
    "moved_poses": ("<f8", ("m", 4, 4)),
    **CLOUD_LAYOUT,
}


class Clouds(NamedTuple):
    """Those that a map keeps, at one moment. Later ones lose some, and add others at the end."""

    poses: np.ndarray
    contents: Sequence[StoredCloud]

    @classmethod
    def of(cls, mapping: Mapping) -> "Clouds":
        """It stays as it is now."""
        return cls(mapping.viewpoints, tuple(mapping.clouds.contents))

    @property
    def checksum(self) -> int:
        """Tells the `map.npz` that a journal goes on from."""
        return zlib.crc32(self.poses.astype("<f8").tobytes())


class Journal:
    """Goes on from a folder's `map.npz`, which has the `base` clouds."""

    def __init__(self, folder: Path, base: Clouds) -> None:
        self._folder, self._base, self._written, self._count = folder, base.checksum, base, 0
        discard(folder)

    def add(self, now: Clouds) -> None:
        """Write what has changed, if anything has."""
        before, present = self._written, set(map(id, now.contents))
        stays = np.array([id(each) in present for each in before.contents], bool)
        old = int(stays.sum())
        moved = np.flatnonzero((now.poses[:old] != before.poses[stays]).any(axis=(1, 2)))
        if stays.all() and old == len(now.contents) and not len(moved):
            return
        values = {
            "base": self._base,
            "dropped": np.flatnonzero(~stays),
            "moved": moved,
            "moved_poses": now.poses[moved],
            **cloud_values(now.poses[old:], now.contents[old:]),
        }
        write_file(
            _part(self._folder, self._count), encode_arrays(values, LAYOUT | OPTIONAL_CLOUD_LAYOUT)
        )
        self._written, self._count = now, self._count + 1


def discard(folder: Path) -> None:
    """Remove a folder's journal."""
    shutil.rmtree(folder / FOLDER, ignore_errors=True)


def recover(mapping: Mapping, folder: Path) -> None:
    """Bring the map of a folder's `map.npz` up to its journal, unless that is of an earlier one."""
    base = Clouds.of(mapping)
    poses, contents = base.poses, list(base.contents)
    origins = np.arange(len(contents))  # those of the base that are left, which come first
    for number in itertools.count():
        if not (path := _part(folder, number)).is_file():
            break
        with blaming(path, "Remove it, to open the map as it was until then."):
            if (part := decode_arrays(path, LAYOUT, OPTIONAL_CLOUD_LAYOUT))[
                "base"
            ] != base.checksum:
                break
            require(
                min(part["dropped"].min(initial=0), part["moved"].min(initial=0)) >= 0, "bad index"
            )
            stays = np.ones(len(contents), bool)
            stays[part["dropped"]] = False
            poses, origins = poses[stays], origins[stays[: len(origins)]]
            poses[part["moved"]] = part["moved_poses"]
            poses = np.concatenate([poses, part["keyframe_poses"]])
            contents = [*itertools.compress(contents, stays), *clouds_in(part)]
    if number:
        moved, added = base.poses.copy(), Mapping(mapping.params)
        moved[origins] = poses[: len(origins)]
        mapping.begin_visit()
        mapping.move(moved, np.isin(np.arange(len(moved)), origins))
        added.clouds.contents = contents[len(origins) :]
        mapping.take_over(added, poses[len(origins) :], restore=True)
        mapping.graph = None


def _part(folder: Path, number: int) -> Path:
    return folder / FOLDER / f"{number:06d}.npz"
